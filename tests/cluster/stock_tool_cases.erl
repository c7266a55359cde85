%% OTP's own tools on a C-node, beyond what the contract tries.
-module(stock_tool_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

calls_and_casts_reach_many_nodes_at_once() ->
    [#{node := A}, #{node := B}] = [rust(), rust()],
    Absent = name(absent),
    Sorted = fun({Replies, Bad}) -> {lists:sort(Replies), Bad} end,
    Each = fun(Reply) -> {lists:sort([{A, Reply}, {B, Reply}]), [Absent]} end,
    ?assertEqual(Each(1), Sorted(gen_server:multi_call([A, B, Absent], probe, incr))),
    ?assertEqual(Each(2), Sorted(gen_server:multi_call([A, B, Absent], probe, incr, 5000))),
    ?assertEqual({[hi, hi], [Absent]}, rpc:multicall([A, B, Absent], probe, echo, [hi])),
    ?assertEqual([{ok, hi}, {ok, hi}], erpc:multicall([A, B], probe, echo, [hi])),
    ok = erpc:multicast([A, B], probe, hold_worker, [self(), 0]),
    ?assertEqual([holding, holding], [next(), next()]).

sys_inspects_suspends_and_stops_a_server() ->
    #{node := Node} = rust(),
    Probe = remote(Node, #{}),
    ?assertEqual(#{count => 0}, sys:get_state({probe, Node})),
    ok = sys:suspend(Probe),
    Request = gen_server:send_request(Probe, incr),
    ?assertMatch({status, Probe, {module, gen_server}, [_, suspended | _]}, sys:get_status(Probe)),
    ?assertEqual(#{count => 0}, sys:get_state(Probe)),
    ok = sys:resume(Probe),
    ?assertEqual({reply, 1}, gen_server:wait_response(Request, 5000)),
    ok = gen_server:stop(Probe, {shutdown, asked}, 5000),
    ?NEXT({terminated, probe, {shutdown, asked}}).

%% Only one release runs here, so a script stands for the callers on both sides of the change.
the_state_is_wrapped_for_callers_from_otp_26_1_on() ->
    Rust = rust(),
    [begin
         {Socket, Pid} = scripted:connect(Rust),
         scripted:send(Socket, [{6, Pid, '', probe}, {system, {Pid, tag}, get_state}]),
         [{29, Id, Probe, _, _, _}, [Res, application, get_key, [stdlib, vsn]]] = scripted:recv(Socket),
         scripted:send(Socket, [{31, Id, Probe, 2, Pid}]),
         scripted:send(Socket, [{21, Pid, Probe, Id, {Res, return, {ok, Stdlib}}}]),
         ?assertEqual([{2, '', Pid}, {tag, Reply}], scripted:recv(Socket))
     end || {Stdlib, Reply} <- [{"5.0.2", #{count => 0}}, {"5.1", {ok, #{count => 0}}}, {"10.0", {ok, #{count => 0}}}]].

the_supervisor_module_stops_and_restarts_its_children() ->
    #{node := Node} = rust(),
    Root = {root, Node},
    ok = supervisor:terminate_child(Root, probe),
    ?assertMatch([{probe, undefined, worker, _}], supervisor:which_children(Root)),
    {ok, Pid} = supervisor:restart_child(Root, probe),
    ?assertEqual(Pid, call({probe, Node}, self)).

a_call_that_times_out_or_panics_fails_as_on_a_beam() ->
    #{node := Node} = rust(),
    ?assertError({erpc, timeout}, erpc:call(Node, probe, sleep, [200], 10)),
    ?assertEqual({badrpc, {'EXIT', boom}}, rpc:call(Node, probe, fail, [boom])),
    ?assertMatch({badrpc, {'EXIT', {{panic, <<"probe panicked">>}, [{probe, crash, _, _} | _]}}}, rpc:call(Node, probe, crash, [])),
    ok = erpc:call(Node, probe, sleep, [200]),
    quiet().

what_the_crate_does_not_export_is_undef() ->
    #{node := Node} = rust(),
    [begin
         ?assertError({exception, undef, [{M, F, A, _}]}, erpc:call(Node, M, F, A)),
         ?assertMatch({badrpc, {'EXIT', {undef, _}}}, rpc:call(Node, M, F, A)),
         Pid = spawn_link(Node, M, F, A),
         ?NEXT({'EXIT', Pid, {undef, [{M, F, A, _}]}})
     end || {M, F, A} <- [{erlang, halt, []}, {os, getpid, []}, {other, echo, [1]}, {probe, echo, [1, 2]}, {probe, start_link, [#{}]}]],
    ?assertError({exception, undef, _}, erpc:call(Node, fun() -> ok end)),
    ?assertMatch({error, {{'EXIT', {undef, _}}, _}}, supervisor:start_child({root, Node}, #{id => x, start => {os, getpid, []}})),
    ?assertEqual(pong, net_adm:ping(Node)).
