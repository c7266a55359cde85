%% A server with a thread of its own.
-module(own_thread_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [ledger/0, local/1, key/0, asked/0, open/1, async/1, await/1, dropped/1]).

a_server_that_holds_an_rc_stays_on_one_thread_and_is_dropped_there() ->
    Key = key(),
    Local = local(Key),
    {Thread, Thread} = probe_local:threads(Local),
    Callers = [async(fun() -> [{probe_local:add(Local, 1), probe_local:threads(Local)} || _ <- lists:seq(1, 50)] end) || _ <- lists:seq(1, 4)],
    ?assertEqual([{Count, {Thread, Thread}} || Count <- lists:seq(1, 200)], lists:sort(lists:flatmap(fun methods:await/1, Callers))),
    ?assertEqual({Thread, Thread}, sys:get_state(Local)),
    Cursor = probe_local:cursor(Local),
    ?assertEqual({200, Thread}, probe_cursor:read(Cursor)),
    exit(Local, kill),
    eventually(fun() -> dropped(Key) =:= [<<"cursor ", Thread/binary>>, <<"state ", Thread/binary>>] end),
    ?assertEqual({error, closed}, probe_cursor:read(Cursor)).

an_async_method_stays_on_the_thread_and_is_dropped_with_its_server() ->
    {Key, Self} = {key(), self()},
    Local = local(Key),
    {Thread, _} = probe_local:threads(Local),
    First = async(fun() -> probe_local:await_gate(Local, Self) end),
    open(asked()),
    ?assertEqual(Thread, await(First)),
    async(fun() -> probe_local:await_gate(Local, Self) end),
    asked(),
    exit(Local, kill),
    eventually(fun() -> dropped(Key) =:= [<<"state ", Thread/binary>>] end).

servers_that_block_delay_no_neighbour() ->
    Self = self(),
    Blocked = [local(key()) || _ <- lists:seq(1, 2 * erlang:system_info(logical_processors) + 2)],
    [async(fun() -> probe_local:query(Local, Self, infinity) end) || Local <- Blocked],
    [?NEXT(running) || _ <- Blocked],
    ?assertEqual(1, probe_ledger:add(ledger(), 1)),
    ?assertEqual(1, probe_local:add(local(key()), 1)).

a_panic_on_the_thread_is_the_servers_exit() ->
    {'EXIT', {{{panic, <<"as asked">>}, [{local, _, _, [{file, File}, _]}]}, _}} = (catch probe_local:panic(local(key()))),
    ?assertEqual("local.rs", filename:basename(File)).
