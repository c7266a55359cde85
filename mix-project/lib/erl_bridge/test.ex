defmodule ErlBridge.Test do
  @moduledoc """
  Helps to test a supervision tree in ExUnit.

      iex> {:ok, supervisor} = Supervisor.start_link([{Shop.Counter, 0}], strategy: :one_for_one)
      iex> counter = ErlBridge.Test.kill_child(supervisor, Shop.Counter)
      iex> Shop.Counter.get(counter)
      0

  It works on any supervisor, in Elixir or in Rust.
  """

  @doc """
  Kills a child, given by its id or its pid, and returns the one that replaces it.

  By then the siblings that the strategy restarts with it run again too. Under a dynamic supervisor
  the replacement is the child that was not there before, so start no other meanwhile.

  Raises if there is no such child, or if it is not replaced.

  ## Options

    * `:timeout` - 5000 by default
    * `:with` - a function that is given the pid and ends the child in some other way, such as by a
      call that makes it panic. An exit of the function is caught
  """
  @spec kill_child(Supervisor.supervisor(), term, [:erl_bridge_test.option()]) :: pid
  defdelegate kill_child(supervisor, child, options \\ []), to: :erl_bridge_test
end
