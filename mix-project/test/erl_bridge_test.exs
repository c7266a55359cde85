Code.require_file("probe_helper.exs", __DIR__)

defmodule Shop.Native do
  use ErlBridge.Library, otp_app: :erl_bridge, crate: "shop", path: "../examples/shop/native/shop"
end

defmodule Shop.Counter do
  use ErlBridge.Server, library: Shop.Native, server: :counter
end

defmodule Shop.Text do
  use ErlBridge.Functions, library: :probe_native, functions: :text
end

defmodule ErlBridge.DocTest do
  use ExUnit.Case
  alias :probe_native, as: Native

  doctest ErlBridge
  doctest ErlBridge.Batch
  doctest ErlBridge.DynamicSupervisor
  doctest ErlBridge.Functions
  doctest ErlBridge.PortGroup
  doctest ErlBridge.Server
  doctest ErlBridge.Supervisor
  doctest ErlBridge.Task
  doctest ErlBridge.Task.Supervisor
  doctest ErlBridge.Test
  doctest ErlBridge.Tree
end

defmodule ErlBridgeTest do
  use ExUnit.Case
  import ExUnit.CaptureLog

  # Adding this to a positive count panics.
  @overflow 2 ** 63 - 1

  defmodule Counter do
    use ErlBridge.Server, library: Shop.Native, server: :counter, arg: 1, restart: :transient
  end

  defmodule Wrapped do
    use ErlBridge.Server, library: Shop.Native, server: :counter, id: :own, shutdown: 123

    def child_spec(tens), do: super(tens * 10)
  end

  defp counts(supervisor) do
    for {id, pid, :worker, _} <- Enum.reverse(Supervisor.which_children(supervisor)),
        do: {id, GenServer.call(pid, :get)}
  end

  test "a server takes a name in a Registry, and is found by it" do
    start_supervised!({Registry, keys: :unique, name: __MODULE__.Names})
    name = {:via, Registry, {__MODULE__.Names, "till"}}
    pid = start_supervised!({Counter, name: name})
    assert GenServer.call(name, {:add, 4}) == 5
    assert ErlBridge.mailbox_length(name) == 0
    assert Counter.start_link(name: name) == {:error, {:already_started, pid}}
  end

  test "a Rust supervisor answers Elixir's Supervisor module" do
    options = [library: Shop.Native, strategy: :one_for_all, children: [Counter]]
    supervisor = start_supervised!({ErlBridge.Supervisor, options})
    {:ok, agent} = Supervisor.start_child(supervisor, {Agent, fn -> :state end})
    assert Agent.get(agent, & &1) == :state
    assert %{active: 2, workers: 2} = Supervisor.count_children(supervisor)
    assert Supervisor.terminate_child(supervisor, Agent) == :ok
    assert Supervisor.delete_child(supervisor, Agent) == :ok
    assert [{Counter, _, :worker, [Counter]}] = Supervisor.which_children(supervisor)
  end

  test "every form of a child works under either kind of supervisor" do
    children = [
      {Wrapped, 5},
      Counter,
      {Counter, arg: 2, placement: :port, id: :keyword, restart: :temporary, shutdown: 10},
      Supervisor.child_spec({Counter, 3}, id: :overridden),
      %{id: :map, start: {Counter, :start_link, [4]}}
    ]

    options = [strategy: :one_for_one]

    for {:ok, supervisor} <- [
          Supervisor.start_link(children, options),
          ErlBridge.Supervisor.start_link(children, [library: Shop.Native] ++ options)
        ] do
      assert counts(supervisor) == [{:own, 50}, {Counter, 1}, keyword: 2, overridden: 3, map: 4]

      assert {:ok, %{restart: :temporary, shutdown: 10}} =
               :supervisor.get_childspec(supervisor, :keyword)

      assert {:ok, %{restart: :permanent, shutdown: 123}} =
               :supervisor.get_childspec(supervisor, :own)
    end
  end

  test "supervisors nest inline, and copies take one line" do
    pool = [
      id: :pool,
      library: Shop.Native,
      strategy: :one_for_one,
      children: [ErlBridge.copies({Counter, 7}, 3)]
    ]

    children = [{ErlBridge.Supervisor, pool}]
    {:ok, top} = Supervisor.start_link(children, strategy: :one_for_one)

    assert counts(ErlBridge.Test.kill_child(top, :pool)) ==
             [{{Counter, 1}, 7}, {{Counter, 2}, 7}, {{Counter, 3}, 7}]
  end

  test "a killed child is replaced by one that starts afresh" do
    options = [library: Shop.Native, strategy: :one_for_one, children: [Counter]]
    supervisor = start_supervised!({ErlBridge.Supervisor, options})

    counter = ErlBridge.Test.kill_child(supervisor, Counter)
    assert GenServer.call(counter, {:add, 4}) == 5

    counter = ErlBridge.Test.kill_child(supervisor, counter, with: &Counter.add(&1, @overflow))
    assert GenServer.call(counter, :get) == 1
  end

  test "an Elixir child with a backoff waits for what it needs" do
    test = self()
    connect = fn -> send(test, {:connected, Agent.get(__MODULE__.Broker, & &1)}) end

    children = [
      ErlBridge.child_spec({Agent, connect}, backoff: [min: 10, max: 200])
    ]

    options = [library: Shop.Native, strategy: :one_for_one, max_restarts: 0]
    {:ok, supervisor} = ErlBridge.Supervisor.start_link(children, options)
    assert [{Agent, :restarting, _, _}] = Supervisor.which_children(supervisor)

    {:ok, _} = Agent.start_link(fn -> :hello end, name: __MODULE__.Broker)
    assert_receive {:connected, :hello}
    assert %{active: 1} = Supervisor.count_children(supervisor)
  end

  test "a supervisor's errors show under Logger's default settings" do
    Process.flag(:trap_exit, true)
    options = [library: Shop.Native, strategy: :one_for_one, max_restarts: 0]
    start = &ErlBridge.Supervisor.start_link(&1, options)

    assert capture_log(fn -> start.([Counter, Counter]) end) =~ "Two children have the id"

    assert capture_log(fn -> start.([%{id: :a, start: {Counter, :start_link, [1, 2]}}]) end) =~
             "start_link/2 does not exist. It was called with the arguments [1, 2]"

    assert capture_log(fn ->
             {:ok, supervisor} = start.([%{id: :frail, start: {Counter, :start_link, [1]}}])
             catch_error(ErlBridge.Test.kill_child(supervisor, :frail))
           end) =~ ~r/child :frail would exceed 0 restarts in 5 s.*Last reason: killed/s

    assert capture_log(fn -> ErlBridge.start({Shop.Native, :countre}, 0) end) =~
             "Did you mean counter?"

    wrapped = Counter.start_link(0)
    reason = catch_exit(:gen_server.call(wrapped, :get))
    assert ErlBridge.format_error(reason) =~ "was given where a pid belongs"
  end

  test "a crash is logged once under Logger's default settings, with its cause" do
    {:ok, pid} = ErlBridge.start({Shop.Native, :counter}, 1)
    log = capture_log(fn -> catch_exit(Counter.add(pid, @overflow)) end)
    assert [_, report] = String.split(log, "terminating")
    assert report =~ "attempt to add with overflow"
    assert report =~ ~s[Last message (from #{inspect(self())}): {:add, #{@overflow}}]
  end

  test "a wrong option raises and says what is known" do
    assert_raise ArgumentError, ~r/prot is not a placement. Did you mean port?/, fn ->
      Counter.start_link(placement: :prot)
    end

    assert_raise ArgumentError, ~r/no option size.*write arg:/, fn ->
      Counter.start_link(size: 1)
    end

    assert_raise ArgumentError, ~r/Did you mean max_restarts?/, fn ->
      ErlBridge.Supervisor.start_link([], library: Shop.Native, max_restart: 1)
    end

    assert_raise ArgumentError, ~r/Did you mean max_children?/, fn ->
      ErlBridge.DynamicSupervisor.start_link(library: Shop.Native, max_child: 1)
    end
  end
end

defmodule ErlBridge.DynamicSupervisorTest do
  use ExUnit.Case
  alias ErlBridgeTest.Counter

  # Its first argument is the supervisor's extra one.
  def start_link(script, tag) do
    case Agent.get_and_update(script, &List.pop_at(&1, 0, :ok)) do
      :ok -> Agent.start_link(fn -> tag end)
      :ignore -> :ignore
      :error -> {:error, :refused}
      :junk -> 42
      :exit -> exit(:gone)
    end
  end

  test "Elixir's functions work on it in a tree, over Rust and Elixir children" do
    for placement <- [:nif, :port] do
      name = Module.concat(__MODULE__, placement)
      options = [library: Shop.Native, name: name, placement: placement, max_children: 2]
      start_supervised!({ErlBridge.DynamicSupervisor, options})

      {:ok, counter} = DynamicSupervisor.start_child(name, {Counter, 5})
      {:ok, agent} = DynamicSupervisor.start_child(name, {Agent, fn -> :state end})
      assert DynamicSupervisor.start_child(name, Counter) == {:error, :max_children}
      assert GenServer.call(ErlBridge.Test.kill_child(name, counter), :get) == 5
      assert Agent.get(ErlBridge.Test.kill_child(name, agent), & &1) == :state
    end
  end

  test "its backoff covers the children that DynamicSupervisor.start_child/2 adds" do
    {:ok, script} = Agent.start_link(fn -> [:ok, :error, :exit] end)
    options = [extra_arguments: [script], max_restarts: 0, backoff: [min: 1, max: 5]]
    {:ok, supervisor} = ErlBridge.DynamicSupervisor.start_link([library: Shop.Native] ++ options)
    {:ok, pid} = DynamicSupervisor.start_child(supervisor, spec(:tag, :permanent, :worker))
    assert Agent.get(ErlBridge.Test.kill_child(supervisor, pid), & &1) == :tag
    assert Agent.get(script, & &1) == []
  end

  test "random histories leave the same trace as on Elixir's own" do
    Process.flag(:trap_exit, true)
    ours = &ErlBridge.DynamicSupervisor.start_link([library: Shop.Native] ++ &1)

    for seed <- 1..40 do
      assert {seed, play(seed, ours)} == {seed, play(seed, &DynamicSupervisor.start_link/1)}
    end
  end

  defp play(seed, start_link) do
    :rand.seed(:exsss, seed)
    {:ok, script} = Agent.start_link(fn -> [] end)

    {:ok, supervisor} =
      start_link.(
        extra_arguments: [script],
        max_children: Enum.random([3, :infinity]),
        max_restarts: Enum.random([2, 10, 100]),
        max_seconds: 600
      )

    Enum.reduce_while(1..30, [], fn tag, trace ->
      modes = [:ok, :ok, :ok, :ok, :ok, :ignore, :error, :junk, :exit]
      modes = [Enum.random(modes), Enum.random(modes)]
      Agent.update(script, fn _ -> modes end)
      result = step(supervisor, tag, :rand.uniform(5))

      try do
        tags = for {tag, _pid, type} <- at_rest(supervisor), do: {tag, type}
        {:cont, [{result, tags, DynamicSupervisor.count_children(supervisor)} | trace]}
      catch
        :exit, _ -> {:halt, [receive(do: ({:EXIT, ^supervisor, reason} -> reason)) | trace]}
      end
    end)
  end

  defp step(supervisor, tag, choice) do
    case {choice, at_rest(supervisor)} do
      {1, children} ->
        pids = for {_, pid, _} <- children, do: pid
        DynamicSupervisor.terminate_child(supervisor, Enum.random([self() | pids]))

      {choice, [_ | _] = children} when choice <= 3 ->
        {_, pid, _} = Enum.random(children)
        Agent.stop(pid, Enum.random([:normal, :shutdown, {:shutdown, :done}, :boom, :boom]))

      _ ->
        restart = Enum.random([:permanent, :transient, :temporary])
        spec = spec(tag, restart, Enum.random([:worker, :supervisor]))

        with {:ok, pid} when is_pid(pid) <- DynamicSupervisor.start_child(supervisor, spec),
             do: :ok
    end
  end

  defp spec(tag, restart, type) do
    %{id: tag, start: {__MODULE__, :start_link, [tag]}, restart: restart, type: type}
  end

  defp at_rest(supervisor) do
    children = DynamicSupervisor.which_children(supervisor)

    if Enum.all?(children, fn {_, pid, _, _} -> is_pid(pid) and Process.alive?(pid) end) do
      Enum.sort(for {:undefined, pid, type, _} <- children, do: {Agent.get(pid, & &1), pid, type})
    else
      at_rest(supervisor)
    end
  end
end
