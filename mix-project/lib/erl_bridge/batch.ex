defmodule ErlBridge.Batch do
  @moduledoc """
  Runs Rust tasks and Elixir functions side by side, as one child of a task supervisor.

  Here `Native` is a library module whose crate exports the task `add`:

      iex> {:ok, tasks} = ErlBridge.Task.Supervisor.start_link(library: Native)
      iex> jobs = [{{Native, :add}, [1, 2]}, fn -> 4 end, {Enum, :sum, [[2, 3]]}]
      iex> tasks |> ErlBridge.Batch.async(jobs) |> Task.await()
      [3, 4, 5]

  A batch is one `Task`, whose result is the list of its jobs' results in order. Each job has a
  process of its own. When one fails or the batch is shut down, the batch kills the rest, waits for
  their end and exits with that reason.

  The supervisor is an `ErlBridge.Task.Supervisor` or Elixir's own, and the options are those of a
  task there. `:placement` and `:host_timeout` hold for each Rust task that has none of its own.
  A job of no known form raises `ArgumentError`, and nothing is started.
  """

  import ErlBridge.Task.Glue

  @typedoc """
  `{{library, name}, args}` or `{{library, name}, args, options}` for Rust, a function of no
  arguments, or `{module, function, args}`.
  """
  @type job :: :erl_bridge_batch.job()

  @type options :: [ErlBridge.Task.Supervisor.option()]

  @doc "Starts a batch that is linked to the caller too, who must await it."
  @spec async(Supervisor.supervisor(), [job], options) :: Task.t()
  def async(supervisor, jobs, options \\ []) do
    to_task({__MODULE__, :async, 3}, fn -> :erl_bridge_batch.async(supervisor, jobs, options) end)
  end

  @doc "Like `async/3`, with no tie to the caller."
  @spec async_nolink(Supervisor.supervisor(), [job], options) :: Task.t()
  def async_nolink(supervisor, jobs, options \\ []) do
    to_task({__MODULE__, :async_nolink, 3}, fn ->
      :erl_bridge_batch.async_nolink(supervisor, jobs, options)
    end)
  end

  @doc "Starts a batch whose results nobody waits for. A restart runs every job again."
  @spec start_child(Supervisor.supervisor(), [job], options) :: {:ok, pid} | {:error, term}
  def start_child(supervisor, jobs, options \\ []) do
    explained(fn -> :erl_bridge_batch.start_child(supervisor, jobs, options) end)
  end

  @doc "The supervisor's children: one pid for each batch, and for each other task."
  @spec children(Supervisor.supervisor()) :: [pid]
  defdelegate children(supervisor), to: Task.Supervisor

  @doc "Stops a batch, and waits until it and its jobs have ended."
  @spec terminate_child(Supervisor.supervisor(), pid) :: :ok | {:error, :not_found}
  defdelegate terminate_child(supervisor, pid), to: Task.Supervisor
end
