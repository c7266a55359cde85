defmodule ErlBridge.Supervisor do
  @moduledoc """
  A supervisor that runs in Rust, over Elixir and Rust children alike.

  It needs no module of yours, and can be nested inline:

      children = [
        {ErlBridge.Supervisor,
         library: Shop.Native, strategy: :rest_for_one, children: [Shop.Counter, Shop.Web]}
      ]

  Once it runs, use the functions of `Supervisor` on it. Each child runs where its own spec says;
  `:placement` here is the supervisor's alone.

  ## Options

    * `:library` - any `ErlBridge.Library` module, since each crate has this supervisor; required
    * `:strategy`, `:max_restarts`, `:max_seconds` - as for `Supervisor.init/2`
    * `:auto_shutdown` - `:never`, `:any_significant` or `:all_significant`
    * the options of `ErlBridge`
  """

  @doc """
  Returns a specification to start the supervisor under another.

  Besides the options of `start_link/2`, it takes `:children`, and `:id`, which is by default the
  name or else this module.
  """
  @spec child_spec(keyword) :: Supervisor.child_spec()
  def child_spec(options) do
    {id, options} = Keyword.pop(options, :id, options[:name] || __MODULE__)
    {children, options} = Keyword.pop(options, :children, [])
    %{id: id, start: {__MODULE__, :start_link, [children, options]}, type: :supervisor}
  end

  @doc "Starts the supervisor and its children, which are given as for `Supervisor.start_link/2`."
  @spec start_link([Supervisor.child_spec() | {module, term} | module], keyword) ::
          GenServer.on_start()
  def start_link(children, options) do
    {library, options} = Keyword.pop!(options, :library)
    {flags, options} = Keyword.split(options, [:strategy, :max_restarts, :max_seconds])
    {auto_shutdown, options} = Keyword.pop(options, :auto_shutdown, :never)
    {:ok, {flags, specs}} = Supervisor.init(children, flags)
    flags = Map.put(flags, :auto_shutdown, auto_shutdown)
    ErlBridge.start_link({library, :supervisor}, {flags, specs}, options)
  end
end
