%% The program as its operator meets it: options, sentences, signals and the log.
-module(program_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

help_and_version_are_printed() ->
    ?assertMatch({0, <<"Usage: probe node --name NAME", _/binary>>}, run(["--help"], [])),
    ?assertMatch({0, <<"Usage: ", _/binary>>}, run(["node", "-h"], [])),
    ?assertMatch({0, <<"probe 0.1.0 (erl-bridge ", _/binary>>}, run(["--version"], [])).

a_wrong_command_line_gets_one_sentence_and_status_2() ->
    [says(2, Args, [], Sentence ++ ".*; see `probe --help`")
     || {Args, Sentence} <- [{[], "the command `node` is missing"},
                             {["node"], "--name is missing"},
                             {["node", "--nmae", "a"], "invalid option '--nmae'"},
                             {["node", "--name", "a", "--port", "70000"], "--port cannot be \"70000\""},
                             {["node", "--name", "a", "--bind", "here"], "--bind cannot be \"here\""},
                             {["node", "--name", "a", "--no-epmd"], "--no-epmd needs --port"},
                             {["node", "--name", "a", "--tls-key", "k"], "--tls-ca, --tls-cert and --tls-key go together"},
                             {["node", "--name", "a", "--cookie", "s3cret"], "anyone can read a cookie in an argument"}]].

each_mistake_gets_one_sentence_and_status_1() ->
    #{node := Taken, port := Port} = rust(),
    [Me, Name] = [atom_to_list(node()), name(rust)],
    Long = lists:duplicate(64, $a) ++ ".invalid",
    [says(1, ["node", "--name" | Args], Env, Sentence)
     || {Args, Env, Sentence} <- [
            {[Name, "--connect", Me], [{"ERL_BRIDGE_COOKIE", "s3cret"}], Me ++ " has a different cookie"},
            {[Taken], [], "the name rust\\w+ is taken by another node"},
            {[Name], [{"ERL_EPMD_PORT", integer_to_list(free_port())}], "no EPMD answers on port \\d+"},
            {[Name], [{"ERL_EPMD_PORT", "epmd"}], "ERL_EPMD_PORT is \"epmd\", which is not a port"},
            %% A label of over 63 characters is refused with no question to a name server.
            {["a@" ++ Long], [], "the host name \"a+.invalid\" cannot be resolved"},
            {["a@localhost", "--connect", Me], [], "long and short names cannot be mixed"},
            {[Name, "--connect", "a@localhost"], [], "long and short names cannot be mixed"},
            {["a b@localhost"], [], "\"a b@localhost\" is not a node name"},
            {[Name, "--port", Port], [], "cannot listen on 127.0.0.1:\\d+"},
            {[Name, "--cookie-file", "absent"], [], "cannot read the cookie file absent"},
            {[Name], [{"ERL_BRIDGE_COOKIE", false}, {"XDG_CONFIG_HOME", false}, {"HOME", cluster:folder()}], "there is no cookie"},
            {[Name], [{"ERL_BRIDGE_LOG", "loud"}], "ERL_BRIDGE_LOG is \"loud\": use off, "}]].

the_cookie_comes_from_a_file_or_from_where_otp_keeps_it() ->
    [begin
         Home = cluster:folder(),
         File = filename:join(Home, Path),
         ok = filelib:ensure_dir(File),
         ok = file:write_file(File, [atom_to_list(erlang:get_cookie()), "\r\n"]),
         Env = [{"HOME", Home}, {"XDG_CONFIG_HOME", false}, {"ERL_BRIDGE_COOKIE", Variable}],
         #{node := Node} = rust(#{args => [Arg || Variable =/= false, Arg <- ["--cookie-file", File]], env => Env}),
         ?assertEqual(pong, net_adm:ping(Node))
     end || {Path, Variable} <- [{".erlang.cookie", false}, {".config/erlang/.erlang.cookie", false}, {"secret", "overridden"}]].

%% A label of over 63 characters is refused with no question to a name server.
a_host_to_join_that_does_not_resolve_is_a_node_that_is_down() ->
    #{node := Node} = Rust = rust(#{args => ["--connect", "a@" ++ lists:duplicate(64, $a) ++ ".invalid"]}),
    logged(Rust, "WARN.* the host name \"a+.invalid\" cannot be resolved.*; it will be dialled again"),
    ?assertEqual(pong, net_adm:ping(Node)).

a_space_that_makes_the_cookie_differ_is_pointed_out() ->
    Env = [{"ERL_BRIDGE_COOKIE", atom_to_list(erlang:get_cookie()) ++ " "}],
    {1, Output} = run(["node", "--name", name(rust), "--connect", node()], Env),
    ?assertMatch({match, _}, re:run(Output, "ERL_BRIDGE_COOKIE starts or ends with a space.*\n.* has a different cookie"), Output).

the_cookie_is_not_in_the_fullest_log() ->
    [Good, Bad] = [rust(#{env => [{"ERL_BRIDGE_LOG", "trace"} | Env]}) || Env <- [[], [{"ERL_BRIDGE_COOKIE", "s3cret"}]]],
    ?assertEqual([pong, pang], [net_adm:ping(Node) || #{node := Node} <- [Good, Bad]]),
    {error, _} = task(map_get(node, Good), connect, [map_get(node, Bad)]),
    [begin
         logged(Program, "WARN.* has a different cookie"),
         ?assertEqual(nomatch, binary:match(cluster:output(Program), [<<"s3cret">>, atom_to_binary(erlang:get_cookie())]))
     end || Program <- [Good, Bad]].

the_log_can_be_turned_off() ->
    Node = name(rust),
    Program = cluster:program(["node", "--name", Node], [{"ERL_BRIDGE_LOG", "off"}]),
    eventually(fun() -> element(1, gen_server:multi_call([Node], probe, incr)) =/= [] end),
    ?assertExit({{{panic, _}, _}, _}, call({probe, Node}, panic)),
    signal(Program, "TERM"),
    ?assertEqual({0, <<>>}, {status(Program), cluster:output(Program)}).

sigterm_and_sigint_stop_the_children_in_order_before_the_node_leaves() ->
    [begin
         #{node := Node} = Rust = rust(),
         Root = monitor(process, {root, Node}),
         [remote(Node, #{tag => Tag, trap => true, terminate_ms => Ms}) || {Tag, Ms} <- [{first, 0}, {second, 100}]],
         monitor_node(Node, true),
         signal(Rust, Signal),
         ?NEXT({terminated, second, shutdown}),
         ?NEXT({terminated, first, shutdown}),
         ?NEXT({'DOWN', Root, process, _, shutdown}),
         ?NEXT({nodedown, Node}),
         ?assertEqual(0, status(Rust))
     end || Signal <- ["TERM", "INT"]].

a_signal_during_the_start_waits_for_it_and_then_stops_the_tree() ->
    File = filename:join(cluster:folder(), "arg"),
    ok = file:write_file(File, term_to_binary(#{observer => self(), trap => true, init => {ask, self()}})),
    Rust = cluster:program(["node", "--name", name(rust)], [{"PROBE_ARG_FILE", File}]),
    ?NEXT({'$gen_call', From, {may_start, probe}}),
    signal(Rust, "TERM"),
    logged(Rust, "shutting down on SIGTERM"),
    gen_server:reply(From, ok),
    ?NEXT({started, probe, _}),
    ?NEXT({terminated, probe, shutdown}),
    ?assertEqual(0, status(Rust)).

a_signal_ends_it_while_every_worker_is_stuck() ->
    #{node := Node} = Rust = rust(),
    ok = supervisor:terminate_child({root, Node}, probe),
    cluster:hold_workers(Node),
    signal(Rust, "TERM"),
    ?assertEqual(0, status(Rust)).

a_second_signal_cuts_a_slow_shutdown_short() ->
    #{node := Node} = Rust = rust(),
    Slow = #{id => slow, start => {probe, start_link, [#{trap => true, terminate_ms => 60000}]}, shutdown => infinity},
    {ok, _} = supervisor:start_child({root, Node}, Slow),
    remote(Node, #{trap => true}),
    signal(Rust, "INT"),
    ?NEXT({terminated, probe, shutdown}),
    signal(Rust, "INT"),
    ?assertEqual(1, status(Rust)),
    logged(Rust, "probe: a second signal cut the shutdown short").

it_fails_when_its_root_exits() ->
    #{node := Node} = Rust = rust(),
    ok = gen_server:stop({root, Node}, {shutdown, asked}, 5000),
    ?assertEqual(1, status(Rust)),
    logged(Rust, "probe: the root process exited with {shutdown,asked}").

run(Args, Env) ->
    Program = cluster:program(Args, Env),
    Status = status(Program),
    {Status, cluster:output(Program)}.

says(Status, Args, Env, Sentence) ->
    {Code, Output} = run(Args, Env),
    Matches = re:run(Output, ["^probe: ", Sentence, ".*\n$"], [{capture, none}, dollar_endonly]),
    ?assertEqual({Status, match, nomatch}, {Code, Matches, string:find(Output, "s3cret")}, binary_to_list(Output)).
