defmodule ManualTest do
  use ExUnit.Case
  import ExUnit.CaptureLog
  alias Manual.{Cart, Children, Item, Orders, Shelf}

  test "a cart holds what was added, until it is checked out" do
    cart = Shelf.cart(start_supervised!(Shelf))
    :ok = Cart.add(cart, "tea")
    assert Cart.check_out(cart) == ["tea"]
    assert Cart.add(cart, "jam") == {:error, :closed}
  end

  test "a shelf is read as a stream" do
    shelf = start_supervised!({Shelf, ["tea", "jam", "rice"]})
    assert shelf |> Shelf.list() |> ErlBridge.Stream.from() |> Enum.take(2) == ["tea", "jam"]
  end

  test "a shelf is filtered by a fun" do
    shelf = start_supervised!({Shelf, ["tea", "jam"]})
    assert Shelf.filter(shelf, &String.starts_with?(&1, "j")) == {:ok, ["jam"]}
  end

  test "a search can time out, and the shelf goes on" do
    shelf = start_supervised!(Shelf)
    assert {:timeout, _} = catch_exit(Shelf.least_factor(shelf, 2 ** 61 - 1, 10))
    # This is not concurrent, so it waits until the search has given up.
    assert Shelf.filter(shelf, & &1) == {:ok, []}
    assert Shelf.least_factor(shelf, 91) == 7
  end

  test "plain functions need no server" do
    assert Manual.Text.width("grüß") == 4
    assert Manual.Text.sort(["tea", "jam"]) == ["jam", "tea"]
  end

  test "terms are read as Rust types" do
    tea = %Item{name: "tea", price: 3}
    priced = [tea, :nothing, {:several, 2, tea}, {:basket, %{items: [tea]}}]
    assert Enum.map(priced, &Orders.price/1) == [3, 0, 6, 3]
    assert Orders.receipt(%Manual.Cash{amount: 5}) == "5 in cash"
    assert Orders.receipt(%Manual.Voucher{code: "X"}) == "voucher X"
  end

  test "a vault logs a wrong code, and keeps any code out of its crash report" do
    vault = start_supervised!({Manual.Vault, "1234"})
    assert capture_log(fn -> refute GenServer.call(vault, {:open, "0"}) end) =~ "length=1"
    log = capture_log(fn -> catch_exit(GenServer.call(vault, {:open, {:misfit, 98_765}})) end)
    assert log =~ "terminating"
    refute log =~ "98765"
  end

  test "a killed vault comes back with its code" do
    {:ok, supervisor} = Supervisor.start_link([{Manual.Vault, "1234"}], strategy: :one_for_one)
    vault = ErlBridge.Test.kill_child(supervisor, Manual.Vault)
    assert GenServer.call(vault, {:open, "1234"})
  end

  test "a tree with a callback module runs in Rust" do
    tree = start_supervised!({Manual.Tree, "1234"})
    assert ErlBridge.Tree.read(tree).language == :rust
    assert GenServer.call(ErlBridge.Test.kill_child(tree, Manual.Vault), {:open, "1234"})
  end

  test "each list of children starts" do
    for {children, count} <- [
          {Children.every_form(), 4},
          {Children.pool(), 1},
          {Children.confined(), 2}
        ] do
      {:ok, supervisor} = Supervisor.start_link(children, strategy: :rest_for_one)
      assert Supervisor.count_children(supervisor).active == count
      Supervisor.stop(supervisor)
    end
  end
end
