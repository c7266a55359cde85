# Run by `run`, in examples/sqlite. The argument is the path of the rustler library.
Code.require_file("by_hand.ex", __DIR__)

defmodule Bench do
  @rounds 15
  @point "SELECT id, name, price FROM items WHERE id = ?"
  @all "SELECT id, name, price FROM items"
  @update "UPDATE items SET price = price + 1 WHERE id = ?"
  @numbers "WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n)"
  @setup [
    "CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT, price REAL)",
    "INSERT INTO items #{@numbers} SELECT i, 'item ' || i, i / 4.0 FROM n LIMIT 10000"
  ]

  def times do
    subjects = [
      {"rustler", subject(ByHand.Connection, ByHand.Transaction, [])},
      {"nif", subject(Sqlite.Connection, Sqlite.Transaction, placement: :nif)},
      {"port", subject(Sqlite.Connection, Sqlite.Transaction, placement: :port)}
    ]

    [_] = Enum.uniq(for {_, operations} <- subjects, do: operations[:rows].())

    for {operation, what, count} <- [
          {:open, "open and close", 50},
          {:nothing, "a call that runs no SQL", 2000},
          {:point, "a point query", 2000},
          {:rows, "10,000 rows", 5},
          {:transaction, "begin, one update and commit", 500}
        ] do
      rounds = for _ <- 1..@rounds, {name, it} <- subjects, do: {name, time(it[operation], count)}
      times = for {name, _} <- subjects, do: median(for {^name, time} <- rounds, do: time)
      :io.format("~-30ts rustler ~9.1f, nif ~9.1f, port ~9.1f us~n", [what | times])
      [rustler, nif, _] = times
      if operation in [:point, :rows], do: row("#{what}, nif / rustler", nif / rustler, 1.25)
    end
  end

  # The database is in memory, so that no disk hides the binding's cost.
  defp subject(connection, transaction, options) do
    start = fn -> connection.start_link([arg: ":memory:"] ++ options) end
    {:ok, server} = start.()
    for sql <- @setup, do: {:ok, _} = connection.query(server, sql, [])
    keeps_its_promises(connection, transaction, server)

    %{
      open: fn -> :ok = GenServer.stop(elem(start.(), 1)) end,
      nothing: nothing(connection, server),
      point: fn -> {:ok, %{rows: [_]}} = connection.query(server, @point, [77]) end,
      rows: fn -> {:ok, _} = connection.query(server, @all, []) end,
      transaction: fn ->
        {:ok, open} = connection.begin(server)
        {:ok, _} = transaction.query(open, @update, [77])
        :ok = transaction.commit(open)
      end
    }
  end

  # Neither can be cancelled. One is a bare dirty NIF, and the other a call of the server's thread.
  defp nothing(ByHand.Connection, _server) do
    {:ok, database} = ByHand.Native.open(":memory:")
    fn -> ByHand.Native.roll_back(database) end
  end

  defp nothing(Sqlite.Connection, server) do
    {:ok, statement} = Sqlite.Connection.prepare(server, "SELECT 1")
    fn -> [_] = Sqlite.Statement.columns(statement) end
  end

  # Both sides roll back when an owner ends, and interrupt a query at its timeout.
  defp keeps_its_promises(connection, transaction, server) do
    Task.await(
      Task.async(fn ->
        {:ok, open} = connection.begin(server)
        {:ok, _} = transaction.query(open, "DELETE FROM items", [])
      end)
    )

    try do
      raise inspect(connection.query(server, "#{@numbers} SELECT count(*) FROM n", [], 20))
    catch
      :exit, {:timeout, _} -> :ok
    end

    {:ok, %{rows: [[10_000]]}} = connection.query(server, "SELECT count(*) FROM items", [])
  end

  defp time(operation, count) do
    measure = fn -> :timer.tc(fn -> Enum.each(1..count, fn _ -> operation.() end) end) end
    {microseconds, :ok} = Task.await(Task.async(measure), :infinity)
    microseconds / count
  end

  defp median(figures), do: Enum.at(Enum.sort(figures), div(length(figures), 2))

  # The example's items that are for statements, streams, SQL functions and the supervisor.
  @beyond ~r/^ *(pub fn (prepare|create_function|cursor)\(|struct Options|fn connections|defmodule Sqlite(.Statement|.Cursor)? do|def stream|defp (next|ok!))/

  def lines do
    files = ~w(lib main connection database transaction value error)
    rust = lines(Enum.map(files, &"native/sqlite/src/#{&1}.rs"), @beyond)
    elixir = lines(["lib/sqlite.ex"], @beyond)
    their_rust = lines(Path.wildcard("#{__DIR__}/src/*.rs"), nil)
    their_elixir = lines(["#{__DIR__}/by_hand.ex"], nil)

    IO.puts(
      "lines of Rust and Elixir: rustler #{their_rust} and #{their_elixir}, ours #{rust} and #{elixir}"
    )

    row("lines, ours / rustler's", (rust + elixir) / (their_rust + their_elixir), 0.5)
  end

  # Blank lines, comments and docs do not count.
  defp lines(files, beyond) do
    text = Enum.map_join(files, &File.read!/1)
    text = String.replace(text, ~r/@(module)?doc ("""(?s:.*?)"""|.*)/, "")
    lines = text |> String.split("\n") |> Enum.reject(&(&1 =~ ~r{^ *($|//|# )}))
    count(lines, beyond)
  end

  defp count([], _beyond), do: 0

  defp count([line | rest], beyond) do
    if beyond && line =~ beyond do
      depth = indentation(line)

      is_inside =
        &(indentation(&1) > depth or
            (String.trim(&1) in ["}", "end"] and indentation(&1) == depth))

      count(Enum.drop_while(rest, is_inside), beyond)
    else
      1 + count(rest, beyond)
    end
  end

  defp indentation(line), do: byte_size(line) - byte_size(String.trim_leading(line))

  defp row(what, figure, target) do
    verdict = if figure <= target, do: "met", else: "MISSED"
    :io.format("~-58ts ~9.2f  at_most ~p: ~ts~n", [what, figure, target, verdict])
  end
end

:ok = ByHand.Native.load(to_charlist(hd(System.argv())))
IO.puts("\n## examples/sqlite beside plain rustler")
Bench.lines()
Bench.times()
