Code.require_file("probe_helper.exs", __DIR__)

# Elixir's own supervisor runs the same cases, so it decides what is right.
for {suite, placement} <-
      [{ErlBridge.TaskSupervisorTest.Stock, :stock} | Probe.suites(ErlBridge.TaskSupervisorTest)] do
  defmodule suite do
    use ExUnit.Case
    import Probe, only: [asked: 1]

    setup do
      %{tasks: supervisor([]), options: Probe.options(unquote(placement))}
    end

    if placement == :stock do
      defp supervisor(options) do
        # It warns that :restart and :shutdown are deprecated.
        {pid, _warning} =
          ExUnit.CaptureIO.with_io(:stderr, fn ->
            start_supervised!({Task.Supervisor, options}, id: make_ref())
          end)

        pid
      end
    else
      defp supervisor(options) do
        options = [library: :probe_native] ++ Probe.options(unquote(placement)) ++ options
        start_supervised!({ErlBridge.Task.Supervisor, options}, id: make_ref())
      end
    end

    test "async runs a closure or an MFA as a linked child", %{tasks: tasks} do
      test = self()
      task = Task.Supervisor.async(tasks, fn -> {GenServer.call(test, :go), Process.get()} end)
      from = asked(:go)
      assert Task.Supervisor.children(tasks) == [task.pid]

      assert DynamicSupervisor.which_children(tasks) ==
               [{:undefined, task.pid, :worker, [Task.Supervised]}]

      GenServer.reply(from, :result)
      assert {:result, dictionary} = Task.await(task)
      assert {^test, ^tasks} = {hd(dictionary[:"$callers"]), hd(dictionary[:"$ancestors"])}
      assert tasks |> Task.Supervisor.async(Kernel, :+, [1, 2]) |> Task.await() == 3
    end

    test "async_nolink reports a crash, and the task is not restarted" do
      tasks = supervisor(restart: :permanent)
      task = Task.Supervisor.async_nolink(tasks, fn -> raise "oops" end)
      assert {:exit, {%RuntimeError{message: "oops"}, _}} = Task.yield(task)
      Probe.eventually(fn -> DynamicSupervisor.which_children(tasks) == [] end)
    end

    test "streams run on it", %{tasks: tasks} do
      assert tasks |> Task.Supervisor.async_stream(1..50, &(&1 * 2)) |> Enum.to_list() ==
               Enum.map(1..50, &{:ok, &1 * 2})

      assert tasks |> Task.Supervisor.async_stream_nolink([:a, :b], &exit/1) |> Enum.to_list() ==
               [exit: :a, exit: :b]
    end

    test "start_child restarts a task as it or else the supervisor says" do
      for {defaults, own, starts} <- [
            {[], [], 1},
            {[], [restart: :transient], 2},
            {[restart: :transient], [], 2},
            {[restart: :transient], [restart: :temporary], 1}
          ] do
        tasks = supervisor(defaults)
        {:ok, _} = Task.Supervisor.start_child(tasks, __MODULE__, :obey, [self()], own)
        for reason <- Enum.take([:oops, :normal], starts), do: GenServer.reply(asked(:go), reason)
        Probe.eventually(fn -> DynamicSupervisor.which_children(tasks) == [] end)
        refute_received _
      end
    end

    def obey(test), do: exit(GenServer.call(test, :go, :infinity))

    test "terminate_child keeps to the task's shutdown", %{tasks: tasks} do
      test = self()

      for {trap, options, reason} <- [
            {false, [], :shutdown},
            {false, [shutdown: :brutal_kill], :killed},
            {true, [shutdown: 20], :killed}
          ] do
        wait = fn ->
          Process.flag(:trap_exit, trap)
          obey(test)
        end

        {:ok, pid} = Task.Supervisor.start_child(tasks, wait, options)
        monitor = Process.monitor(pid)
        asked(:go)
        assert Task.Supervisor.terminate_child(tasks, pid) == :ok
        assert_receive {:DOWN, ^monitor, _, _, ^reason}
        assert Task.Supervisor.terminate_child(tasks, pid) == {:error, :not_found}
      end
    end

    test "a full supervisor refuses closures and Rust tasks", %{options: options} do
      tasks = supervisor(max_children: 1)
      {:ok, _} = Task.Supervisor.start_child(tasks, Process, :sleep, [:infinity])
      assert Task.Supervisor.start_child(tasks, fn -> :ok end) == {:error, :max_children}
      assert_raise RuntimeError, ~r/max_children/, fn -> Task.Supervisor.async(tasks, &self/0) end

      assert_raise RuntimeError, ~r/max_children/, fn ->
        ErlBridge.Task.Supervisor.async(tasks, {:probe_native, :echo}, [1], options)
      end
    end

    test "Rust tasks are its children too", %{tasks: tasks, options: options} do
      task = ErlBridge.Task.Supervisor.async(tasks, {:probe_native, :add}, [1, 2], options)
      assert Task.await(task) == 3

      ask = {:probe_native, :ask}
      task = ErlBridge.Task.Supervisor.async_nolink(tasks, ask, [self(), :nolink], options)
      asked(:nolink)
      assert task.pid in ErlBridge.Task.Supervisor.children(tasks)
      assert ErlBridge.Task.Supervisor.terminate_child(tasks, task.pid) == :ok
      assert Task.yield(task) == {:exit, :shutdown}

      restarting = supervisor(restart: :transient)
      {:ok, first} = ErlBridge.Task.Supervisor.start_child(restarting, ask, [self(), 1], options)
      GenServer.reply(asked(1), {:fail, :oops})
      assert {second, _} = from = asked(1)
      assert second != first
      GenServer.reply(from, :done)
    end

    test "a batch is one task over Rust and Elixir jobs", %{tasks: tasks, options: options} do
      jobs = [{{:probe_native, :add}, [1, 2]}, fn -> 4 end, {Enum, :sum, [[2, 3]]}]
      assert tasks |> ErlBridge.Batch.async(jobs, options) |> Task.await() == [3, 4, 5]

      forever = {{:probe_native, :sleep}, [60_000]}
      batch = ErlBridge.Batch.async_nolink(tasks, [forever, fn -> raise "oops" end], options)
      assert {:exit, {%RuntimeError{message: "oops"}, _}} = Task.yield(batch)

      {:ok, pid} = ErlBridge.Batch.start_child(tasks, [forever], options)
      assert pid in ErlBridge.Batch.children(tasks)
      assert ErlBridge.Batch.terminate_child(tasks, pid) == :ok
      refute Process.alive?(pid)
    end

    test "a job of a batch knows its callers", %{tasks: tasks} do
      batch = ErlBridge.Batch.async(tasks, [fn -> Process.get(:"$callers") end])
      assert Task.await(batch) == [[batch.pid, self()]]
    end
  end
end
