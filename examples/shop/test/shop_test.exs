defmodule ShopTest do
  use ExUnit.Case

  test "the counter counts under a supervisor" do
    children = [{Shop.Counter, arg: 0, name: Shop.Counter, placement: :port}]
    {:ok, _} = Supervisor.start_link(children, strategy: :one_for_one)
    5 = Shop.Counter.add(Shop.Counter, 5)
    assert Shop.Counter.get(Shop.Counter) == 5
  end
end
