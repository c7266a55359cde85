Code.require_file("probe_helper.exs", __DIR__)

defmodule ErlBridge.PortGroupTest do
  use ExUnit.Case, async: true

  test "a group in a tree gives its programs their options, and restarts by name" do
    group = make_ref()
    env = %{"GREETING" => "hello", "HOME" => nil}
    start_supervised!({ErlBridge.PortGroup, library: :probe_native, group: group, env: env})
    {:ok, server} = ErlBridge.start({:probe_native, :probe}, %{}, placement: {:port, group})
    environment = File.read!("/proc/#{GenServer.call(server, :os_pid)}/environ")
    variables = String.split(environment, "\0")
    assert Enum.filter(variables, &(&1 =~ ~r/^(GREETING|HOME)=/)) == ["GREETING=hello"]

    monitor = Process.monitor(server)
    assert ErlBridge.PortGroup.restart(:probe_native, group) == :ok
    assert_receive {:DOWN, ^monitor, :process, _, {:host_down, :shutdown}}
  end

  test "a wrong option raises" do
    assert_raise ArgumentError, ~r/max_memory takes a number of bytes/, fn ->
      ErlBridge.PortGroup.start_link(library: :probe_native, max_memory: 512)
    end
  end
end
