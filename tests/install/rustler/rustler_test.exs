defmodule RustlerTest do
  use ExUnit.Case

  alias Shop.Both.Native

  test "NIFs, resources and the load function work as under rustler::init!" do
    assert Native.add(2, 3) == 5
    assert_raise ArgumentError, fn -> Native.add(2, :three) end
    tickets = Native.tickets()
    assert {Native.take(tickets), Native.take(tickets)} == {100, 101}
  end

  test "a stub with no NIF behind it says so" do
    assert catch_error(Native.absent()) == {:no_nif, {Native, :absent, 0}}
  end

  test "NIFs and servers go on when their module is loaded again" do
    server = start_supervised!(Shop.Both)

    for round <- 1..3 do
      :code.purge(Native)
      {:module, _} = :code.load_file(Native)
      assert Native.take(Native.tickets()) == 100
      assert Shop.Both.add(server, 1) == round
    end
  end

  test "two crates run side by side, and one's restart leaves the other alone" do
    for placement <- [:nif, :port] do
      counter = start_supervised!({Shop.Counter, placement: placement})
      both = start_supervised!({Shop.Both, placement: placement, arg: 10})
      assert {Shop.Counter.add(counter, 1), Shop.Both.add(both, 1)} == {1, 11}
      stop_supervised!(Shop.Counter)
      assert Shop.Both.add(both, 1) == 12
      stop_supervised!(Shop.Both)
    end
  end
end
