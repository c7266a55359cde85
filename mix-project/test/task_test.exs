Code.require_file("probe_helper.exs", __DIR__)

for {suite, placement} <- Probe.suites(ErlBridge.TaskTest) do
  defmodule suite do
    use ExUnit.Case
    import ExUnit.CaptureLog
    import Probe, only: [asked: 1]

    setup do: %{options: Probe.options(unquote(placement))}

    test "a task is a %Task{} that Task awaits", %{options: options} do
      task = ErlBridge.Task.async({:probe_native, :add}, [1, 2], options)
      assert %Task{mfa: {:probe_native, :add, 2}, owner: owner} = task
      assert owner == self()
      assert Task.await(task) == 3

      tasks = for n <- 1..3, do: ErlBridge.Task.async({:probe_native, :multiply}, [n, n], options)
      assert Task.await_many(tasks) == [1, 4, 9]
    end

    test "yield_many tells results, failures and unfinished tasks apart", %{options: options} do
      [done, failed, slow] =
        for {name, args} <- [echo: [1], fail: [:oops], sleep: [60_000]],
            do: ErlBridge.Task.async_nolink({:probe_native, name}, args, options)

      for %Task{pid: pid} <- [done, failed], monitor = Process.monitor(pid) do
        assert_receive {:DOWN, ^monitor, _, _, _}
      end

      assert Task.yield_many([done, failed, slow], 50) ==
               [{done, {:ok, 1}}, {failed, {:exit, :oops}}, {slow, nil}]
    end

    test "Task.shutdown stops a task and spares its owner", %{options: options} do
      for how <- [5000, :brutal_kill] do
        task = ErlBridge.Task.async({:probe_native, :ask}, [self(), how], options)
        asked(how)
        assert Task.shutdown(task, how) == nil
        refute Process.alive?(task.pid)
      end
    end

    test "an owner gets {ref, result} and then :DOWN", %{options: options} do
      %Task{ref: ref, pid: pid} = ErlBridge.Task.async({:probe_native, :echo}, [:hi], options)
      assert_receive first
      assert_receive second
      assert [first, second] == [{ref, :hi}, {:DOWN, ref, :process, pid, :normal}]
    end

    test "a failure is logged once, and Task.await exits with it", %{options: options} do
      log =
        capture_log(fn ->
          task = ErlBridge.Task.async_nolink({:probe_native, :refuse}, [], options)

          assert catch_exit(Task.await(task)) ==
                   {{:rust_error, ["cannot save", "disk full"]}, {Task, :await, [task, 5000]}}
        end)

      assert [_, _] = String.split(log, "disk full")
    end

    test "run gives the result, or exits with the task's reason", %{options: options} do
      Process.flag(:trap_exit, true)
      assert ErlBridge.Task.run({:probe_native, :add}, [1, 2], options) == 3
      assert catch_exit(ErlBridge.Task.run({:probe_native, :fail}, [:oops], options)) == :oops
    end

    test "a stream is lazy and ordered", %{options: options} do
      sums =
        Stream.iterate(1, &(&1 + 1))
        |> ErlBridge.Task.async_stream({:probe_native, :add}, [args: [10]] ++ options)

      assert Enum.take(sums, 3) == [ok: 11, ok: 12, ok: 13]
    end

    test "a stream keeps its limit, and kills an item that is overdue", %{options: options} do
      test = self()
      limits = [args: [:item], max_concurrency: 1, timeout: 1000, on_timeout: :kill_task]
      stream = ErlBridge.Task.async_stream([test, test], {:probe_native, :ask}, limits ++ options)
      consumer = Task.async(fn -> Enum.to_list(stream) end)

      {first, _} = asked(:item)
      monitor = Process.monitor(first)
      refute_receive {:"$gen_call", _, :item}, 100
      GenServer.reply(asked(:item), :second)
      assert Task.await(consumer) == [exit: :timeout, ok: :second]
      assert_receive {:DOWN, ^monitor, _, _, :killed}
    end

    test "a task is started alone or as a child", %{options: options} do
      for start <- [:start, :start_link] do
        {:ok, pid} =
          apply(ErlBridge.Task, start, [{:probe_native, :ask}, [self(), start], options])

        assert {^pid, _} = asked(start)
        assert self() in elem(Process.info(pid, :links), 1) == (start == :start_link)
        Process.unlink(pid)
        Process.exit(pid, :kill)
      end

      child = [task: {:probe_native, :ask}, args: [self(), :child], restart: :transient]
      start_supervised!({ErlBridge.Task, child ++ options})
      GenServer.reply(asked(:child), {:fail, :oops})
      assert {restarted, _} = from = asked(:child)
      monitor = Process.monitor(restarted)
      GenServer.reply(from, :done)
      assert_receive {:DOWN, ^monitor, _, _, :normal}
    end

    test "Rust calls a server and starts one by a key of Registry", %{options: options} do
      start_supervised!({Registry, keys: :unique, name: __MODULE__})
      via = &{:via, Registry, {__MODULE__, &1}}

      {:ok, server} =
        ErlBridge.start_link({:probe_native, :probe}, %{}, [name: via.("a")] ++ options)

      assert ErlBridge.Task.run({:probe_native, :ask}, [via.("a"), :self], options) == server

      arguments = [via.({:agent, 1.5}), [1, 2]]
      assert ErlBridge.Task.run({:probe_native, :count_in_an_agent}, arguments, options) == 3

      for {key, why} <- [ask: "no process is at that address", count_in_an_agent: "is held by"] do
        arguments = [via.(if(key == :ask, do: "nobody", else: "a")), []]
        task = ErlBridge.Task.async_nolink({:probe_native, key}, arguments, options)
        assert {:exit, {:rust_error, [message]}} = Task.yield(task)
        assert message =~ why
      end
    end
  end
end

defmodule ErlBridge.TaskTest do
  use ExUnit.Case

  test "a start that fails says why in the log" do
    log =
      ExUnit.CaptureLog.capture_log(fn -> ErlBridge.Task.start({:probe_native, :ecko}, [1]) end)

    assert log =~ ~r/task {:probe_native, :ecko} did not start.*echo/
  end

  test "misuse raises, and says what is wrong" do
    assert_raise ArgumentError, ~r/prot is not a placement/, fn ->
      ErlBridge.Task.async({:probe_native, :echo}, [1], placement: :prot)
    end

    assert_raise ArgumentError, ~r/no option arg\b.*args/, fn ->
      ErlBridge.Task.async_stream([1], {:probe_native, :echo}, arg: [])
    end

    assert_raise ArgumentError, ~r/job is not a job/, fn ->
      ErlBridge.Batch.async(:supervisor, [:job])
    end

    assert_raise ArgumentError, ~r/temporary/, fn ->
      ErlBridge.Task.Supervisor.async(:supervisor, {:probe_native, :echo}, [1],
        restart: :permanent
      )
    end
  end
end
