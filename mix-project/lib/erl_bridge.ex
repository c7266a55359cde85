defmodule ErlBridge do
  @moduledoc """
  Rust servers and supervisors in your supervision tree.

  Give your crate a module with `ErlBridge.Library`, and each of its servers one with
  `ErlBridge.Server`:

      defmodule Shop.Native do
        use ErlBridge.Library, otp_app: :shop, crate: "shop"
      end

      defmodule Shop.Counter do
        use ErlBridge.Server, library: Shop.Native, server: :counter
      end

  The server is then a child like any other:

      iex> children = [{Shop.Counter, arg: 0, name: Shop.Counter, placement: :port}]
      iex> {:ok, supervisor} = Supervisor.start_link(children, strategy: :one_for_one)
      iex> Shop.Counter.add(Shop.Counter, 5)
      5
      iex> GenServer.call(Shop.Counter, {:add, 1})
      6
      iex> Supervisor.stop(supervisor)
      :ok

  The server is a `GenServer` to everyone who talks to it, with a local pid wherever it runs.
  `ErlBridge.Supervisor` and `ErlBridge.DynamicSupervisor` are supervisors that run in Rust, and
  `ErlBridge.Test` helps to test a tree.

  ## Options

    * `:placement` - where the callbacks run
      * `:inline` - on the scheduler that runs the process, for callbacks that take under a
        millisecond. A running one cannot be interrupted
      * `:nif` (default) - on threads inside this VM. A panic ends one process, but a segfault
        ends the VM
      * `:port` or `{:port, group}` - in an OS process, started for each library and group
      * `{:node, node}` - on a running C-node
    * `:name` - as for `GenServer.start_link/3`
    * `:timeout` - how long the start may take; `:infinity` by default
    * `:host_timeout` - how long the start waits for its port program or node; 5000 by default
    * `:spawn_opt`, `:hibernate_after`, `:debug` - as for `GenServer.start_link/3`. They hold for
      the pid. Without `:hibernate_after`, an idle process hibernates within a second

  ## Exit reasons

  A panic ends a server with `{{:panic, message}, stacktrace}`, and a lost port program or node with
  `{:host_down, why}`. The manual's page "Exit reasons and errors" lists all the reasons, and
  `format_error/1` puts each into words.
  """

  @typedoc "A library module, and the name that its crate exports the server under."
  @type server :: {module, atom}

  @type placement :: :inline | :nif | :port | {:port, term} | {:node, node}

  @type option ::
          {:placement, placement}
          | {:name, GenServer.name() | nil}
          | {:timeout, timeout}
          | {:host_timeout, timeout}
          | {:spawn_opt, [Process.spawn_opt()]}
          | {:hibernate_after, timeout}
          | {:debug, GenServer.debug()}

  @typedoc "A child in any of the forms that `Supervisor.start_link/2` takes."
  @type child :: module | {module, term} | Supervisor.child_spec() | :erl_bridge.child_spec()

  @doc """
  Starts a server that is linked to the caller, and waits for its `init`.

  A wrong option raises `ArgumentError`.

      iex> {:ok, counter} = ErlBridge.start_link({Shop.Native, :counter}, 7)
      iex> GenServer.call(counter, :get)
      7
  """
  @spec start_link(server, term, [option]) :: GenServer.on_start()
  def start_link(server, arg, options \\ []) do
    __start__(options, &:erl_bridge.start_link(server, arg, &1))
  end

  @doc "Like `start_link/3`, without the link."
  @spec start(server, term, [option]) :: GenServer.on_start()
  def start(server, arg, options \\ []) do
    __start__(options, &:erl_bridge.start(server, arg, &1))
  end

  @doc """
  Like `Supervisor.child_spec/2`, and takes `:backoff` too.

      iex> ErlBridge.child_spec(Shop.Counter, backoff: [min: 100, max: 30_000]).backoff
      %{min: 100, max: 30_000}

  A Rust supervisor retries such a child, in Rust or Elixir, after a delay that doubles from `:min`
  to `:max` milliseconds, even if its first start fails. These retries do not count toward
  `:max_restarts`. After `:attempts` of them in a row, by default `:infinity`, the supervisor gives
  up. Elixir's own supervisors ignore the key.
  """
  @spec child_spec(child, keyword) :: :erl_bridge.child_spec()
  def child_spec(child, overrides) do
    # Elixir 1.14 refuses :significant, which OTP takes.
    {own, overrides} = Keyword.split(overrides, [:backoff, :significant])

    Enum.into(own, Supervisor.child_spec(child, overrides), fn
      {:backoff, backoff} when is_list(backoff) -> {:backoff, Map.new(backoff)}
      override -> override
    end)
  end

  @doc """
  Returns `count` copies of a child, with the ids `{id, 1}` to `{id, count}`, for any supervisor.

      iex> for child <- ErlBridge.copies({Shop.Counter, 0}, 2), do: child.id
      [{Shop.Counter, 1}, {Shop.Counter, 2}]
  """
  @spec copies(child, non_neg_integer) :: [:erl_bridge.child_spec()]
  def copies(child, count), do: child |> child_spec([]) |> :erl_bridge.copies(count)

  @doc """
  Moves a server that hands over its state to another placement, under the same pid.

      :ok = ErlBridge.move(Shop.Counter, :port)

  It keeps its name, links, monitors, timers, waiting messages and unanswered calls. Its subtasks
  and handles end. After an error it goes on where it was, unless the error is `:noproc` or
  `{:exited, reason}`. A supervisor starts it again in the placement of its child spec.
  """
  @spec move(GenServer.server(), placement, timeout) :: :ok | {:error, term}
  defdelegate move(server, placement, timeout \\ 5000), to: :erl_bridge

  @doc """
  Makes a library run the files that are now on disk, in the VM and in its port programs.
  `recompile` in iex does this by itself.

  Servers that hand over keep their pids and states. Others are started again by their supervisors,
  and one that no supervisor can start again stays on the old code, with a warning. After an error
  the old code runs. The timeout holds for each host's start and for each server's move.
  """
  @spec reload(module, timeout) :: :ok | {:error, term}
  defdelegate reload(library, timeout \\ 5000), to: :erl_bridge

  @doc """
  Says what caused an error and what to do about it.

  It takes a result such as `{:error, reason}` or an exit reason, from this library or from a
  supervisor. The wording may change; match on the term.

      iex> ErlBridge.format_error({:rust_error, ["cannot save", "disk full"]})
      "Rust code returned an error: cannot save: disk full."
  """
  @spec format_error(term) :: String.t()
  def format_error(reason), do: reason |> :erl_bridge.format_error() |> List.to_string()

  @doc """
  Returns how many messages wait for a Rust process that was started from the BEAM.

  `Process.info/2` misses those that have already reached Rust. The answer comes even while a
  callback is stuck, unless that is `:inline`. Exits with `:noproc`, or with `:timeout` after five
  seconds.
  """
  @spec mailbox_length(GenServer.server()) :: non_neg_integer
  defdelegate mailbox_length(server), to: :erl_bridge

  @doc """
  Prints the tree under a supervisor: each child's id, pid, language, placement, mailbox length and
  restarts. `ErlBridge.Tree` gives the same as data and as Mermaid.
  """
  @spec print_tree(Supervisor.supervisor()) :: :ok
  def print_tree(root),
    do: root |> ErlBridge.Tree.read() |> ErlBridge.Tree.to_text() |> IO.write()

  @doc false
  @spec __check__(keyword, [atom], String.t()) :: :ok
  def __check__(options, known, hint \\ "") do
    case Enum.reject(Keyword.keys(options), &(&1 in known)) do
      [] ->
        :ok

      [name | _] ->
        raise ArgumentError, format_error({:unknown_option, %{name: name, known: known}}) <> hint
    end
  end

  @doc false
  @spec __start__(keyword, (list -> result)) :: result when result: var
  def __start__(options, start) do
    options =
      Enum.flat_map(options, fn
        {:name, nil} -> []
        {:name, name} -> [name: name!(name)]
        option -> [option]
      end)

    result = start.(options)
    if misuse?(result, options), do: raise(ArgumentError, format_error(result))
    result
  end

  defp name!(name) when is_atom(name), do: {:local, name}
  defp name!({kind, _} = name) when kind in [:local, :global], do: name
  defp name!({:via, module, _} = name) when is_atom(module), do: name

  defp name!(other) do
    raise ArgumentError,
          "expected :name option to be one of the following: nil, an atom, {:global, term} " <>
            "or {:via, module, term}. #{inspect(other)} is not a name"
  end

  # A server's own init may stop with such a reason too.
  defp misuse?({:error, {:bad_option, option}}, options), do: option in options

  defp misuse?({:error, {:unknown_option, %{name: name}}}, options),
    do: List.keymember?(options, name, 0)

  defp misuse?(_result, _options), do: false
end
