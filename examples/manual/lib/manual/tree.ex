defmodule Manual.Tree do
  use Supervisor

  def start_link(code) do
    ErlBridge.Supervisor.start_link(__MODULE__, code, library: Manual.Native, name: __MODULE__)
  end

  @impl true
  def init(code) do
    vault = {Manual.Vault, arg: code, name: Manual.Vault, backoff: [min: 10, max: 30_000]}
    Supervisor.init([vault, Manual.Shelf], strategy: :one_for_one)
  end
end
