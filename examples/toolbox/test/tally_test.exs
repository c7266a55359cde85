defmodule TallyTest do
  use ExUnit.Case
  alias Toolbox.Tally

  defp child(tally, id),
    do: tally |> Supervisor.which_children() |> List.keyfind(id, 0) |> elem(1)

  defp connect(tally) do
    port = Tally.Listener.port(child(tally, :listener))

    {:ok, socket} =
      :gen_tcp.connect({127, 0, 0, 1}, port, [:binary, packet: :line, active: false])

    socket
  end

  defp say(socket, line) do
    :ok = :gen_tcp.send(socket, line <> "\n")
    :gen_tcp.recv(socket, 0, 5000)
  end

  # Returns a connection that is still open.
  defp assert_connections_fail_alone(tally) do
    first = connect(tally)
    assert say(first, "5") == {:ok, "5\n"}
    [{_, pid, :worker, _}] = DynamicSupervisor.which_children(child(tally, :connections))
    monitor = Process.monitor(pid)

    second = connect(tally)
    assert say(second, "1") == {:ok, "1\n"}
    assert say(first, "five") == {:error, :closed}
    assert_receive {:DOWN, ^monitor, _, _, {:rust_error, ["invalid digit found in string"]}}

    ErlBridge.Test.kill_child(tally, :listener)
    assert say(second, "2") == {:ok, "3\n"}
    assert say(connect(tally), "7") == {:ok, "7\n"}
    second
  end

  for placement <- [:nif, :port] do
    test "each connection is a child that fails alone, in the placement #{placement}" do
      socket =
        assert_connections_fail_alone(start_supervised!({Tally, placement: unquote(placement)}))

      stop_supervised!(Tally)
      assert :gen_tcp.recv(socket, 0, 5000) == {:error, :closed}
    end
  end

  test "the program runs the same server as a C-node, until SIGTERM" do
    {_, 0} = System.cmd("epmd", ["-daemon"])
    {:ok, _} = :net_kernel.start(:"test#{System.pid()}@127.0.0.1", %{dist_listen: false})
    on_exit(&Node.stop/0)

    node = :"tally#{System.pid()}@127.0.0.1"
    program = start_program(node)
    socket = assert_connections_fail_alone(:erpc.call(node, :erlang, :whereis, [:tally]))

    Port.command(program, "stop\n")
    assert :gen_tcp.recv(socket, 0, 5000) == {:error, :closed}
    assert_receive {^program, {:exit_status, 0}}
  end

  # The shell sends the program SIGTERM when it reads a line, or when this test ends.
  defp start_program(node) do
    script = ~S[exec 3<&0; { read -r _ <&3; kill $$; } >/dev/null 2>&1 & exec "$@" 2>&1]
    command = [Application.app_dir(:toolbox, "priv/toolbox"), "node", "--name", "#{node}"]
    env = [{~c"ERL_BRIDGE_COOKIE", ~c"#{Node.get_cookie()}"}, {~c"ERL_BRIDGE_LOG", ~c"info"}]
    options = [:binary, :exit_status, line: 500, args: ["-c", script, "sh" | command], env: env]
    await_ready(Port.open({:spawn_executable, "/bin/sh"}, options))
  end

  defp await_ready(program) do
    assert_receive {^program, {:data, {:eol, line}}}
    if line =~ "is ready", do: program, else: await_ready(program)
  end
end
