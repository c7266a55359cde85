{:ok, _} = Application.ensure_all_started(:logger)

# The C-node needs this. Done later, it would change the pids that the compiler of the tests holds.
if System.get_env("ERL_EPMD_PORT") && not Node.alive?() do
  {:ok, _} = :net_kernel.start(:"mix#{System.pid()}@127.0.0.1", %{name_domain: :longnames})
end

ExUnit.start(capture_log: true, assert_receive_timeout: 5000)
