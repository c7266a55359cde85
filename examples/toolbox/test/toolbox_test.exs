defmodule ToolboxTest do
  use ExUnit.Case
  import ErlBridge.Test
  alias Toolbox.{Greeters, Report, Scheduler}

  defp start(module), do: start_supervised!(%{id: module, start: {module, :start_link, []}})

  test "a greeter comes back after a crash, but not after it has left" do
    start(Greeters)
    {:ok, ada} = Greeters.hire("Ada")
    {:ok, joe} = Greeters.hire("Joe")
    assert Greeters.hire("Ada") == {:error, {:already_started, ada}}

    ada = kill_child(Greeters, ada)
    assert Greeters.greet("Ada") == "Hello, I am Ada"
    assert Greeters.greet("Joe") == "Hello, I am Joe"

    assert {:not_replaced, ^joe, :not_restarted} =
             catch_error(kill_child(Greeters, joe, with: fn _ -> Greeters.dismiss("Joe") end))

    assert [{_, ^ada, _, _}] = DynamicSupervisor.which_children(Greeters)
  end

  test "a job runs until it is cancelled, and starts again if it fails" do
    start(Scheduler)
    test = self()

    {:ok, job} =
      Scheduler.schedule("backup", 10, fn run -> :ok = GenServer.call(test, run, :infinity) end)

    for {expected, reply} <- [{1, :ok}, {2, :disk_full}, {1, :ok}] do
      assert_receive {:"$gen_call", from, run}
      assert run == expected
      GenServer.reply(from, reply)
    end

    refute Process.alive?(job)
    assert {:error, {:already_started, _}} = Scheduler.schedule("backup", 10, & &1)
    assert Scheduler.cancel("backup") == :ok
    assert Scheduler.cancel("backup") == {:error, :not_found}
  end

  test "the scheduler's registry and jobs are restarted together" do
    scheduler = start(Scheduler)
    registry = Process.whereis(Scheduler.Names)
    {:ok, _} = Scheduler.schedule("backup", 60_000, & &1)

    kill_child(scheduler, Scheduler.Jobs)
    assert Process.whereis(Scheduler.Names) not in [registry, nil]
    assert {:ok, _} = Scheduler.schedule("backup", 60_000, & &1)
  end

  describe "a file" do
    setup do
      path = Path.join(System.tmp_dir!(), "toolbox#{System.pid()}.txt")
      File.write!(path, "let it crash\nand start again\n")
      on_exit(fn -> File.rm(path) end)
      start_supervised!({ErlBridge.Task.Supervisor, library: :toolbox_native, name: Tasks})
      %{path: path}
    end

    test "is measured by a batch, which one failure ends", %{path: path} do
      assert Report.measure(Tasks, path) ==
               {:ok, %{words: 6, longest: "and start again", lines: 2, bytes: 29}}

      File.write!(path, "")
      assert Report.measure(Tasks, path) == {:error, :empty}
    end

    test "is measured by a task, a stream and a supervised task", %{path: path} do
      task = ErlBridge.Task.async({:toolbox_native, :count_words}, [path], placement: :port)
      assert Task.await(task) == 6

      counts = ErlBridge.Task.async_stream([path, path], {:toolbox_native, :count_words})
      assert Enum.to_list(counts) == [ok: 6, ok: 6]

      rust =
        ErlBridge.Task.Supervisor.async_nolink(Tasks, {:toolbox_native, :count_words}, [path])

      elixir = Task.Supervisor.async_nolink(Tasks, fn -> File.stat!(path).size end)
      assert Task.await_many([rust, elixir]) == [6, 29]
    end
  end
end
