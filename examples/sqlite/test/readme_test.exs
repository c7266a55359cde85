defmodule ReadmeTest do
  use ExUnit.Case
  alias Sqlite.{Connection, Transaction}

  test "the README's example runs" do
    children = [{Sqlite, arg: [path: ":memory:", names: [Shop]], placement: :port}]
    {:ok, _} = Supervisor.start_link(children, strategy: :one_for_one)
    {:ok, _} = Connection.query(Shop, "CREATE TABLE items (name TEXT UNIQUE)", [])
    :ok = Connection.create_function(Shop, "shout", fn [text] -> String.upcase(text) end)

    {:ok, insert} = Connection.prepare(Shop, "INSERT INTO items VALUES (?)")
    {:ok, transaction} = Connection.begin(Shop)
    {:ok, _} = Transaction.query(transaction, insert, ["tea"])
    {:error, %Sqlite.Error{reason: :constraint}} = Transaction.query(transaction, insert, ["tea"])

    names = Transaction.stream(transaction, "SELECT shout(name) FROM items", [])
    [["TEA"]] = Enum.take(names, 10)
    :ok = Transaction.commit(transaction)
  end
end
