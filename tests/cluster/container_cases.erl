%% The program in a release or a container: its cookie, its hosts and its stderr.
-module(container_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

the_first_source_of_a_cookie_is_used_and_named_when_it_is_refused() ->
    Home = cluster:folder(),
    File = filename:join(Home, ".erlang.cookie"),
    ok = file:write_file(File, "s3cret"),
    Env = fun(Own, Release) -> [{"HOME", Home}, {"ERL_BRIDGE_COOKIE", Own}, {"RELEASE_COOKIE", Release}] end,
    Right = atom_to_list(erlang:get_cookie()),
    rust(#{args => ["--connect", node()], env => Env(false, Right)}),
    [begin
         Sentence = ["has a different cookie.*this node's is from ", Source],
         Dialling = cluster:program(["node", "--name", name(rust), "--connect", node() | Args], Variables),
         ?assertEqual(1, status(Dialling)),
         #{node := Node} = Dialled = rust(#{args => Args, env => Variables}),
         ?assertEqual(pang, net_adm:ping(Node)),
         [logged(Program, Sentence) || Program <- [Dialling, Dialled]],
         [?assertEqual(nomatch, string:find(cluster:output(Program), "s3cret")) || Program <- [Dialling, Dialled]]
     end || {Args, Variables, Source} <- [{["--cookie-file", File], Env(Right, Right), "the cookie file " ++ File},
                                          {[], Env("s3cret", Right), "ERL_BRIDGE_COOKIE"},
                                          {[], Env(false, "s3cret"), "RELEASE_COOKIE"},
                                          {[], Env(false, false), "the cookie file " ++ File}]].

a_cookie_that_is_given_in_place_of_its_file_is_not_printed() ->
    Program = cluster:program(["node", "--name", name(rust), "--cookie-file", "s3cret"], [{"RELEASE_COOKIE", "s3cret"}]),
    ?assertEqual(1, status(Program)),
    ?assertEqual(nomatch, string:find(cluster:output(Program), "s3cret")).

a_host_that_gets_its_address_later_is_joined_then() ->
    with_hosts(fun(Hosts, Under) ->
        #{node := Node} = beam(#{node => cluster:name(beam, "late.test"), under => Under}),
        Rust = rust(#{args => ["--connect", Node], under => Under}),
        logged(Rust, "\"late.test\" cannot be resolved.*; it will be dialled again"),
        ok = file:write_file(Hosts, "127.0.0.1 late.test\n", [append]),
        logged(Rust, ["connected to ", atom_to_list(Node)])
    end).

loopback_under_a_name_that_others_would_dial_gets_a_warning() ->
    logged(rust(#{node => cluster:name(rust, "web1"), args => ["--bind", "127.0.0.1"]}), "WARN.*@web1 listens on the loopback address"),
    ?assertEqual(nomatch, string:find(cluster:output(rust()), "WARN")).

%% Its stderr is a pipe whose reader is stopped.
a_blocked_stderr_stalls_nothing_and_what_is_dropped_is_counted() ->
    {#{node := Node}, Reader} = with_stopped_reader(name(rust)),
    fill_log(Node, 3000),
    ?assertEqual(pong, on(beam(), fun() -> net_adm:ping(Node) end)),
    ?assertEqual(1, call({probe, Node}, incr)),
    signal(Reader, "CONT"),
    logged(Reader, "WARN erl_bridge: \\d+ log lines were dropped").

a_blocked_stderr_keeps_neither_a_signal_nor_a_failure_from_ending_the_program() ->
    [begin
         {#{node := Node} = Rust, _} = with_stopped_reader(name(rust)),
         fill_log(Node, 100),
         End(Rust),
         ?assertEqual(Status, status(Rust))
     end || {End, Status} <- [{fun(Rust) -> signal(Rust, "TERM") end, 0},
                              {fun(#{node := Node}) -> gen_server:stop({root, Node}) end, 1}]].

with_stopped_reader(Node) ->
    Pipe = filename:join(cluster:folder(), "stderr"),
    "" = os:cmd("mkfifo " ++ Pipe),
    Reader = cluster:run(["grep", "--line-buffered", "is ready\\|dropped", Pipe], []),
    Rust = cluster:program(["sh", "-c", "exec \"$@\" 2>" ++ Pipe, "sh"], ["node", "--name", Node], []),
    logged(Reader, "is ready"),
    signal(Reader, "STOP"),
    {Rust#{node => Node}, Reader}.

fill_log(Node, Lines) -> task(Node, fill_log, [Lines, 2000]).

%% The command `Under' runs a program for which the file `Hosts' is the only source of addresses.
with_hosts(Test) ->
    Folder = cluster:folder(),
    [Hosts, Sources] = [filename:join(Folder, File) || File <- ["hosts", "nsswitch.conf"]],
    ok = file:write_file(Hosts, "127.0.0.1 localhost\n"),
    ok = file:write_file(Sources, "hosts: files\n"),
    Script = lists:concat(["mount --bind ", Hosts, " /etc/hosts && mount --bind ", Sources, " /etc/nsswitch.conf && exec \"$@\""]),
    Under = ["unshare", "--map-root-user", "--mount", "sh", "-c", Script, "sh"],
    case status(cluster:run(Under ++ ["true"], [])) of
        0 -> Test(Hosts, Under);
        _ -> io:format("NOT RUN: the case of a late host, as this machine gives no mount namespace~n")
    end.
