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
        ?assertEqual([kept], call(P, seen))
    end).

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
