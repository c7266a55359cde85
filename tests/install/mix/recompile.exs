# Does what a user does in `iex -S mix`, while 16 callers keep a child busy in each placement.
defmodule Recompile do
  import ExUnit.Assertions

  @rust "native/counter/src/lib.rs"
  @reloaded "Reloaded the crate counter. 3 servers handed over to the new code."

  def run(children) do
    callers =
      for child <- children, _ <- 1..16, do: {child, spawn_link(fn -> call(child, []) end)}

    original = File.read!(@rust)
    for child <- children, do: assert(add(child, 1_000_000_000) >= 1_000_000_000)

    assert {:noop, ""} = recompile()

    File.write!(@rust, original <> "this is not Rust\n")
    assert {:error, said} = recompile()
    assert said =~ "cargo could not build the crate counter"

    # The new code shows itself in `get`, so that the callers' counts stay in step.
    negated = String.replace(original, ~r/(fn get.*\s+)self.0/, "\\1-self.0")
    File.write!(@rust, String.replace(negated, "(hand_over)", "(hand_over = 2)"))
    assert {_, said} = recompile()
    assert said =~ "the crate counter has changed, but the old Rust still runs"
    assert said =~ "code_change"
    for child <- children, do: assert(get(child) >= 1_000_000_000)

    File.write!(@rust, negated)
    assert {_, said} = recompile()
    assert said =~ @reloaded
    for child <- children, do: assert(get(child) <= -1_000_000_000)

    # The second round purges the code that loaded the NIF library, and the third that of the first.
    for round <- 1..3 do
      File.write!("lib/shop/counter/native.ex", "# #{round}\n", [:append])
      assert {:ok, said} = recompile()
      refute said =~ "Reloaded"
      assert {:ok, new} = apply(Shop.Counter, :start_link, [7])
      assert get(new) == -7
      GenServer.stop(new)
    end

    File.write!(@rust, String.replace(original, "self.0 += n", "self.0 += 2 * n"))
    for child <- children, do: assert_no_call_lost(for {^child, pid} <- callers, do: pid)
    File.write!("lib/shop/counter/native.ex", "# Both have changed.\n", [:append])
    assert {:ok, said} = recompile()
    assert said =~ @reloaded
    for child <- children, do: assert(add(child, 1) + 2 == add(child, 1))

    IO.puts("every call was answered")
  end

  defp add(child, n), do: GenServer.call(child, {:add, n}, 60_000)
  defp get(child), do: GenServer.call(child, :get, 60_000)

  defp recompile do
    {{result, errors}, output} =
      ExUnit.CaptureIO.with_io(fn -> ExUnit.CaptureIO.with_io(:stderr, &compile/0) end)

    {result, output <> errors}
  end

  # Some versions exit on any failed compile, and iex catches that.
  defp compile do
    IEx.Helpers.recompile()
  catch
    :exit, {:shutdown, 1} -> :error
  end

  # The pause leaves the compiler a core.
  defp call(child, counts) do
    counts = [rem(add(child, 1), 1_000_000_000) | counts]

    receive do
      {:stop, from} -> send(from, {:counts, counts})
    after
      2 -> call(child, counts)
    end
  end

  # A child that was restarted, lost a call or handled one twice would leave a gap or repeat a count.
  defp assert_no_call_lost(callers) do
    counts =
      Enum.flat_map(callers, fn caller ->
        send(caller, {:stop, self()})
        assert_receive {:counts, counts}, 60_000
        counts
      end)

    assert Enum.sort(counts) == Enum.to_list(1..length(counts))
  end
end

{:ok, _} = Application.ensure_all_started(:ex_unit)
{:ok, inline} = Shop.Counter.start_link(placement: :inline)
supervised = for {_, pid, _, _} <- Supervisor.which_children(Shop.Supervisor), do: pid
Recompile.run([inline | supervised])
System.halt()
