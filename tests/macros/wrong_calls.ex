defmodule WrongCalls do
  @dialyzer :no_return

  def right(counter), do: Shop.Counter.add(counter, 5) + Shop.Counter.get(counter, :infinity)

  def argument(counter), do: Shop.Counter.add(counter, "five") # ~ breaks the contract
end
