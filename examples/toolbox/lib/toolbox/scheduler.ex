defmodule Toolbox.Scheduler do
  @moduledoc """
  Runs named jobs at intervals. Each job is a Rust server that calls an Elixir function.

  The registry and the jobs are of no use without each other, so they are restarted together.
  """

  defmodule Job do
    @moduledoc false
    use ErlBridge.Server, library: :toolbox_native, server: :job, restart: :transient
  end

  @names __MODULE__.Names
  @jobs __MODULE__.Jobs

  @doc "Starts the scheduler, with no jobs."
  @spec start_link() :: GenServer.on_start()
  def start_link do
    children = [
      {Registry, keys: :unique, name: @names},
      {ErlBridge.DynamicSupervisor, library: :toolbox_native, name: @jobs}
    ]

    ErlBridge.Supervisor.start_link(children, library: :toolbox_native, strategy: :one_for_all)
  end

  @doc "Calls `fun` with the number of the run. If it raises, the job starts again from 1."
  @spec schedule(term, pos_integer, (pos_integer -> term)) :: DynamicSupervisor.on_start_child()
  def schedule(name, every_ms, fun) do
    job = {Job, arg: %{every_ms: every_ms, fun: fun}, name: {:via, Registry, {@names, name}}}
    DynamicSupervisor.start_child(@jobs, job)
  end

  @doc "Stops a job."
  @spec cancel(term) :: :ok | {:error, :not_found}
  def cancel(name) do
    case GenServer.whereis({:via, Registry, {@names, name}}) do
      pid when is_pid(pid) -> DynamicSupervisor.terminate_child(@jobs, pid)
      nil -> {:error, :not_found}
    end
  end
end
