defmodule ErlBridge.Task do
  @moduledoc """
  Runs an exported Rust function as a `Task`.

  In these examples, `Native` is a library module whose crate exports the task `add`.

      iex> task = ErlBridge.Task.async({Native, :add}, [1, 2], placement: :port)
      iex> Task.await(task)
      3

  The result is a real `%Task{}`, so go on with `Task.await/2`, `Task.await_many/2`, `Task.yield/2`,
  `Task.yield_many/2`, `Task.shutdown/2` and `Task.ignore/1`. A `GenServer` that does not await gets
  `{ref, result}` and then `:DOWN`.

  The function's arity is the length of the argument list. When the process is ended, the Rust
  future is dropped. A task fails with any reason that the function chooses, or with one of those in
  the manual's page "Exit reasons and errors".

  `ErlBridge.Task.Supervisor` supervises tasks, and `ErlBridge.Batch` runs several as one.

  ## Options

  `:placement` and `:host_timeout`, as for `ErlBridge`. A task has no callbacks to run `:inline`, so
  that means `:nif`. A wrong option raises `ArgumentError`.
  """

  import ErlBridge.Task.Glue

  @typedoc "A library module, and the name that its crate exports the function under."
  @type name :: {module, atom}

  @type option :: {:placement, ErlBridge.placement()} | {:host_timeout, timeout}

  @doc """
  Starts a task that is linked to the caller, who must await it.

  It waits for nothing: an unknown function or a host that is down is the task's exit reason.
  """
  @spec async(name, [term], [option]) :: Task.t()
  def async(name, args, options \\ []) do
    to_task(mfa(name, args), fn -> :erl_bridge_task.async(name, args, options) end)
  end

  @doc """
  Like `async/3`, but the task's crash is no exit signal to the caller.

  The task still ends when the caller does. To let it outlive the caller, use
  `ErlBridge.Task.Supervisor.async_nolink/4`.
  """
  @spec async_nolink(name, [term], [option]) :: Task.t()
  def async_nolink(name, args, options \\ []) do
    to_task(mfa(name, args), fn -> :erl_bridge_task.async_nolink(name, args, options) end)
  end

  @doc """
  Runs a linked task, waits for as long as it takes and returns its result. If the task fails, the
  caller exits with the same reason.

  With it, a Rust function goes wherever a closure does, such as into
  `Task.Supervisor.async_stream_nolink/4`.
  """
  @spec run(name, [term], [option]) :: term
  def run({_, _} = name, args, options \\ []) do
    job =
      explained(fn -> :erl_bridge_job.new(name, args, :erl_bridge_job.options(options, [])) end)

    case :erl_bridge_job.run(job) do
      {:ok, result} -> result
      {:exit, reason} -> exit(reason)
    end
  end

  @doc """
  Returns a stream that runs the function once for each item, as `Task.async_stream/3` does.

  The item is the first argument, and the option `:args` has the rest. It also takes the options of
  `Task.async_stream/3`, such as `:max_concurrency`, `:timeout`, `:on_timeout` and `:ordered`.

      iex> [1, 2] |> ErlBridge.Task.async_stream({Native, :add}, args: [10]) |> Enum.to_list()
      [ok: 11, ok: 12]
  """
  @spec async_stream(Enumerable.t(), name, keyword) :: Enumerable.t()
  def async_stream(enumerable, {_, _} = name, options \\ []) do
    {for_stream, options} =
      Keyword.split(options, ~w(max_concurrency ordered timeout on_timeout zip_input_on_exit)a)

    {args, options} =
      explained(fn -> options |> :erl_bridge_job.options([:args]) |> Keyword.pop(:args, []) end)

    Task.async_stream(enumerable, &run(name, [&1 | args], options), for_stream)
  end

  @doc """
  Starts a task whose result nobody waits for, and returns once its function has been found.
  """
  @spec start_link(name, [term], [option]) :: {:ok, pid} | {:error, term}
  def start_link(name, args, options \\ []) do
    :erl_bridge_task.start_link(name, args, checked(options))
  end

  @doc "Like `start_link/3`, without the link."
  @spec start(name, [term], [option]) :: {:ok, pid} | {:error, term}
  def start(name, args, options \\ []), do: :erl_bridge_task.start(name, args, checked(options))

  @doc """
  Returns a specification to start a task under a supervisor.

      children = [{ErlBridge.Task, task: {Shop.Native, :warm_up}, args: [100], restart: :transient}]

  `:task` is required. It also takes `:args`, `:id`, `:restart` and `:shutdown`. The id is by default
  the function's name, and the child is `:temporary`.
  """
  @spec child_spec(keyword) :: Supervisor.child_spec()
  def child_spec(options) do
    {name, options} = Keyword.pop!(options, :task)
    {args, options} = Keyword.pop(options, :args, [])
    explained(fn -> :erl_bridge_task.child_spec(name, args, options) end)
  end

  defp checked(options), do: explained(fn -> :erl_bridge_job.options(options, []) end)
end
