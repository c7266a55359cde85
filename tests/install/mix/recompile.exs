# Does what a user does in `iex -S mix`, while callers keep a child busy in each placement.
defmodule Recompile do
  import ExUnit.Assertions

  @rust "native/counter/src/lib.rs"
  @restart "the crate counter has changed: restart the VM to run the new Rust"

  def run(children) do
    callers = for child <- children, do: spawn_link(fn -> call(child, 0) end)
    original = File.read!(@rust)

    assert {:noop, ""} = recompile(callers)

    File.write!(@rust, original <> "this is not Rust\n")
    assert {:error, said} = recompile(callers)
    assert said =~ "cargo could not build the crate counter"

    File.write!(@rust, String.replace(original, "self.0 += n", "self.0 += 2 * n"))
    assert {_, said} = recompile(callers)
    assert said =~ @restart

    # The second round purges the code that loaded the NIF library, and the third that of the first.
    for round <- 1..3 do
      File.write!("lib/shop/counter/native.ex", "# #{round}\n", [:append])
      assert {:ok, said} = recompile(callers)
      assert said =~ @restart
      assert {:ok, new} = apply(Shop.Counter, :start_link, [[]])
      assert GenServer.call(new, {:add, 1}) == 1
    end

    IO.puts("every call was answered")
  end

  # Some versions exit on any failed compile, and iex catches that.
  defp recompile do
    IEx.Helpers.recompile()
  catch
    :exit, {:shutdown, 1} -> :error
  end

  defp recompile(callers) do
    result = ExUnit.CaptureIO.with_io(:stderr, &recompile/0)

    for caller <- callers do
      send(caller, {:ping, self()})
      assert_receive :pong, 30_000
    end

    result
  end

  # A child that was restarted, lost a call or ran the new code would give another count.
  defp call(child, count) do
    assert GenServer.call(child, {:add, 1}, 30_000) == count + 1

    receive do
      {:ping, from} -> send(from, :pong)
    after
      0 -> :ok
    end

    call(child, count + 1)
  end
end

{:ok, _} = Application.ensure_all_started(:ex_unit)
Recompile.run(for {_, pid, _, _} <- Supervisor.which_children(Shop.Supervisor), do: pid)
System.halt()
