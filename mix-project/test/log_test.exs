defmodule ErlBridge.LogTest do
  use ExUnit.Case
  import ExUnit.CaptureLog

  test "a panic is an exception with its Rust line, in a GenServer's report" do
    {:ok, pid} = ErlBridge.start({:probe_native, :probe}, %{}, name: Panicky)

    log =
      capture_log(fn -> assert {{{:panic, _}, _}, _} = catch_exit(GenServer.call(pid, :panic)) end)

    assert log =~ "GenServer Panicky terminating\n** (ErlBridge.Panic) probe panicked\n"
    assert log =~ ~r/server.rs:\d+: :probe.handle_call\/3/
    assert log =~ "Last message (from #{inspect(self())}): :panic"
  end

  test "a task's crash is a Task's report" do
    log =
      capture_log(fn -> Task.yield(ErlBridge.Task.async_nolink({:probe_native, :refuse}, [])) end)

    assert log =~ "started from #{inspect(self())} terminating"
    assert log =~ "Function: &:probe_native.refuse/0"
  end

  test "crashes have a crash_reason: in a callback, in init and in a subtask" do
    watch_crash_reasons()
    {:ok, probe} = ErlBridge.start({:probe_native, :probe}, %{})
    catch_exit(GenServer.call(probe, :panic))
    assert_receive {%ErlBridge.Panic{message: "probe panicked"}, [{:probe, :handle_call, 3, _}]}

    {:error, _} = ErlBridge.start({:probe_native, :probe}, %{init: :panic})
    assert_receive {%ErlBridge.Panic{}, [{:probe, :init, 2, _}]}

    {:ok, lab} = ErlBridge.start({:probe_native, :lab}, :ok)
    :gen_server.send_request(lab, {:panic_in, :subtask})
    assert_receive {%ErlBridge.Panic{message: "panic in subtask"}, [_]}
  end

  test "a supervisor's reports are hidden as OTP's are, and why it gives up is not" do
    Process.flag(:trap_exit, true)
    options = [library: :probe_native, strategy: :one_for_one, max_restarts: 0, name: Frail]

    log =
      capture_log(fn ->
        {:ok, supervisor} = ErlBridge.Supervisor.start_link([{Agent, fn -> 0 end}], options)
        [{_, agent, _, _}] = Supervisor.which_children(supervisor)
        Process.exit(agent, {:no_disk, "sda"})
        assert_receive {:EXIT, ^supervisor, :shutdown}
      end)

    assert [_, _] = String.split(log, "no_disk")
    assert log =~ "({:local, Frail}) shuts down: restarting child Agent would exceed"
    assert log =~ ~s(Last reason: {:no_disk, "sda"})
  end

  test "the supervisors take the options and show the initial calls of Elixir's" do
    options = [
      strategy: :one_for_one,
      spawn_opt: [priority: :high],
      hibernate_after: 1,
      debug: [:log]
    ]

    own = [library: :probe_native] ++ options

    for {{:ok, ours}, {:ok, stock}} <- [
          {ErlBridge.Supervisor.start_link([], own), Supervisor.start_link([], options)},
          {ErlBridge.DynamicSupervisor.start_link(own), DynamicSupervisor.start_link(options)},
          {ErlBridge.Task.Supervisor.start_link(own), Task.Supervisor.start_link(options)}
        ] do
      assert :proc_lib.initial_call(ours) == :proc_lib.initial_call(stock)
      assert Process.info(ours, :priority) == {:priority, :high}
      Supervisor.which_children(ours)
      assert {:ok, [_ | _]} = :sys.log(ours, :get)
    end

    assert_raise ArgumentError, ~r/spawn_opt takes/, fn ->
      ErlBridge.start({:probe_native, :probe}, %{}, spawn_opt: [priority: :dire])
    end
  end

  test "a pid that is started twice uses up one place of max_children" do
    {:ok, supervisor} =
      ErlBridge.DynamicSupervisor.start_link(library: :probe_native, max_children: 2)

    {:ok, shared} = Agent.start(fn -> 0 end)
    adopt = fn -> Process.link(shared) && {:ok, shared} end
    spec = %{id: :shared, start: {:erlang, :apply, [adopt, []]}, restart: :temporary}
    for _ <- 1..3, do: assert(DynamicSupervisor.start_child(supervisor, spec) == {:ok, shared})
    assert DynamicSupervisor.terminate_child(supervisor, shared) == :ok
    assert DynamicSupervisor.which_children(supervisor) == []
  end

  # From Elixir 1.15 a handler is given the translated event. Before, only a backend is.
  defp watch_crash_reasons do
    if Version.match?(System.version(), ">= 1.15.0") do
      :logger.add_handler(__MODULE__, __MODULE__.Watcher, %{config: self()})
      on_exit(fn -> :logger.remove_handler(__MODULE__) end)
    else
      backend = {__MODULE__.Watcher, self()}
      apply(Logger, :add_backend, [backend])
      on_exit(fn -> apply(Logger, :remove_backend, [backend]) end)
    end
  end

  defmodule Watcher do
    def log(%{meta: metadata}, %{config: test}), do: send(test, metadata[:crash_reason])

    def init({_, test}), do: {:ok, test}

    def handle_event(event, test) do
      with {_, _, {Logger, _, _, metadata}} <- event, do: send(test, metadata[:crash_reason])
      {:ok, test}
    end
  end
end
