# What examples/sqlite promises of open, query and transaction, on plain rustler. As in
# DBConnection, a server lends the connection to one caller at a time, and the caller runs the NIFs.
defmodule ByHand.Native do
  def load(path), do: :erlang.load_nif(path, 0)
  def open(_path), do: :erlang.nif_error(:not_loaded)
  def grant(_database, _lease), do: :erlang.nif_error(:not_loaded)
  def query(_database, _lease, _in_transaction, _sql, _params), do: :erlang.nif_error(:not_loaded)
  def begin(_database, _lease), do: :erlang.nif_error(:not_loaded)
  def roll_back(_database), do: :erlang.nif_error(:not_loaded)
end

defmodule ByHand.Error do
  defexception [:reason, :message]
end

defmodule ByHand.Connection do
  use GenServer
  alias ByHand.Native

  @type value :: nil | integer | float | String.t() | {:blob, binary}
  @type table :: %{columns: [String.t()], rows: [[value]]}
  @type result(value) :: {:ok, value} | {:error, %ByHand.Error{}}
  @type lease :: {GenServer.server(), database :: reference, pos_integer}

  @spec start_link(keyword) :: GenServer.on_start()
  def start_link(options) do
    {path, options} = Keyword.pop!(options, :arg)
    GenServer.start_link(__MODULE__, path, options)
  end

  @spec query(GenServer.server(), String.t(), [value], timeout) :: result(table)
  def query(server, sql, params, timeout \\ 5000) do
    {_, _, id} = lease = check_out(server, timeout)

    try do
      run(lease, false, sql, params, timeout)
    after
      GenServer.cast(server, {:check_in, id})
    end
  end

  @spec begin(GenServer.server(), timeout) :: result(lease)
  def begin(server, timeout \\ 5000) do
    {_, database, id} = lease = check_out(server, timeout)

    case Native.begin(database, id) do
      {:ok, _} ->
        {:ok, lease}

      error ->
        send(server, {:revoke, id})
        error
    end
  end

  # The server interrupts the query at the timeout.
  def run({_, database, id}, in_transaction, sql, params, :infinity),
    do: Native.query(database, id, in_transaction, sql, params)

  def run({server, _, id} = lease, in_transaction, sql, params, timeout) do
    timer = Process.send_after(server, {:revoke, id}, timeout)

    try do
      run(lease, in_transaction, sql, params, :infinity)
    after
      Process.cancel_timer(timer) || exit({:timeout, {__MODULE__, :query, [sql, params]}})
    end
  end

  defp check_out(server, timeout) do
    id = System.unique_integer([:positive])

    try do
      GenServer.call(server, {:check_out, id}, timeout)
    catch
      :exit, reason ->
        if pid = GenServer.whereis(server), do: send(pid, {:revoke, id})
        exit(reason)
    end
  end

  @impl true
  def init(path) do
    case Native.open(path) do
      {:ok, database} -> {:ok, %{database: database, holder: nil, waiting: :queue.new()}}
      {:error, error} -> {:stop, error}
    end
  end

  @impl true
  def handle_call({:check_out, id}, from, state),
    do: next(%{state | waiting: :queue.in({id, from}, state.waiting)})

  @impl true
  def handle_cast({:check_in, id}, %{holder: {id, monitor}} = state) do
    Process.demonitor(monitor, [:flush])
    next(%{state | holder: nil})
  end

  def handle_cast({:check_in, _revoked}, state), do: {:noreply, state}

  @impl true
  def handle_info({:revoke, id}, %{holder: {id, _}} = state) do
    Native.grant(state.database, 0)
    Native.roll_back(state.database)
    handle_cast({:check_in, id}, state)
  end

  def handle_info({:revoke, id}, state),
    do: {:noreply, %{state | waiting: :queue.filter(&(elem(&1, 0) != id), state.waiting)}}

  def handle_info({:DOWN, monitor, _, _, _}, %{holder: {id, monitor}} = state),
    do: handle_info({:revoke, id}, state)

  defp next(state) do
    case {state.holder, :queue.out(state.waiting)} do
      {nil, {{:value, {id, {pid, _} = from}}, waiting}} ->
        Native.grant(state.database, id)
        GenServer.reply(from, {self(), state.database, id})
        {:noreply, %{state | holder: {id, Process.monitor(pid)}, waiting: waiting}}

      _ ->
        {:noreply, state}
    end
  end
end

defmodule ByHand.Transaction do
  alias ByHand.Connection

  @spec query(Connection.lease(), String.t(), [Connection.value()], timeout) ::
          Connection.result(Connection.table())
  def query(lease, sql, params, timeout \\ 5000),
    do: Connection.run(lease, true, sql, params, timeout)

  @spec commit(Connection.lease()) :: :ok | {:error, %ByHand.Error{}}
  def commit(lease) do
    with {:ok, _} <- query(lease, "COMMIT", []), do: :ok
  after
    close(lease)
  end

  @spec close(Connection.lease()) :: :ok
  def close({server, _, id}) do
    send(server, {:revoke, id})
    :ok
  end
end
