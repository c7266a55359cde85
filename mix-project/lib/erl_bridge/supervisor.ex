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

  @flags [:strategy, :max_restarts, :max_seconds]

  @doc """
  Returns a specification to start the supervisor under another.

  Besides the options of `start_link/2`, it takes `:children`, `:restart`, `:shutdown`,
  `:significant`, `:backoff` and `:id`, which is by default the name or else this module.
  """
  @spec child_spec(keyword) :: :erl_bridge.child_spec()
  def child_spec(options) do
    {own, options} = Keyword.split(options, [:id, :restart, :shutdown, :significant, :backoff])
    {children, options} = Keyword.pop(options, :children, [])
    start = {__MODULE__, :start_link, [children, options]}

    ErlBridge.child_spec(
      %{id: options[:name] || __MODULE__, start: start, type: :supervisor},
      own
    )
  end

  @doc """
  Starts the supervisor and its children, which are given as for `Supervisor.start_link/2`.

  The list may hold lists, such as those of `ErlBridge.copies/2`.
  """
  @spec start_link([ErlBridge.child() | [ErlBridge.child()]], keyword) :: GenServer.on_start()
  def start_link(children, options) do
    ErlBridge.__check__(
      options,
      [:library, :auto_shutdown] ++ @flags ++ :erl_bridge.option_names()
    )

    {library, options} = Keyword.pop!(options, :library)
    {flags, options} = Keyword.split(options, @flags)
    {auto_shutdown, options} = Keyword.pop(options, :auto_shutdown, :never)
    {:ok, {flags, specs}} = Supervisor.init(List.flatten(children), flags)
    flags = Map.put(flags, :auto_shutdown, auto_shutdown)
    options = [{:"$module", Supervisor.Default} | options]
    subject = {:server, :supervisor, {flags, specs}}
    ErlBridge.__start__(options, &:erl_bridge_start.start(library, subject, &1, true))
  end
end
