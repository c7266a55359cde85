defmodule ErlBridge.DynamicSupervisor do
  @moduledoc """
  A dynamic supervisor that runs in Rust, over Elixir and Rust children alike.

      iex> children = [{ErlBridge.DynamicSupervisor, library: Shop.Native, name: Shop.Tills}]
      iex> {:ok, supervisor} = Supervisor.start_link(children, strategy: :one_for_one)
      iex> {:ok, till} = DynamicSupervisor.start_child(Shop.Tills, {Shop.Counter, 0})
      iex> Shop.Counter.add(till, 5)
      5
      iex> Supervisor.stop(supervisor)
      :ok

  Once it runs, use the functions of `DynamicSupervisor` on it.

  ## Options

    * `:library` - any `ErlBridge.Library` module, since each crate has this supervisor; required
    * `:max_children`, `:max_restarts`, `:max_seconds`, `:extra_arguments`, `:strategy` - as for
      `DynamicSupervisor.init/1`
    * `:backoff` - for every child; see `ErlBridge.child_spec/2`. `DynamicSupervisor.start_child/2`
      drops that key from a child's own spec. With a backoff, a child that fails to start gives
      `{:ok, :undefined}` and is tried again, unless its name was taken
    * the options of `ErlBridge`
  """

  @doc """
  Returns a specification to start the supervisor under another.

  Besides the options of `start_link/1`, it takes `:restart`, `:shutdown`, `:significant` and `:id`,
  which is by default the name or else this module.
  """
  @spec child_spec(keyword) :: Supervisor.child_spec()
  def child_spec(options) do
    {overrides, options} = Keyword.split(options, [:id, :restart, :shutdown, :significant])
    start = {__MODULE__, :start_link, [options]}
    Enum.into(overrides, %{id: options[:name] || __MODULE__, start: start, type: :supervisor})
  end

  @doc "Starts the supervisor, linked to the caller. A wrong option raises `ArgumentError`."
  @spec start_link(keyword) :: GenServer.on_start()
  def start_link(options) do
    {library, options} = Keyword.pop!(options, :library)
    options = [{:"$module", Supervisor.Default} | options]
    ErlBridge.__start__(options, &:erl_bridge_dynamic_supervisor.start_link(library, &1))
  end
end
