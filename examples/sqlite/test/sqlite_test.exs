for placement <- [:nif, :port] do
  defmodule Module.concat(SqliteTest, Macro.camelize("#{placement}")) do
    use ExUnit.Case
    alias Sqlite.{Connection, Cursor, Error, Statement, Transaction}

    @placement placement
    @numbers "WITH RECURSIVE n(i) AS (VALUES (1) UNION ALL SELECT i + 1 FROM n)"

    setup do
      folder = Path.join(System.tmp_dir!(), "sqlite#{System.pid()}")
      File.mkdir!(folder)
      on_exit(fn -> File.rm_rf!(folder) end)

      arg = [path: Path.join(folder, "shop.db"), names: [Writer, Reader]]
      children = [{Sqlite, arg: arg, placement: @placement}]
      start = {Supervisor, :start_link, [children, [strategy: :one_for_one]]}
      top = start_supervised!(%{id: :top, start: start, type: :supervisor})
      [] = rows(Writer, "CREATE TABLE items (name TEXT UNIQUE)")
      %{folder: folder, top: top}
    end

    defp rows(connection, sql, params \\ []) do
      {:ok, %{rows: rows}} = Connection.query(connection, sql, params)
      rows
    end

    defp names(connection), do: Enum.concat(rows(connection, "SELECT name FROM items"))

    defp begin_with(name) do
      {:ok, transaction} = Connection.begin(Writer)
      {:ok, _} = Transaction.query(transaction, "INSERT INTO items VALUES (?)", [name])
      transaction
    end

    # Defines the SQL function `seen(x)`, which sends the test `x` and returns it.
    defp watch(connection) do
      test = self()
      :ok = Connection.create_function(connection, "seen", fn [x] -> send(test, x) end)
    end

    defp eventually(check), do: check.() || (Process.sleep(10) && eventually(check))

    test "every kind of value comes back as it went" do
      values = [nil, -(2 ** 63), 1.5, "héllo", {:blob, <<0, 255>>}]

      assert Connection.query(Reader, "SELECT ? a, ? b, ? c, ? d, ? e", values) ==
               {:ok, %{columns: ~w(a b c d e), rows: [values]}}
    end

    test "an error has a reason to match on, and the connection lives" do
      connection = Process.whereis(Writer)
      rows(Writer, "INSERT INTO items VALUES ('tea')")

      for {sql, reason, message} <- [
            {"INSERT INTO items VALUES ('tea')", :constraint, "UNIQUE constraint failed"},
            {"SELEKT 1", :sql, "syntax error"},
            {"SELECT * FROM nowhere", :sql, "no such table"},
            {"SELECT ?", :misuse, "Wrong number of parameters"},
            {"SELECT 1; SELECT 2", :misuse, "Multiple statements"},
            {"BEGIN", :misuse, "use begin/1"},
            {"SELECT 1e999", :value, "no infinite float"},
            {"SELECT CAST(x'ff' AS TEXT)", :value, "utf-8"}
          ] do
        assert {:error, %Error{reason: ^reason} = error} = Connection.query(Writer, sql, [])
        assert Exception.message(error) =~ message
      end

      assert_raise ArgumentError, ~r/3rd argument: at \[1\]/, fn ->
        Connection.query(Writer, "SELECT ?, ?", [1, make_ref()])
      end

      assert Process.whereis(Writer) == connection
    end

    test "a write beside another connection's transaction is busy" do
      transaction = begin_with("tea")
      rows(Reader, "PRAGMA busy_timeout = 0")
      assert {:error, %Error{reason: :busy}} = Connection.query(Reader, "DELETE FROM items", [])
      assert names(Reader) == []
      assert Transaction.commit(transaction) == :ok
      assert names(Reader) == ["tea"]
    end

    test "a prepared statement runs on its own connection until its owner ends" do
      {:ok, owner} = Agent.start(fn -> Connection.prepare(Writer, "SELECT ? + 1 AS next") end)
      {:ok, statement} = Agent.get(owner, & &1)
      assert Statement.columns(statement) == ["next"]
      assert rows(Writer, statement, [1]) == [[2]]
      assert rows(Writer, statement, [2]) == [[3]]
      assert_raise ArgumentError, ~r/another thread/, fn -> rows(Reader, statement, [1]) end

      Agent.stop(owner)
      eventually(fn -> Statement.columns(statement) == {:error, :closed} end)
    end

    test "a transaction is rolled back when it is closed, and when its owner is killed" do
      :ok = Transaction.close(begin_with("tea"))
      {:ok, owner} = Agent.start(fn -> begin_with("jam") end)
      transaction = Agent.get(owner, & &1)
      Process.exit(owner, :kill)
      assert names(Writer) == []
      assert Transaction.commit(transaction) == {:error, :closed}
    end

    test "other callers wait for a transaction, and those that give up leave nothing behind" do
      transaction = begin_with("tea")
      assert {:timeout, _} = catch_exit(Connection.query(Writer, "DELETE FROM items", [], 20))
      assert {:timeout, _} = catch_exit(Connection.begin(Writer, 20))
      waiting = Task.async(fn -> names(Writer) end)
      assert Transaction.commit(transaction) == :ok
      assert Task.await(waiting) == ["tea"]
    end

    test "nothing runs in a transaction that SQLite has rolled back" do
      transaction = begin_with("tea")
      sql = "INSERT OR ROLLBACK INTO items VALUES (?)"
      assert {:error, %Error{reason: :constraint}} = Transaction.query(transaction, sql, ["tea"])
      assert {:error, %{reason: :no_transaction}} = Transaction.query(transaction, sql, ["jam"])
      assert {:error, %{reason: :no_transaction}} = Transaction.commit(transaction)
      assert names(Writer) == []
    end

    test "a stream reads only as far as it is taken" do
      watch(Reader)
      {:ok, transaction} = Connection.begin(Reader)
      stream = Transaction.stream(transaction, "#{@numbers} SELECT seen(i) FROM n", [])
      refute_received 1
      assert Enum.take(stream, 3) == [[1], [2], [3]]
      assert_received 256
      refute_received 257

      stream = Transaction.stream(transaction, "#{@numbers} SELECT i FROM n LIMIT ?", [1000])
      assert Enum.concat(stream) == Enum.to_list(1..1000)
      assert Transaction.commit(transaction) == :ok
      assert_raise Error, "the transaction has ended", fn -> Enum.to_list(stream) end
      assert names(Reader) == []
    end

    test "a stream raises its query's error, and a cursor ends with its transaction" do
      {:ok, transaction} = Connection.begin(Reader)
      stream = Transaction.stream(transaction, "SELECT json('{')", [])
      assert_raise Error, "malformed JSON", fn -> Enum.to_list(stream) end

      {:ok, cursor} = Transaction.cursor(transaction, "SELECT 1", [])
      :ok = Transaction.close(transaction)
      assert {:error, %Error{reason: :no_transaction}} = Cursor.fetch(cursor)
    end

    test "an endless query is interrupted when its caller is killed or times out" do
      watch(Reader)
      endless = "#{@numbers} SELECT count(*) FROM n WHERE i > 1 OR seen('running') IS NULL"
      caller = spawn(fn -> Connection.query(Reader, endless, [], :infinity) end)
      assert_receive "running"
      assert {:timeout, _} = catch_exit(Connection.query(Reader, "SELECT 1", [], 50))
      Process.exit(caller, :kill)
      assert rows(Reader, "SELECT 1") == [[1]]

      assert {:timeout, _} = catch_exit(Connection.query(Reader, endless, [], 100))
      assert rows(Reader, "SELECT 2") == [[2]]
    end

    test "an SQL function runs in the process that queries, and its raise is the query's error" do
      :ok = Connection.create_function(Reader, "shout", fn [text] -> String.upcase(text) end)
      :ok = Connection.create_function(Reader, "who", fn [] -> inspect(self()) end)
      assert rows(Reader, "SELECT shout(?)", ["héllo"]) == [["HÉLLO"]]

      task = Task.async(fn -> rows(Reader, "SELECT who()") end)
      assert Task.await(task) == [[inspect(task.pid)]]

      assert {:error, %Error{message: message}} = Connection.query(Reader, "SELECT shout(1)", [])
      assert message =~ "function_clause"
    end

    test "a connection backs off until its folder exists", %{folder: folder} do
      path = Path.join(folder, "later/shop.db")

      supervisor =
        start_supervised!({Sqlite, arg: [path: path, names: [Late]], placement: @placement})

      assert [{Late, :restarting, _, _}] = Supervisor.which_children(supervisor)

      File.mkdir!(Path.dirname(path))
      eventually(fn -> Supervisor.count_children(supervisor).active == 1 end)
      assert rows(Late, "SELECT 1") == [[1]]
    end

    if placement == :port do
      # The program runs under a shell, which is a port of this VM and leads the process group.
      defp kill_program do
        [shell] =
          for port <- Port.list(), Port.info(port, :name) == {:name, ~c"/bin/sh"}, do: port

        {:os_pid, group} = Port.info(shell, :os_pid)
        {_, 0} = System.cmd("sh", ["-c", "kill -s KILL -- -#{group}"])
      end

      test "killing the program in a transaction loses no committed row", %{top: top} do
        committed = for number <- 1..20, do: "item #{number}"
        for name <- committed, do: :ok = Transaction.commit(begin_with(name))

        # With so small a cache, rows that are not committed reach the file too.
        rows(Writer, "PRAGMA cache_size = 1")
        transaction = begin_with("tea")
        fill = "INSERT INTO items #{@numbers} SELECT i FROM n LIMIT 10000"
        {:ok, _} = Transaction.query(transaction, fill, [])

        ErlBridge.Test.kill_child(top, Sqlite, with: fn _ -> kill_program() end)
        assert Transaction.commit(transaction) == {:error, :closed}
        assert Enum.sort(names(Writer)) == Enum.sort(committed)
        assert rows(Reader, "PRAGMA integrity_check") == [["ok"]]
      end
    end
  end
end
