defmodule ErlBridge.Server do
  @moduledoc """
  Makes a module stand for one Rust server, so that it can be listed as a child.

      defmodule Shop.Counter do
        use ErlBridge.Server, library: Shop.Native, server: :counter, restart: :transient
      end

  This defines `start_link/1` and `child_spec/1`, both overridable. They take a keyword list of
  `:arg`, which goes to the server's `init` and is `nil` by default, and the options of `ErlBridge`.
  `child_spec/1` also takes the keys of a child spec that are listed below. Anything that is not a
  keyword list is taken as the argument itself:

      children = [
        {Shop.Counter, arg: 0, name: Shop.Counter, placement: :port},
        {Shop.Counter, arg: 5, id: :second},
        Supervisor.child_spec({Shop.Counter, 10}, id: :third)
      ]

  ## Methods

  If the server is an `#[erl_bridge::server]` block, each of its `pub` methods becomes a function,
  with a spec from its Rust types and the doc of its Rust comment. The function takes the server
  first. Unless it is a cast, it can take a timeout last, which is 5000 by default:

      iex> {:ok, counter} = Shop.Counter.start_link(0)
      iex> Shop.Counter.add(counter, 5)
      5
      iex> Shop.Counter.get(counter, :infinity)
      5

  That is `GenServer.call(counter, {:add, 5})`, and it exits as that does. An argument that does not
  fit its Rust type raises `ArgumentError`, and the server lives. Each function is overridable, and
  an override can call `super`.

  ## Options

    * `:library` - the crate's `ErlBridge.Library` module; required
    * `:server` - the name that the crate exports the server under; required. `mix compile` warns
      if the crate's program has no such server
    * `:except` - the names of methods that get no function
    * `:id`, `:restart`, `:shutdown`, `:significant`, `:type` and `:backoff` - for the child spec;
      see `ErlBridge.child_spec/2`. Give `type: :supervisor` for a supervisor that the crate exports
    * `:arg` and any option of `ErlBridge` - defaults for `start_link/1`
  """

  @spec_keys [:id, :restart, :shutdown, :significant, :type, :backoff]

  defmacro __using__(options) do
    quote bind_quoted: [options: options] do
      {server, spec, defaults} = ErlBridge.Server.__configure__(options)

      @doc "Returns a specification to start this Rust server under a supervisor."
      @spec child_spec(term) :: :erl_bridge.child_spec()
      def child_spec(options) do
        ErlBridge.Server.__child_spec__(__MODULE__, options, unquote(Macro.escape(spec)))
      end

      @doc "Starts the server. See `ErlBridge.Server` for the options."
      @spec start_link(term) :: GenServer.on_start()
      def start_link(options) do
        ErlBridge.Server.__start_link__(unquote(server), options, unquote(Macro.escape(defaults)))
      end

      defoverridable child_spec: 1, start_link: 1

      ErlBridge.Generator.define(__ENV__, :server, options)

      # A C-node may be another program, with other servers.
      if not match?({:node, _}, defaults[:placement]) do
        @erl_bridge_server {server, Path.relative_to_cwd(__ENV__.file), __ENV__.line}
        @before_compile ErlBridge.Server
      end
    end
  end

  @doc false
  defmacro __before_compile__(env) do
    ErlBridge.Library.Checks.server_after_compile(env.module)

    quote do
      @doc false
      @spec erl_bridge_server() :: {term, Path.t(), non_neg_integer}
      def erl_bridge_server, do: @erl_bridge_server
    end
  end

  @doc false
  @spec __configure__(keyword) :: {ErlBridge.server(), keyword, keyword}
  def __configure__(options) do
    ErlBridge.__check__(options, [:library, :server, :except] ++ @spec_keys ++ start_keys())
    server = {Keyword.fetch!(options, :library), Keyword.fetch!(options, :server)}
    {server, Keyword.take(options, @spec_keys), Keyword.take(options, start_keys())}
  end

  @doc false
  @spec __child_spec__(module, term, keyword) :: :erl_bridge.child_spec()
  def __child_spec__(module, given, defaults) do
    {overrides, given} =
      if Keyword.keyword?(given), do: Keyword.split(given, @spec_keys), else: {[], given}

    spec = %{id: module, start: {module, :start_link, [given]}}
    ErlBridge.child_spec(spec, Keyword.merge(defaults, overrides))
  end

  @doc false
  @spec __start_link__(ErlBridge.server(), term, keyword) :: GenServer.on_start()
  def __start_link__(server, given, defaults) do
    options = if Keyword.keyword?(given), do: given, else: [arg: given]
    hint = " To give the server a keyword list, write arg: [...]."
    ErlBridge.__check__(options, start_keys(), hint)
    {arg, options} = defaults |> Keyword.merge(options) |> Keyword.pop(:arg)
    ErlBridge.start_link(server, arg, options)
  end

  defp start_keys, do: [:arg | :erl_bridge_options.names()]
end
