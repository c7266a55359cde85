defmodule Shop.Both.Native do
  use ErlBridge.Library, otp_app: :shop, crate: "both"

  def add(a, b), do: ErlBridge.Library.nif(__MODULE__, :add, [a, b])
  def tickets, do: ErlBridge.Library.nif(__MODULE__, :tickets, [])
  def take(tickets), do: ErlBridge.Library.nif(__MODULE__, :take, [tickets])
  def absent, do: ErlBridge.Library.nif(__MODULE__, :absent, [])
end
