Code.require_file("probe_helper.exs", __DIR__)

defmodule ErlBridge.SupervisorTest do
  use ExUnit.Case, async: true

  defmodule Tree do
    use Supervisor

    def start_link(ids),
      do: ErlBridge.Supervisor.start_link(__MODULE__, ids, library: :probe_native, name: Tree)

    @impl true
    def init(ids) do
      children =
        for id <- Agent.get(ids, & &1), do: %{id: id, start: {Agent, :start_link, [&Map.new/0]}}

      Supervisor.init(children, strategy: :one_for_one)
    end
  end

  test "a module with `use Supervisor` is asked at the start, and again at a code change" do
    ids = start_supervised!({Agent, fn -> [:old] end})
    start_supervised!({Tree, ids})
    assert [{:old, old, :worker, _}] = Supervisor.which_children(Tree)

    Agent.update(ids, &(&1 ++ [:new]))
    :ok = :sys.suspend(Tree)
    assert :sys.change_code(Tree, Tree, ~c"1", []) == :ok
    :ok = :sys.resume(Tree)
    assert [{:new, :undefined, _, _}, {:old, ^old, _, _}] = Supervisor.which_children(Tree)
  end
end
