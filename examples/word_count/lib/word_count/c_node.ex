defmodule WordCount.CNode do
  @moduledoc """
  Runs the crate's program as a C-node, and ends when it does.

  In production that is a job for systemd or a container, often on another machine.
  """
  use GenServer

  # The shell reports the program's pid, waits for it, and ends it if this VM goes first.
  @script ~S"""
  exec 3<&0
  "$@" </dev/null >/dev/null 2>&1 &
  program=$!
  echo $program
  { read -r _ <&3; kill $program; } >/dev/null 2>&1 &
  wait $program 2>/dev/null
  status=$?
  kill $! 2>/dev/null
  exit $status
  """

  @spec start_link(node) :: GenServer.on_start()
  def start_link(node), do: GenServer.start_link(__MODULE__, node, name: :c_node)

  @doc "Ends the program with SIGKILL."
  @spec kill() :: :ok
  def kill, do: GenServer.call(:c_node, :kill)

  @impl true
  def init(node) do
    program = Application.app_dir(:word_count, "priv/word_count")
    args = ["-c", @script, "sh", program, "node", "--name", "#{node}"]
    env = [{~c"ERL_BRIDGE_COOKIE", Atom.to_charlist(Node.get_cookie())}]

    port =
      Port.open({:spawn_executable, "/bin/sh"}, [:exit_status, line: 20, args: args, env: env])

    receive do
      {^port, {:data, {:eol, os_pid}}} -> {:ok, os_pid}
    end
  end

  @impl true
  def handle_call(:kill, _from, os_pid) do
    {_, 0} = System.cmd("sh", ["-c", "kill -9 #{os_pid}"])
    {:reply, :ok, os_pid}
  end

  @impl true
  def handle_info({_port, {:exit_status, status}}, os_pid) do
    {:stop, {:shutdown, {:exit_status, status}}, os_pid}
  end
end
