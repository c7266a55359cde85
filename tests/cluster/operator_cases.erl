%% What operators and their tools ask of any node, and peers that are not BEAMs.
-module(operator_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

%% What `ei' offers: no spawn, no aliases, and no monitors by name.
-define(EI_FLAGS, 16#407074F9C).

%% erl_call is a program built on `ei_rpc'.
erl_call_runs_an_exported_function_and_is_refused_any_other() ->
    #{node := Node, port := Port} = rust(),
    Call = fun(Options, Function) ->
        Caller = "caller" ++ integer_to_list(erlang:unique_integer([positive])),
        Program = cluster:run(["erl_call", "-c", erlang:get_cookie(), "-h", Caller | Options] ++ ["-a", Function], []),
        ?assertEqual(0, status(Program), binary_to_list(cluster:output(Program))),
        cluster:output(Program)
    end,
    Named = ["-name", Node],
    ?assertEqual(<<"{a, 1}">>, Call(Named, "probe echo [{a, 1}]")),
    ?assertEqual(<<"7">>, Call(["-fetch_stdout" | Named], "probe echo [7]")),
    ?assertEqual(<<"7">>, Call(["-address", "127.0.0.1:" ++ integer_to_list(Port)], "probe echo [7]")),
    ?assertEqual(<<"{badrpc, {'EXIT', boom}}">>, Call(Named, "probe fail [boom]")),
    ?assertMatch(<<"{badrpc, {'EXIT', {undef, ", _/binary>>, Call(Named, "erlang halt []")).

the_module_rpc_works_through_rex() ->
    #{node := Node} = rust(),
    ?assertEqual(hi, rpc:block_call(Node, probe, echo, [hi])),
    ?assertEqual({badrpc, {'EXIT', boom}}, rpc:block_call(Node, probe, fail, [boom], 5000)),
    ?assertMatch({badrpc, {'EXIT', {{panic, _}, [_ | _]}}}, rpc:block_call(Node, probe, crash, [])),
    ?assertMatch({badrpc, {'EXIT', {undef, [{os, getpid, [], _}]}}}, rpc:block_call(Node, os, getpid, [])),
    ?assertEqual({badrpc, {'EXIT', badarg}}, call({rex, Node}, nonsense)),
    cast({rex, Node}, {cast, probe, hold_worker, [self(), 0], group_leader()}),
    ?NEXT(holding),
    ?assertEqual({[Node], []}, rpc:sbcast([Node], probe, {'$gen_call', {self(), tag}, incr})),
    ?NEXT({tag, 1}),
    ?assertEqual({[], [Node]}, rpc:sbcast([Node], absent, hello)),
    ?assertEqual({[], [Node]}, rpc:multi_server_call([Node], absent, hello)),
    Lab = remote(Node, #{}),
    {rex, Node} ! {self(), {send, Lab, hello}},
    Me = self(),
    ?NEXT({info, probe, {Me, hello}}).

a_long_block_call_delays_no_other_and_is_answered_if_its_process_is_killed() ->
    #{node := Node} = rust(),
    Long = gen_server:send_request({rex, Node}, {block_call, probe, sleep, [60000], group_leader()}),
    ?assertEqual(hi, rpc:block_call(Node, probe, echo, [hi], 5000)),
    [Pid] = [Pid || Pid <- erpc:call(Node, erlang, processes, []), rpc:pinfo(Pid, label) =:= {label, sleep}],
    exit(Pid, kill),
    ?assertEqual({reply, {badrpc, {'EXIT', killed}}}, gen_server:wait_response(Long, 5000)).

the_node_describes_itself_while_every_worker_is_stuck() ->
    #{node := Node} = rust(),
    Probe = call({probe, Node}, self),
    Ended = spawn(Node, erlang, node, []),
    down(monitor(process, Ended)),
    cluster:hold_workers(Node),
    Ask = fun(Function, Args) -> erpc:call(Node, erlang, Function, Args, 5000) end,
    ?assertEqual([Node, [], [node()], [Node]], [Ask(node, []), Ask(nodes, []), Ask(nodes, [connected]), Ask(nodes, [this])]),
    ?assertMatch([{total, Bytes}] when Bytes > 1000000, Ask(memory, [])),
    ?assertError({exception, notsup, _}, Ask(memory, [ets])),
    ?assertEqual([], [Probe, Ask(whereis, [root])] -- Ask(processes, [])),
    ?assertEqual([], [probe, root, rex] -- Ask(registered, [])),
    ?assertEqual([Probe, undefined], [Ask(whereis, [Name]) || Name <- [probe, absent]]),
    ?assertEqual([true, false], [Ask(is_process_alive, [Pid]) || Pid <- [Probe, Ended]]),
    ?assertMatch([{registered_name, probe}, {label, _}, {message_queue_len, 0} | _], rpc:pinfo(Probe)),
    ?assertEqual([{links, [Ask(whereis, [root])]}, {trap_exit, false}], Ask(process_info, [Probe, [links, trap_exit]])),
    ?assertEqual(undefined, Ask(process_info, [Ended])),
    [?assertError({exception, badarg, _}, Ask(process_info, Args)) || Args <- [[self()], [Probe, heap_size]]],
    ?assertError({exception, undef, _}, Ask(statistics, [reductions])).

a_peer_is_sent_only_what_it_has_negotiated() ->
    #{node := Node} = Rust = rust(),
    {Socket, Pid} = scripted:connect(Rust, name(ei), ?EI_FLAGS),
    eventually(fun() -> lists:member(node(Pid), task(Node, nodes, [])) end),
    only_the_message_arrives(Node, Pid, fun() -> Socket end).

what_waited_for_the_handshake_is_sent_only_if_negotiated() ->
    #{node := Node} = rust(),
    Peer = name(ei),
    {Listener, Name} = {scripted:listen(Peer), atom_to_binary(Peer)},
    only_the_message_arrives(Node, scripted:pid(Peer, 1), fun() ->
        Socket = scripted:accept(Listener),
        [scripted:write(Socket, Bytes) || Bytes <- [<<"sok">>, <<"N", ?EI_FLAGS:64, 1:32, 77:32, (byte_size(Name)):16, Name/binary>>]],
        <<"r", Challenge:32, _/binary>> = scripted:read(Socket),
        scripted:write(Socket, <<"a", (erlang:md5([atom_to_list(erlang:get_cookie()), integer_to_list(Challenge)]))/binary>>),
        Socket
    end).

%% As on a BEAM, a monitor of such a peer's process fires when the connection is lost.
only_the_message_arrives(Node, Pid, Connect) ->
    Probe = remote(Node, #{}),
    Ref = call(Probe, {monitor, Pid}),
    Erpc = gen_server:send_request(lab(Node), {erpc, node(Pid), erlang, node, {}}),
    ok = call(Probe, {send, Pid, first}),
    Socket = Connect(),
    ?assertEqual({reply, {error, <<"the function's process ended with notsup">>}}, gen_server:wait_response(Erpc, 5000)),
    ok = call(Probe, {send, Pid, last}),
    ?assertEqual([[{2, '', Pid}, first], [{2, '', Pid}, last]], [scripted:recv(Socket), scripted:recv(Socket)]),
    ok = gen_tcp:close(Socket),
    ?NEXT({info, probe, {'DOWN', Ref, process, Pid, noconnection}}).

%% The C-node would wait 5 s for the silent peer to format each of its three events.
a_silent_peer_delays_no_log_event_of_another() ->
    #{node := Node} = Rust = rust(),
    {Socket, Pid} = scripted:connect(Rust),
    [scripted:send(Socket, [{6, Pid, '', logger_proxy}, {log, error, "stuck", #{pid => Pid}}]) || _ <- [1, 2, 3]],
    [{29, _, _, _, _, _}, _] = scripted:recv(Socket),
    {logger_proxy, Node} ! {log, error, "passed", #{pid => self(), time => 0}},
    logged(Rust, "passed"),
    ?assertEqual(nomatch, string:find(cluster:output(Rust), "stuck")).
