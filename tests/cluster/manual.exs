# What docs/c-node.md has its reader type into iex. The shell ends the program with this VM.
script = ~S[exec 3<&0; { read -r _ <&3; kill -9 -$$; } >/dev/null 2>&1 & exec "$@" 2>&1]
command = System.argv() ++ ~w(node --name rust@localhost --connect shop)
args = ["-c", script, "sh" | command]
env = [{~c"ERL_BRIDGE_LOG", ~c"info"}]
port = Port.open({:spawn_executable, "/bin/sh"}, [:binary, line: 200, args: args, env: env])

for expected <- ["connected to shop@localhost", "listens on", "rust@localhost is ready"] do
  receive do
    {^port, {:data, {:eol, line}}} -> line =~ expected or raise "the program printed: #{line}"
  after
    10_000 -> raise "the program did not print #{inspect(expected)}"
  end
end

[rust] = Node.list(:hidden)
5 = GenServer.call({:counter, rust}, {:add, 5})
"HELLO" = :erpc.call(rust, :demo, :shout, ["hello"])
[{:counter, _pid, :worker, _}] = Supervisor.which_children({:root, rust})

true = :erpc.call(rust, :demo, :elixir_version, [node()]) == System.version()

IO.puts("docs/c-node.md: passed")
