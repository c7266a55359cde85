defmodule ErlBridge.Tree do
  @moduledoc """
  A supervision tree as data, as text and as a Mermaid diagram.

  The tree may mix Elixir, Erlang and Rust, and span nodes. Other nodes need none of this library.

      iex> {:ok, supervisor} = Supervisor.start_link([{Shop.Counter, 0}], strategy: :one_for_one)
      iex> %{children: [counter]} = ErlBridge.Tree.read(supervisor)
      iex> Map.take(counter, [:id, :language, :placement])
      %{id: Shop.Counter, language: :rust, placement: :nif}

  `ErlBridge.print_tree/1` prints it.
  """

  @typedoc """
  A map with `:id`, `:pid` and `:type`, and with these keys where their values are known:

    * `:language` - `:elixir`, `:erlang` or `:rust`
    * `:placement` - where a Rust process runs
    * `:mailbox` - how many messages are waiting
    * `:restarts` - how often its supervisor has restarted it; only a Rust supervisor counts
    * `:children` - a supervisor's children, in the order of their specs where they have one
  """
  @type t :: :erl_bridge_tree.tree()

  @doc """
  Reads the tree under a supervisor. Exits with `{:noproc, _}` if there is none.

  The option `:timeout` limits each question to a process or node, and is 1000 by default. A process
  that does not answer in time is listed with what is known of it.
  """
  @spec read(Supervisor.supervisor(), timeout: timeout) :: t
  def read(root, options \\ []) do
    :erl_bridge_tree.read(root, Keyword.validate!(options, [:timeout]))
  end

  @doc "One line for each process, indented under its supervisor."
  @spec to_text(t) :: String.t()
  def to_text(tree), do: :erl_bridge_drawing.text(tree, &show/1)

  @doc "A Mermaid flowchart. Whatever an id holds, it stays text."
  @spec to_mermaid(t) :: String.t()
  def to_mermaid(tree), do: :erl_bridge_drawing.mermaid(tree, &show/1)

  defp show(term), do: inspect(term, limit: 20, printable_limit: 200)
end
