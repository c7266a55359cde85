defmodule :probe_native do
  use ErlBridge.Library, otp_app: :erl_bridge, crate: "probe", path: "../tests/probe"
end

defmodule Probe do
  @moduledoc "The probe crate in every placement."
  import ExUnit.Assertions

  @doc "A name for each placement's copy of a suite."
  def suites(base) do
    for placement <- [:nif, :port, :node],
        do: {Module.concat(base, Macro.camelize("#{placement}")), placement}
  end

  def options(:stock), do: []
  def options(:node), do: [placement: {:node, c_node()}]
  def options(placement), do: [placement: placement]

  @doc "The `from` of a call with this request, such as the task `ask` makes."
  def asked(tag) do
    assert_receive {:"$gen_call", from, ^tag}
    from
  end

  def eventually(check) do
    assert Enum.any?(1..500, fn _ -> check.() or Process.sleep(10) != :ok end)
  end

  # It is started once, and ends with this VM.
  defp c_node do
    assert System.get_env("ERL_EPMD_PORT"),
           "a C-node needs an EPMD: ../scripts/with-epmd mix test"

    Agent.start(&start_c_node/0, name: __MODULE__)
    Agent.get(__MODULE__, & &1)
  end

  defp start_c_node do
    node = :"probe#{System.pid()}@127.0.0.1"
    program = Application.app_dir(:erl_bridge, "priv/probe")
    until_closed = ~S("$@" </dev/null >&2 & read -r _; kill -9 $!)

    Port.open({:spawn_executable, "/bin/sh"},
      args: ["-c", until_closed, "sh", program | ~w(node --name #{node} --bind 127.0.0.1)],
      env: [{~c"ERL_BRIDGE_COOKIE", to_charlist(Node.get_cookie())}]
    )

    eventually(fn -> Node.ping(node) == :pong end)
    node
  end
end
