%% What a new process does about the others that have its server and its parent.
-module(incarnation_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

%% A process deletes its tables before it tells anyone of its exit, and a large one takes a while.
it_waits_for_a_predecessor_whose_exit_the_host_has_not_heard_of() ->
    Arg = #{listen => cluster:free_port(), drop_ms => 20},
    {ok, Old} = subject:start_link(probe, Arg),
    Table = ets:new(large, [public]),
    ets:insert(Table, [{N} || N <- lists:seq(1, 500000)]),
    ets:give_away(Table, Old, gift),
    unlink(Old),
    exit(Old, kill),
    await_deletion(Table),
    ?assertMatch({ok, _}, subject:start_link(probe, Arg)).

await_deletion(Table) ->
    case ets:info(Table, size) of
        undefined -> ok;
        _ -> erlang:yield(), await_deletion(Table)
    end.

it_asks_its_proxy_about_living_siblings_only_from_outside_the_vm() ->
    Siblings = [Pid || _ <- [1, 2, 3], {ok, Pid} <- [subject:start_link(probe, #{})]],
    {module, _} = code:ensure_loaded(erl_bridge_effects),
    Question = [{[{dead, '_', '_'}, '_'], [], []}],
    1 = erlang:trace_pattern({erl_bridge_effects, perform, 2}, Question, []),
    erlang:trace(new_processes, true, [call]),
    {ok, New} = subject:start_link(probe, #{}),
    erlang:trace(all, false, [call]),
    erlang:trace_pattern({erl_bridge_effects, perform, 2}, false, []),
    Delivered = erlang:trace_delivered(New),
    receive {trace_delivered, New, Delivered} -> ok end,
    Asked = receive {trace, New, call, {_, _, [{dead, _, Pids}, _]}} -> lists:sort(Pids) after 0 -> [] end,
    IsInVm = lists:member(subject:placement(), [inline, nif]),
    ?assertEqual(if IsInVm -> []; true -> lists:sort(Siblings) end, Asked),
    [?assertEqual(1, call(Pid, incr)) || Pid <- [New | Siblings]].
