%% Starts the probe's program and real BEAM nodes on loopback. All of them end with the caller.
-module(cluster).
-export([rust/0, rust/1, program/2, program/3, run/2, logged/2, output/1, signal/2, status/1, status/2, is_running/1, kill/1]).
-export([beam/0, beam/1, on/2, halt/1, epmd/1, name/1, name/2, free_port/0, folder/0]).
-export([remote/2, lab/1, task/3, hold_workers/1, proc_status/2, attempt/1]).

%% A wait looks so many times, five milliseconds apart.
-define(TRIES, 2000).

%%% The program

rust() -> rust(#{}).

%% A C-node whose tree is up, and which nobody has dialled yet. Options: `node', `args', `env', and
%% `under', a command that runs it.
rust(Options) ->
    Node = maps:get(node, Options, name(rust)),
    Args = ["node", "--name", Node | maps:get(args, Options, [])],
    Program = program(maps:get(under, Options, []), Args, maps:get(env, Options, [])),
    [Port] = logged(Program, "listens on .*:(\\d+)\n"),
    logged(Program, "is ready"),
    Program#{node => Node, port => binary_to_integer(Port)}.

program(Args, Env) -> program([], Args, Env).

program(Under, Args, Env) ->
    Defaults = #{"ERL_BRIDGE_COOKIE" => atom_to_list(erlang:get_cookie()), "ERL_BRIDGE_LOG" => "info",
                 "RELEASE_COOKIE" => false},
    run(Under ++ [subject:program() | Args], maps:to_list(maps:merge(Defaults, maps:from_list(Env)))).

%% An EPMD of the caller's own.
epmd(Port) ->
    Epmd = run(["epmd", "-port", Port], []),
    contract:eventually(fun() ->
        case gen_tcp:connect({127, 0, 0, 1}, Port, []) of
            {ok, Socket} -> ok =:= gen_tcp:close(Socket);
            {error, _} -> false
        end
    end),
    Epmd.

%% The shell becomes the program, and leaves a watcher that ends their group when the port closes.
run(Command, Env) ->
    Script = "exec 3<&0; { read -r _ <&3; kill -9 -$$; } >/dev/null 2>&1 & exec \"$@\" </dev/null 3<&-",
    Options = [{args, ["-c", Script, "sh" | words(Command)]}, {env, Env}],
    Caller = self(),
    Owner = spawn(fun() ->
        monitor(process, Caller),
        Port = open_port({spawn_executable, "/bin/sh"}, [binary, exit_status, stderr_to_stdout | Options]),
        Caller ! {self(), erlang:port_info(Port, os_pid)},
        own(<<>>, running)
    end),
    receive
        {Owner, {os_pid, OsPid}} -> #{owner => Owner, os_pid => OsPid};
        {Owner, undefined} -> #{owner => Owner}
    end.

words(Command) -> [lists:concat([Word]) || Word <- Command].

own(Output, Status) ->
    receive
        {_, {data, More}} -> own(<<Output/binary, More/binary>>, Status);
        {_, {exit_status, Code}} -> own(Output, Code);
        {'$gen_call', From, look} -> gen_server:reply(From, {Output, Status}), own(Output, Status);
        {'DOWN', _, _, _, _} -> ok
    end.

await(#{owner := Owner}, Check) -> await(Owner, Check, ?TRIES).

await(Owner, Check, Tries) ->
    Seen = gen_server:call(Owner, look),
    case Check(Seen) of
        false when Tries =:= 0 -> io:format("The program printed:~n~ts", [element(1, Seen)]), error({gave_up, element(2, Seen)});
        false -> timer:sleep(5), await(Owner, Check, Tries - 1);
        Result -> Result
    end.

%% What it has written to stdout and stderr so far.
output(Program) -> await(Program, fun({Output, _}) -> Output end).

%% Waits until the output matches, and returns the pattern's groups.
logged(Program, Pattern) ->
    await(Program, fun({Output, _}) ->
        case re:run(Output, Pattern, [unicode, {capture, all_but_first, binary}]) of
            {match, Groups} -> Groups;
            nomatch -> false
        end
    end).

%% Waits for the exit status.
status(Program) -> status(Program, 1).

%% Waits so many times as long.
status(#{owner := Owner}, Times) -> await(Owner, fun({_, Status}) -> Status =/= running andalso Status end, Times * ?TRIES).

is_running(#{owner := Owner}) -> element(2, gen_server:call(Owner, look)) =:= running.

signal(#{os_pid := OsPid}, Signal) -> "" = os:cmd(lists:concat(["kill -s ", Signal, " ", OsPid])), ok.

kill(Program) -> signal(Program, "KILL"), 137 = status(Program), ok.

%% A number from Linux's account of a process, such as "Threads" or "VmRSS" (in kB).
proc_status(OsPid, Field) ->
    {ok, Text} = file:read_file(lists:concat(["/proc/", OsPid, "/status"])),
    {match, [Number]} = re:run(Text, ["\n", Field, ":\\s*(\\d+)"], [{capture, all_but_first, binary}]),
    binary_to_integer(Number).

%%% On a C-node

%% A new probe under the node's root. It reports to the caller, and is not restarted.
remote(Node, Arg) ->
    Pid = add(Node, probe, Arg#{observer => self()}),
    {started, _, Pid} = contract:next(),
    Pid.

lab(Node) -> add(Node, lab, ok).

add(Node, Server, Arg) ->
    Spec = #{id => make_ref(), start => {Server, start_link, [Arg]}, restart => temporary},
    {ok, Pid} = supervisor:start_child({root, Node}, Spec),
    Pid.

task(Node, Name, Args) -> erpc:call(Node, probe, Name, Args, 15000).

%% Gives every worker thread a task that does not yield for a minute, with some to spare.
hold_workers(Node) ->
    [spawn(Node, probe, hold_worker, [self(), 60000]) || _ <- lists:seq(1, 2 * erlang:system_info(logical_processors) + 2)],
    [holding, holding] = [contract:next(), contract:next()].

%%% BEAM nodes

beam() -> beam(#{}).

%% A node that is driven through its stdin, and so is connected to nobody. Options as for `rust/1'.
beam(Options) ->
    [Name, Host] = string:split(atom_to_list(maps:get(node, Options, name(beam))), "@"),
    Args = ["-setcookie", erlang:get_cookie(), "-pa", filename:dirname(code:which(?MODULE)), "+S", "1", "+sbwt", "none",
            "-kernel", "logger_level", "none" | maps:get(args, Options, [])],
    Command = maps:get(under, Options, []) ++ [filename:join([code:root_dir(), "bin", "erl"])],
    {ok, Peer, Node} = peer:start(#{name => Name, host => Host, longnames => string:find(Host, ".") =/= nomatch,
                                    connection => standard_io, args => words(Args), exec => {"/usr/bin/env", words(Command)},
                                    env => maps:get(env, Options, []), shutdown => close, wait_boot => 30000}),
    Caller = self(),
    spawn(fun() -> monitor(process, Caller), receive _ -> exit(Peer, kill) end end),
    #{node => Node, peer => Peer}.

