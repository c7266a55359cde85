defmodule Toolbox.Greeters do
  @moduledoc "One Rust greeter for each name. It comes back after a crash, but not after it has left."

  defmodule Greeter do
    @moduledoc false
    use ErlBridge.Server, library: :toolbox_native, server: :greeter, restart: :transient
  end

  @doc "Starts the registry of names, and the supervisor of greeters."
  @spec start_link() :: Supervisor.on_start()
  def start_link do
    children = [
      {Registry, keys: :unique, name: __MODULE__.Names},
      {ErlBridge.DynamicSupervisor, library: :toolbox_native, name: __MODULE__}
    ]

    Supervisor.start_link(children, strategy: :rest_for_one)
  end

  @doc "Starts a greeter."
  @spec hire(String.t()) :: DynamicSupervisor.on_start_child()
  def hire(name) do
    DynamicSupervisor.start_child(__MODULE__, {Greeter, arg: name, name: via(name)})
  end

  @doc "Asks a greeter for its greeting."
  @spec greet(String.t()) :: String.t()
  def greet(name), do: GenServer.call(via(name), :greet)

  @doc "Sends a greeter home."
  @spec dismiss(String.t()) :: String.t()
  def dismiss(name), do: GenServer.call(via(name), :leave)

  defp via(name), do: {:via, Registry, {__MODULE__.Names, name}}
end
