Code.require_file("probe_helper.exs", __DIR__)

defmodule ErlBridge.TreeTest do
  use ExUnit.Case
  import ExUnit.CaptureIO

  test "a tree of Elixir and Rust is drawn with Elixir's names" do
    agent = {Agent, fn -> :state end}
    counter = :erl_bridge.child_spec({:probe_native, :probe}, %{}, id: :counter, placement: :port)
    options = [strategy: :one_for_one, name: Shop.Root]
    {:ok, root} = Supervisor.start_link([agent, counter], options)
    [{_, counter, _, _}, {_, agent, _, _}] = Supervisor.which_children(root)

    assert capture_io(fn -> ErlBridge.print_tree(Shop.Root) end) == """
           Shop.Root #{inspect(root)}  elixir supervisor, mailbox 0
           |-- Agent #{inspect(agent)}  elixir worker, mailbox 0
           `-- :counter #{inspect(counter)}  rust worker, port, mailbox 0
           """

    tree = ErlBridge.Tree.read(root, timeout: 5000)
    assert [%{id: Agent, language: :elixir}, %{id: :counter, placement: :port}] = tree.children
    assert ErlBridge.Tree.to_mermaid(tree) =~ ~s(n_2["#58;counter #35;PID#60;)
    Supervisor.stop(root)
  end
end
