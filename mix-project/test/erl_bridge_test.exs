defmodule Shop.Native do
  use ErlBridge.Library, otp_app: :erl_bridge, crate: "shop", path: "../examples/shop/native/shop"
end

defmodule ErlBridgeTest do
  use ExUnit.Case
  import ExUnit.CaptureLog

  defmodule Counter do
    use ErlBridge.Server, library: Shop.Native, server: :counter, arg: 1, restart: :transient
  end

  test "a child is listed in any of Elixir's forms" do
    children = [
      Counter,
      Supervisor.child_spec({Counter, 2}, id: :bare),
      Supervisor.child_spec({Counter, arg: 3, placement: :port}, id: :options)
    ]

    {:ok, supervisor} = Supervisor.start_link(children, strategy: :one_for_one)

    counts =
      for {id, pid, :worker, _} <- Supervisor.which_children(supervisor),
          do: {id, GenServer.call(pid, :get)}

    assert counts == [{:options, 3}, {:bare, 2}, {Counter, 1}]
    assert %{restart: :transient} = Counter.child_spec([])
  end

  test "a server takes a name in a Registry, and is found by it" do
    start_supervised!({Registry, keys: :unique, name: __MODULE__.Names})
    name = {:via, Registry, {__MODULE__.Names, "till"}}
    pid = start_supervised!({Counter, name: name})
    assert GenServer.call(name, {:add, 4}) == 5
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

  test "a crash is logged once under Logger's default settings, with its cause" do
    {:ok, pid} = ErlBridge.start({Shop.Native, :counter}, 0)
    log = capture_log(fn -> catch_exit(GenServer.call(pid, {:add, "five"})) end)
    assert [_, report] = String.split(log, "terminating")
    assert report =~ "expected an integer that fits i64"
    assert report =~ ~s(Last message: {add,<<"five">>})
  end

  test "a wrong option raises and says what is known" do
    assert_raise ArgumentError, ~r/prot is not a placement. Did you mean port?/, fn ->
      Counter.start_link(placement: :prot)
    end

    assert_raise ArgumentError, ~r/no option size.*write arg:/, fn ->
      Counter.start_link(size: 1)
    end
  end
end
