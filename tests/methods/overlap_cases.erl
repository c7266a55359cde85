%% Calls that run side by side, and calls that are cancelled.
-module(overlap_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [ledger/0, local/1, key/0, asked/0, open/1, async/1, await/1, queued/2, dropped/1]).

eight_async_reads_overlap_and_a_write_waits_for_them() -> overlap(fun probe_ledger:read/2).

eight_blocking_reads_overlap_and_a_write_waits_for_them() -> overlap(fun probe_ledger:read_blocking/2).

%% All eight are at the gate at once. The read behind the write does not pass it.
overlap(Read) ->
    {Ledger, Self} = {ledger(), self()},
    Reads = [async(fun() -> Read(Ledger, Self) end) || _ <- lists:seq(1, 8)],
    Gates = [asked() || _ <- Reads],
    Write = gen_server:send_request(Ledger, {write, 5}),
    Late = gen_server:send_request(Ledger, {read, Self}),
    quiet(),
    lists:foreach(fun methods:open/1, Gates),
    ?assertEqual({reply, 8}, gen_server:receive_response(Write, 5000)),
    ?assertEqual(lists:duplicate(8, 0), lists:map(fun methods:await/1, Reads)),
    open(asked()),
    ?assertEqual({reply, 5}, gen_server:receive_response(Late, 5000)).

a_call_beyond_the_bound_waits_for_a_place() ->
    {Ledger, Self} = {ledger(), self()},
    [gen_server:send_request(Ledger, {read, Self}) || _ <- lists:seq(1, 9)],
    [First | _] = [asked() || _ <- lists:seq(1, 8)],
    quiet(),
    open(First),
    asked().

a_panic_in_a_concurrent_call_ends_the_server() ->
    ?assertExit({{{panic, <<"as asked">>}, _}, _}, probe_ledger:panic_beside(ledger())).

killing_a_caller_cancels_its_call_and_rolls_back_its_handle() ->
    {Ledger, Key, Self} = {ledger(), key(), self()},
    {Caller, _} = async(fun() ->
        Txn = probe_ledger:begin_txn(Ledger, Key),
        5 = probe_txn:add(Txn, 5),
        Self ! {txn, Txn},
        probe_txn:stall(Txn, Self, infinity)
    end),
    ?NEXT({txn, Txn}),
    asked(),
    exit(Caller, kill),
    eventually(fun() -> probe_ledger:dropped(Ledger, Key) =:= [<<"call">>, <<"rolled back">>] end),
    ?assertEqual({error, closed}, probe_txn:commit(Txn)),
    ?assertEqual(0, probe_ledger:get(Ledger)).

a_timeout_drops_the_running_call_and_leaves_no_message() ->
    {Ledger, Key, Gate} = {ledger(), key(), idle()},
    %% On a slow machine the call may time out before it starts.
    eventually(fun() ->
        ?assertExit({timeout, {gen_server, call, [Ledger, {add_slowly, Key, Gate}, 50]}}, probe_ledger:add_slowly(Ledger, Key, Gate, 50)),
        probe_ledger:dropped(Ledger, Key) =:= [<<"call">>]
    end),
    ?assertEqual(0, probe_ledger:get(Ledger)),
    quiet().

a_queued_call_whose_caller_has_gone_runs_only_if_it_is_not_cancellable() ->
    {Ledger, Self} = {ledger(), self()},
    async(fun() -> probe_ledger:hold(Ledger, Self) end),
    Gate = asked(),
    ?assertExit({timeout, _}, probe_ledger:add_one(Ledger, 10)),
    ?assertExit({timeout, _}, probe_ledger:add(Ledger, 100, 10)),
    Callers = [async(fun() -> probe_ledger:add_one(Ledger) end), async(fun() -> call(Ledger, add_one) end)],
    queued(Ledger, 4),
    [begin exit(Caller, kill), killed = down(Monitor) end || {Caller, Monitor} <- Callers],
    open(Gate),
    ?assertEqual(101, probe_ledger:add_one(Ledger)).

a_method_that_takes_a_cancel_is_told_and_not_dropped() ->
    {Ledger, Key, Self} = {ledger(), key(), self()},
    {Caller, _} = async(fun() -> probe_ledger:until_told(Ledger, Key, Self, infinity) end),
    ?NEXT(running),
    exit(Caller, kill),
    ?assertEqual([<<"told">>], probe_ledger:dropped(Ledger, Key)).

a_blocked_query_is_interrupted_when_its_caller_dies() ->
    {Local, Self} = {local(key()), self()},
    {Caller, _} = async(fun() -> probe_local:query(Local, Self, infinity) end),
    ?NEXT(running),
    exit(Caller, kill),
    ?assertEqual(1, probe_local:add(Local, 0)).

a_blocked_query_is_interrupted_when_its_server_is_killed() ->
    {Key, Self} = {key(), self()},
    Local = local(Key),
    Caller = async(fun() -> catch probe_local:query(Local, Self, infinity) end),
    ?NEXT(running),
    exit(Local, kill),
    ?assertMatch({'EXIT', {killed, {gen_server, call, _}}}, await(Caller)),
    eventually(fun() -> length(dropped(Key)) =:= 1 end).
