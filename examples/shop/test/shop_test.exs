defmodule ShopTest do
  use ExUnit.Case

  test "the counter counts under a supervisor" do
    children = [{Shop.Counter, arg: 0, name: Shop.Counter, placement: :port}]
    {:ok, _} = Supervisor.start_link(children, strategy: :one_for_one)
    5 = GenServer.call(Shop.Counter, {:add, 5})
    assert GenServer.call(Shop.Counter, :get) == 5
  end
end
