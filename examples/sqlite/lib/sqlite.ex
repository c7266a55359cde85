defmodule Sqlite.Native do
  @moduledoc false
  use ErlBridge.Library, otp_app: :sqlite, crate: "sqlite"
end

defmodule Sqlite do
  @moduledoc """
  A Rust supervisor over named connections to one file.

      {Sqlite, arg: [path: "shop.db", names: [Shop.Writer, Shop.Reader]], placement: :port}
  """
  use ErlBridge.Server, library: Sqlite.Native, server: :connections, type: :supervisor
end

defmodule Sqlite.Error do
  @moduledoc "What SQLite has refused. The type `t:Sqlite.Connection.reason/0` lists the reasons."
  defexception [:reason, :message]
end

defmodule Sqlite.Connection do
  use ErlBridge.Server, library: Sqlite.Native, server: :connection
end

defmodule Sqlite.Statement do
  use ErlBridge.Handle, library: Sqlite.Native, handle: :statement
end

defmodule Sqlite.Cursor do
  use ErlBridge.Handle, library: Sqlite.Native, handle: :cursor
end

defmodule Sqlite.Transaction do
  use ErlBridge.Handle, library: Sqlite.Native, handle: :transaction

  @doc "The rows of a query, as a lazy stream. Reading it raises `Sqlite.Error` if the query fails."
  @spec stream(ErlBridge.Handle.t(:transaction), String.t(), list) :: Enumerable.t()
  def stream(transaction, sql, params) do
    open = fn -> ok!(cursor(transaction, sql, params)) end
    Stream.resource(open, &next/1, &Sqlite.Cursor.close/1)
  end

  defp next(cursor) do
    case ok!(Sqlite.Cursor.fetch(cursor, :infinity)) do
      [] -> {:halt, cursor}
      rows -> {rows, cursor}
    end
  end

  defp ok!({:ok, value}), do: value
  defp ok!({:error, %Sqlite.Error{} = error}), do: raise(error)

  defp ok!({:error, :closed}),
    do: raise(Sqlite.Error, reason: :no_transaction, message: "the transaction has ended")
end
