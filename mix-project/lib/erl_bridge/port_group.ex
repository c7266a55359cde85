defmodule ErlBridge.PortGroup do
  @moduledoc """
  Gives a port group its options, and stops and restarts its program.

  The processes of one library that have the placement `{:port, group}` share one program, and
  `:port` is `{:port, :default}`. The first of them starts the program, so a group with no options
  needs nothing from this module. To give it some, put it in your tree before its processes:

      iex> children = [
      ...>   {ErlBridge.PortGroup, library: Shop.Native, group: :tills, kill_timeout: 1000},
      ...>   {Shop.Counter, arg: 0, name: Shop.Till, placement: {:port, :tills}}
      ...> ]
      iex> {:ok, supervisor} = Supervisor.start_link(children, strategy: :rest_for_one)
      iex> Shop.Counter.add(Shop.Till, 5)
      5
      iex> Supervisor.stop(supervisor)
      :ok

  ## Options

    * `:library` - the `ErlBridge.Library` module; required
    * `:group` - the group's name, which is any term; `:default` by default
    * `:env` - variables to add to the VM's environment, as for `System.cmd/3`. A value that is
      `nil` or empty removes the variable
    * `:cd` - the program's working folder
    * `:max_memory` - how many bytes the program's heap and its threads' stacks may take
    * `:max_open_files` - how many descriptors the program may have
    * `:idle_timeout` - how many milliseconds after its last process the program is stopped;
      `:infinity` by default, or 1000 if the group's name is a reference
    * `:kill_timeout` - the program is killed if code of a process still runs so many milliseconds
      after that process has ended; `:infinity` by default
  """

  @type option ::
          {:library, module}
          | {:group, term}
          | {:env, Enumerable.t()}
          | {:cd, Path.t()}
          | {:max_memory | :max_open_files, pos_integer | :infinity}
          | {:idle_timeout | :kill_timeout, timeout}

  @doc "Returns a specification to start the group under a supervisor."
  @spec child_spec([option]) :: Supervisor.child_spec()
  def child_spec(options) do
    id = {__MODULE__, Keyword.fetch!(options, :library), Keyword.get(options, :group, :default)}
    # The stop of a program bounds its own time.
    %{id: id, start: {__MODULE__, :start_link, [options]}, shutdown: :infinity}
  end

  @doc """
  Starts a process, linked to the caller, that gives the group its options while it lives.

  The process outlives a crash of the program, and its own end stops the program as `stop/2` does.
  The error is `{:already_started, pid}` if the group has such a process, and
  `{:already_running, {:port, group}}` if its program already runs without these options. A wrong
  option raises `ArgumentError`.
  """
  @spec start_link([option]) :: GenServer.on_start()
  def start_link(options) do
    {library, options} = Keyword.pop!(options, :library)
    {group, options} = Keyword.pop(options, :group, :default)

    case :erl_bridge_port_group.start_link(library, group, Enum.map(options, &option/1)) do
      {:error, {misuse, _} = reason} when misuse in [:bad_option, :unknown_option] ->
        raise ArgumentError, ErlBridge.format_error(reason)

      result ->
        result
    end
  end

  @doc """
  Stops the group's program, if one runs, and returns when it has ended.

  Its processes are shut down, the newest first, within the application's `:stop_timeout`. They exit
  with `{:host_down, :shutdown}`, so their supervisors start them again. The next start in the group
  waits for this program's end, and then runs a new one.
  """
  @spec stop(module, term) :: :ok
  defdelegate stop(library, group \\ :default), to: :erl_bridge_port_group

  @doc "Like `stop/2`, and then waits up to five seconds until a new program is ready."
  @spec restart(module, term) :: :ok | {:error, {:host_down, term}}
  defdelegate restart(library, group \\ :default), to: :erl_bridge_port_group

  defp option({:env, env}) when is_list(env) or is_map(env), do: {:env, Enum.map(env, &unset/1)}
  defp option(option), do: option

  defp unset({name, nil}), do: {name, false}
  defp unset(variable), do: variable
end
