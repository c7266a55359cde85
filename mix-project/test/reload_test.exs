Code.require_file("probe_helper.exs", __DIR__)

defmodule ErlBridge.ReloadTest do
  # A reload acts on every process of the library.
  use ExUnit.Case, async: false

  defp child(server, arg),
    do: %{id: server, start: {ErlBridge, :start_link, [{:probe_native, server}, arg]}}

  test "a server keeps its pid and its state through a move and a reload" do
    server = start_supervised!(child(:threaded_mover, 5))
    assert ErlBridge.move(server, :port, 30_000) == :ok
    assert ErlBridge.reload(:probe_native, 30_000) == :ok
    assert GenServer.call(server, {:add, 1}) == 6
  end

  test "a DynamicSupervisor starts again a child that does not hand over, unless it is temporary" do
    supervisor = start_supervised!({DynamicSupervisor, strategy: :one_for_one, max_restarts: 0})
    runner = child(:runner, :undefined)
    {:ok, permanent} = DynamicSupervisor.start_child(supervisor, runner)

    {:ok, temporary} =
      DynamicSupervisor.start_child(supervisor, Map.put(runner, :restart, :temporary))

    assert ErlBridge.reload(:probe_native, 30_000) == :ok
    children = for {_, pid, _, _} <- DynamicSupervisor.which_children(supervisor), do: pid
    assert [new] = children -- [temporary]
    assert new != permanent
  end
end
