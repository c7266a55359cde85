defmodule ErlBridge do
  @moduledoc """
  Rust servers and supervisors in your supervision tree.

  Give your crate a module with `ErlBridge.Library`, and each of its servers one with
  `ErlBridge.Server`:

      defmodule Shop.Native do
        use ErlBridge.Library, otp_app: :shop, crate: "shop"
      end

      defmodule Shop.Counter do
        use ErlBridge.Server, library: Shop.Native, server: :counter
      end

      children = [{Shop.Counter, arg: 0, name: Shop.Counter, placement: :port}]
      Supervisor.start_link(children, strategy: :one_for_one)
      GenServer.call(Shop.Counter, {:add, 5})

  The server is a `GenServer` to everyone who talks to it, with a local pid wherever it runs.
  `ErlBridge.Supervisor` is a supervisor that runs in Rust.

  ## Options

    * `:placement` - where the callbacks run
      * `:nif` (default) - on threads inside this VM. A panic ends one process, but a segfault
        ends the VM
      * `:port` or `{:port, group}` - in an OS process, started for each library and group
      * `{:node, node}` - on a running C-node
    * `:name` - as for `GenServer.start_link/3`
    * `:timeout` - how long the start may take; `:infinity` by default
    * `:host_timeout` - how long the start waits for its port program or node; 5000 by default

  ## Exit reasons

    * `{{:panic, message}, stacktrace}` - a callback panicked
    * `{:rust_error, [message | causes]}` - a callback returned an error
    * `{:bad_message, %{got: term, expected: text}}` - a call, cast or argument did not fit its type
    * `{:unknown_server, %{name: name, known: names}}` - the crate does not export the server
    * `{:host_down, why}` - the port program ended, or the node was lost
  """

  @typedoc "A library module, and the name that its crate exports the server under."
  @type server :: {module, atom}

  @type placement :: :nif | :port | {:port, term} | {:node, node}

  @type option ::
          {:placement, placement}
          | {:name, GenServer.name() | nil}
          | {:timeout, timeout}
          | {:host_timeout, timeout}

  @doc """
  Starts a server that is linked to the caller, and waits for its `init`.

  A wrong option raises `ArgumentError`.
  """
  @spec start_link(server, term, [option]) :: GenServer.on_start()
  def start_link(server, arg, options \\ []) do
    server |> :erl_bridge.start_link(arg, to_erlang(options)) |> raise_on_misuse(options)
  end

  @doc "Like `start_link/3`, without the link."
  @spec start(server, term, [option]) :: GenServer.on_start()
  def start(server, arg, options \\ []) do
    server |> :erl_bridge.start(arg, to_erlang(options)) |> raise_on_misuse(options)
  end

  defp to_erlang(options) do
    Enum.flat_map(options, fn
      {:name, nil} -> []
      {:name, name} when is_atom(name) -> [name: {:local, name}]
      option -> [option]
    end)
  end

  defp raise_on_misuse({:error, {:bad_option, option}} = result, options) do
    # A server's own init may stop with such a reason too.
    if option in options do
      raise ArgumentError,
            "invalid option #{inspect(option)}. The options are :name, :timeout, :host_timeout " <>
              "and :placement, which is :nif, :port, {:port, group} or {:node, node}"
    end

    result
  end

  defp raise_on_misuse(result, _options), do: result
end
