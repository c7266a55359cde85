defmodule ErlBridge.Task.Supervisor do
  @moduledoc """
  A `Task.Supervisor` that runs in Rust, over Rust and Elixir tasks alike.

      children = [{ErlBridge.Task.Supervisor, library: Shop.Native, name: Shop.Tasks}]

  Once it runs, use the functions of `Task.Supervisor` on it for closures, and those of this module
  for Rust functions. These work on Elixir's own `Task.Supervisor` too.

  Here `Native` is a library module whose crate exports the task `add`:

      iex> {:ok, tasks} = ErlBridge.Task.Supervisor.start_link(library: Native)
      iex> rust = ErlBridge.Task.Supervisor.async_nolink(tasks, {Native, :add}, [1, 2])
      iex> elixir = Task.Supervisor.async_nolink(tasks, fn -> 1 + 2 end)
      iex> Task.await_many([rust, elixir])
      [3, 3]

  ## Options of the supervisor

    * `:library` - any `ErlBridge.Library` module, since each crate has this supervisor; required
    * `:max_children`, `:max_restarts`, `:max_seconds`, `:backoff` - as for
      `ErlBridge.DynamicSupervisor`
    * `:strategy` - changes nothing, as for `Task.Supervisor`
    * `:restart`, `:shutdown` - the defaults for its tasks: `:temporary` and 5000 unless given
    * the options of `ErlBridge`. `:placement` here is the supervisor's alone

  ## Options of a task

  `:restart`, `:shutdown` and those of `ErlBridge.Task`.
  """

  import ErlBridge.Task.Glue

  @type option ::
          ErlBridge.Task.option()
          | {:restart, :permanent | :transient | :temporary}
          | {:shutdown, :brutal_kill | timeout}

  @doc """
  Returns a specification to start the supervisor under another.

  Besides the options of `start_link/1`, it takes `:id`, which is by default the name or else this
  module.
  """
  @spec child_spec(keyword) :: Supervisor.child_spec()
  def child_spec(options) do
    {id, options} = Keyword.pop(options, :id, options[:name] || __MODULE__)
    %{id: id, start: {__MODULE__, :start_link, [options]}, type: :supervisor}
  end

  @doc "Starts the supervisor, with no tasks."
  @spec start_link(keyword) :: GenServer.on_start()
  def start_link(options) do
    {library, options} = Keyword.pop!(options, :library)
    options = [{:"$module", Task.Supervisor} | options]
    ErlBridge.__start__(options, &:erl_bridge_task_supervisor.start_link(library, &1))
  end

  @doc """
  Starts a task that is linked to the caller too, who must await it.

  The task is `:temporary`, whatever the supervisor's default; any other `:restart` raises
  `ArgumentError`. It raises too if the supervisor is full.
  """
  @spec async(Supervisor.supervisor(), ErlBridge.Task.name(), [term], [option]) :: Task.t()
  def async(supervisor, name, args, options \\ []) do
    to_task(mfa(name, args), fn ->
      :erl_bridge_task_supervisor.async(supervisor, name, args, options)
    end)
  end

  @doc "Like `async/4`, with no tie to the caller: either outlives a crash of the other."
  @spec async_nolink(Supervisor.supervisor(), ErlBridge.Task.name(), [term], [option]) :: Task.t()
  def async_nolink(supervisor, name, args, options \\ []) do
    to_task(mfa(name, args), fn ->
      :erl_bridge_task_supervisor.async_nolink(supervisor, name, args, options)
    end)
  end

  @doc "Starts a task whose result nobody waits for."
  @spec start_child(Supervisor.supervisor(), ErlBridge.Task.name(), [term], [option]) ::
          {:ok, pid} | {:error, term}
  def start_child(supervisor, name, args, options \\ []) do
    explained(fn -> :erl_bridge_task_supervisor.start_child(supervisor, name, args, options) end)
  end

  @doc "The tasks that are running."
  @spec children(Supervisor.supervisor()) :: [pid]
  defdelegate children(supervisor), to: Task.Supervisor

  @doc "Stops a task, and waits for its end."
  @spec terminate_child(Supervisor.supervisor(), pid) :: :ok | {:error, :not_found}
  defdelegate terminate_child(supervisor, pid), to: Task.Supervisor
end
