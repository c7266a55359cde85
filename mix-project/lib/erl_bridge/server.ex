defmodule ErlBridge.Server do
  @moduledoc """
  Makes a module stand for one Rust server, so that it can be listed as a child.

      defmodule Shop.Counter do
        use ErlBridge.Server, library: Shop.Native, server: :counter, restart: :transient
      end

  This defines `start_link/1` and `child_spec/1`, both overridable. They take a keyword list of
  `:arg`, which goes to the server's `init` and is `nil` by default, and the options of `ErlBridge`.
  Anything that is not a keyword list is taken as the argument itself:

      children = [
        {Shop.Counter, arg: 0, name: Shop.Counter, placement: :port},
        Supervisor.child_spec({Shop.Counter, 10}, id: :second)
      ]

  ## Options

    * `:library` - the crate's `ErlBridge.Library` module; required
    * `:server` - the name that the crate exports the server under; required
    * `:id`, `:restart`, `:shutdown`, `:significant` and `:type` - for the child spec. Give
      `type: :supervisor` for a supervisor that the crate exports
    * `:arg` and any option of `ErlBridge` - defaults for `start_link/1`
  """

  @spec_keys [:id, :restart, :shutdown, :significant, :type]
  @start_keys [:arg, :placement, :name, :timeout, :host_timeout]

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      {server, spec, defaults} = ErlBridge.Server.__configure__(options, __MODULE__)

      @doc "Returns a specification to start this Rust server under a supervisor."
      @spec child_spec(term) :: Supervisor.child_spec()
      def child_spec(options) do
        Map.put(unquote(Macro.escape(spec)), :start, {__MODULE__, :start_link, [options]})
      end

      @doc "Starts the server. See `ErlBridge.Server` for the options."
      @spec start_link(term) :: GenServer.on_start()
      def start_link(options) do
        ErlBridge.Server.__start_link__(unquote(server), options, unquote(Macro.escape(defaults)))
      end

      defoverridable child_spec: 1, start_link: 1
    end
  end

  @doc false
  @spec __configure__(keyword, module) :: {ErlBridge.server(), map, keyword}
  def __configure__(options, module) do
    options = Keyword.validate!(options, [:library, :server] ++ @spec_keys ++ @start_keys)
    server = {Keyword.fetch!(options, :library), Keyword.fetch!(options, :server)}
    spec = options |> Keyword.take(@spec_keys) |> Enum.into(%{id: module})
    {server, spec, Keyword.take(options, @start_keys)}
  end

  @doc false
  @spec __start_link__(ErlBridge.server(), term, keyword) :: GenServer.on_start()
  def __start_link__(server, given, defaults) do
    options = if Keyword.keyword?(given), do: given, else: [arg: given]

    with [unknown | _] <- Enum.reject(Keyword.keys(options), &(&1 in @start_keys)) do
      raise ArgumentError,
            "unknown option #{inspect(unknown)}. The options are #{inspect(@start_keys)}; " <>
              "to give the server a keyword list, write arg: #{inspect(given)}"
    end

    {arg, options} = defaults |> Keyword.merge(options) |> Keyword.pop(:arg)
    ErlBridge.start_link(server, arg, options)
  end
end
