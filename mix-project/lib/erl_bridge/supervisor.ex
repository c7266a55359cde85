defmodule ErlBridge.Supervisor do
  @moduledoc """
  A supervisor that runs in Rust, over Elixir and Rust children alike.

  It needs no module of yours, and can be nested inline:

      children = [
        {ErlBridge.Supervisor,
         library: Shop.Native, strategy: :rest_for_one, children: [Shop.Counter, Shop.Web]}
      ]

  It can also take its flags and children from a module that has `use Supervisor`; see
  `start_link/3`.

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

      iex> children = [{Agent, fn -> [] end}, ErlBridge.copies({Shop.Counter, 0}, 2)]
      iex> options = [library: Shop.Native, strategy: :rest_for_one]
      iex> {:ok, supervisor} = ErlBridge.Supervisor.start_link(children, options)
      iex> Supervisor.count_children(supervisor)
      %{active: 3, specs: 3, supervisors: 0, workers: 3}
  """
  @spec start_link([ErlBridge.child() | [ErlBridge.child()]], keyword) :: GenServer.on_start()
  def start_link(children, options) do
    known = [:library, :auto_shutdown] ++ @flags ++ :erl_bridge_options.names()
    ErlBridge.__check__(options, known)
    {library, options} = Keyword.pop!(options, :library)
    {flags, options} = Keyword.split(options, @flags)
    {auto_shutdown, options} = Keyword.pop(options, :auto_shutdown, :never)
    {:ok, {flags, specs}} = Supervisor.init(List.flatten(children), flags)
    flags = Map.put(flags, :auto_shutdown, auto_shutdown)
    options = [{:"$module", Supervisor.Default} | options]
    subject = {:server, :supervisor, {flags, specs}}
    ErlBridge.__start__(options, &:erl_bridge_start.start(library, subject, &1, true))
  end

  @doc """
  Starts a supervisor that takes its flags and children from `module.init(init_arg)`, as
  `Supervisor.start_link/3` does.

      defmodule Shop.Tree do
        use Supervisor

        def start_link(arg),
          do: ErlBridge.Supervisor.start_link(__MODULE__, arg, library: Shop.Native)

        @impl true
        def init(_arg), do: Supervisor.init([Shop.Counter], strategy: :one_for_one)
      end

  A release upgrade calls `init/1` again, and takes the new flags and child specs. The options are
  `:library` and those of `ErlBridge`.
  """
  @spec start_link(module, term, keyword) :: GenServer.on_start()
  def start_link(module, init_arg, options) when is_atom(module) do
    ErlBridge.__check__(options, [:library | :erl_bridge_options.names()])
    {library, options} = Keyword.pop!(options, :library)

    ErlBridge.__start__(
      options,
      &:erl_bridge_supervisor.start_link(library, module, init_arg, &1)
    )
  end
end