%% Runs `Fun' there, in a new process that traps exits.
on(#{peer := Peer}, Fun) ->
    peer:call(Peer, erlang, apply, [fun() -> process_flag(trap_exit, true), Fun() end, []], 50000).

%% Returns when its name is free again.
halt(#{peer := Peer, node := Node}) ->
    peer:cast(Peer, erlang, halt, []),
    [Name, _] = string:split(atom_to_list(Node), "@"),
    contract:eventually(fun() -> erl_epmd:port_please(Name, {127, 0, 0, 1}) =:= noport end).

name(Prefix) -> name(Prefix, "127.0.0.1").

name(Prefix, Host) -> list_to_atom(lists:concat([Prefix, erlang:unique_integer([positive]), "_", os:getpid(), "@", Host])).

attempt(Fun) -> try Fun() catch Class:Reason -> {Class, Reason} end.

free_port() ->
    {ok, Socket} = gen_tcp:listen(0, [{ip, loopback}]),
    {ok, Port} = inet:port(Socket),
    ok = gen_tcp:close(Socket),
    Port.

%% A new folder beside the compiled suites, which their runner removes.
folder() ->
    Folder = filename:join(filename:dirname(code:which(?MODULE)), integer_to_list(erlang:unique_integer([positive])) ++ "_" ++ os:getpid()),
    ok = file:make_dir(Folder),
    Folder.
