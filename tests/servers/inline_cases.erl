%% What sets the placement `inline' apart, and what only a host in the VM or in a port does.
-module(inline_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_callback_runs_on_a_scheduler_also_after_it_has_waited() ->
    ?assertEqual({false, false}, call(start(inline, load), on_own_thread)),
    ?assertEqual({true, true}, call(start(nif, load), on_own_thread)).

a_server_that_keeps_overrunning_is_moved_to_the_workers_with_its_state() ->
    logged:during(warning, fun() ->
        P = start(inline, load),
        cast(P, kept),
        [ok = call(P, {block, 3}) || _ <- [1, 2, 3]],
        ?assertMatch({warning, _, #{pid := P}}, logged:next("load <.*> has held a scheduler .* now runs on the worker threads")),
        ?assertEqual({true, true}, call(P, on_own_thread)),
        %% A request with a pid can no longer stay on the proxy's heap, and is encoded.
        [?assertEqual(ok, call(P, {log, {debug, self()}, <<"unheard">>})) || _ <- [1, 2]],
        ?assertEqual([kept], call(P, seen))
    end).

a_callback_that_holds_its_scheduler_is_named() ->
    logged:during(warning, fun() ->
        P = start(inline, load),
        ok = gen_server:call(P, {block, 4000}, infinity),
        ?assertMatch({warning, _, #{pid := P}}, logged:next("load <.*> has held its thread for over 1s"))
    end).

%% The test sends the timer's message itself. If the real one comes in between, it tries again.
a_proxy_that_is_called_between_the_rings_of_its_timer_stays_awake_until_it_is_not() ->
    StaysAwake = fun(Placement) ->
        P = start(Placement, probe),
        1 = call(P, {echo, 1}),
        Rounds = [begin N = call(P, {echo, N}), P ! '$erl_bridge_rest', is_awake_when_it_waits(P) end || N <- [2, 3, 4]],
        eventually(fun() -> not is_awake_when_it_waits(P) end),
        lists:all(fun(IsAwake) -> IsAwake end, Rounds)
    end,
    [eventually(fun() -> StaysAwake(Placement) end) || Placement <- [inline, nif]].

a_proxy_that_stays_awake_lets_go_of_a_large_request() ->
    [begin
         P = start(Placement, probe),
         Holds = fun() -> lists:keymember(100000, 2, element(2, process_info(P, binary))) end,
         call(P, {echo, binary:copy(<<1>>, 100000)}),
         1 = call(P, {echo, 1}),
         P ! '$erl_bridge_rest',
         is_awake_when_it_waits(P),
         ?assertNot(Holds())
     end || Placement <- [inline, nif]].

is_awake_when_it_waits(Pid) ->
    case process_info(Pid, [status, message_queue_len, current_function]) of
        [{status, waiting}, {message_queue_len, 0}, {current_function, Function}] -> Function =/= {erlang, hibernate, 3};
        _ -> is_awake_when_it_waits(Pid)
    end.

the_scheduler_is_told_of_the_time() ->
    P = start(inline, load),
    {reductions, Before} = process_info(P, reductions),
    ok = call(P, {block, 1}),
    {reductions, After} = process_info(P, reductions),
    ?assert(After - Before >= 2000).

a_large_binary_crosses_by_reference() ->
    [begin
         P = start(Placement, probe),
         Large = binary:copy(<<1>>, 50000000),
         Resident = cluster:proc_status(os:getpid(), "VmRSS"),
         Echoes = [call(P, {echo, {N, Large}}) || N <- lists:seq(1, 10)],
         ?assert(1024 * (cluster:proc_status(os:getpid(), "VmRSS") - Resident) < byte_size(Large)),
         ?assert(Echoes =:= [{N, Large} || N <- lists:seq(1, 10)])
     end || Placement <- [inline, nif]].

what_is_logged_outside_any_process_reaches_logger() ->
    logged:during(warning, fun() ->
        [begin
             ok = call(start(Placement, load), {log, thread, <<"from a thread">>}),
             ?assertMatch({warning, _, #{line := _}}, logged:next("^from a thread$"))
         end || Placement <- [nif, port]]
    end).

a_lost_host_is_told_to_telemetry() ->
    telemetry_cases:with_telemetry(fun() ->
        {Node, Halt} = subject:foreign_node(),
        start({node, Node}, probe),
        eventually(fun() -> is_map_key(Node, element(2, sys:get_state(erl_bridge_telemetry))) end),
        Halt(),
        ?assertExit(_, call(start({port, told}, probe), abort)),
        [receive {telemetry, [erl_bridge, host, down], _, #{placement := Placement, reason := Why}} -> ok
         after 5000 -> error({not_told, Placement})
         end || {Placement, Why} <- [{{node, Node}, {nodedown, Node}}, {{port, told}, {signal, sigabrt}}]]
    end).

start(Placement, Server) ->
    {ok, Pid} = subject:start_link(Placement, Server, #{}, []),
    Pid.
