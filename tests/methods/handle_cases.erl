%% Rust values that the BEAM holds.
-module(handle_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [ledger/0, key/0, asked/0, open/1, async/1, await/1, dropped/1, cause/1]).

a_handle_has_methods_and_one_that_takes_self_closes_it() ->
    {Ledger, Key} = {ledger(), key()},
    Txn = probe_ledger:begin_txn(Ledger, Key),
    ?assertEqual(9, probe_txn:add(Txn, 9)),
    ok = probe_txn:clear(Txn),
    ?assertEqual(5, await(async(fun() -> probe_txn:add(Txn, 5) end))),
    ?assertMatch({{probe_txn, commit_as, 2}, #{2 := _}}, cause(fun() -> probe_txn:commit_as(Txn, 1) end)),
    ?assertEqual(5, probe_txn:commit(Txn)),
    ?assertEqual({error, closed}, probe_txn:add(Txn, 1)),
    ?assertEqual(ok, probe_txn:close(Txn)),
    ?assertEqual([<<"committed">>], dropped(Key)).

a_handle_can_be_an_argument_of_any_server_of_its_host() ->
    Ledger = ledger(),
    [Txn, Other] = [probe_ledger:begin_txn(Ledger, key()) || _ <- [1, 2]],
    2 = probe_txn:add(Other, 2),
    ?assertEqual({ok, 2}, probe_ledger:pending(ledger(), Other)),
    ?assertEqual({error, in_use}, probe_txn:merge(Txn, Txn)),
    ?assertEqual({ok, 2}, probe_txn:merge(Txn, Other)),
    ?assertMatch({_, #{2 := <<"the handle is closed", _/binary>>}}, cause(fun() -> probe_ledger:pending(Ledger, Other) end)).

a_handle_of_another_type_is_a_wrong_argument() ->
    Ledger = ledger(),
    [Token] = probe_ledger:tokens(Ledger, key(), 0, 1),
    ?assertMatch({_, #{1 := <<"expected a handle of txn">>}}, cause(fun() -> probe_txn:add(Token, 1) end)),
    ?assertMatch({_, #{2 := <<"expected a handle of txn, found one of token">>}}, cause(fun() -> probe_ledger:pending(Ledger, Token) end)),
    ?assertEqual(<<"0">>, probe_token:note(Token)).

a_handle_that_comes_after_its_callers_timeout_is_dropped() ->
    {Ledger, Key, Self} = {ledger(), key(), self()},
    Kept = probe_ledger:begin_txn(Ledger, key()),
    async(fun() -> probe_ledger:hold(Ledger, Self) end),
    Gate = asked(),
    ?assertExit({timeout, _}, probe_ledger:begin_txn(Ledger, Key, 10)),
    open(Gate),
    eventually(fun() -> dropped(Key) =:= [<<"rolled back">>] end),
    ?assertEqual(1, probe_txn:add(Kept, 1)).

closing_waits_for_the_concurrent_calls() ->
    {Ledger, Key, Self} = {ledger(), key(), self()},
    Txn = probe_ledger:begin_txn(Ledger, Key),
    Reads = [async(fun() -> probe_txn:read(Txn, Self) end) || _ <- [1, 2]],
    Gates = [asked() || _ <- Reads],
    Close = async(fun() -> {probe_txn:close(Txn), dropped(Key)} end),
    quiet(),
    lists:foreach(fun methods:open/1, Gates),
    ?assertEqual({ok, [<<"rolled back">>]}, await(Close)),
    ?assertEqual([0, 0], lists:map(fun methods:await/1, Reads)).

a_handle_is_collected_only_in_the_vm_and_only_with_its_last_term() ->
    {Ledger, Key} = {ledger(), key()},
    put(copy, probe_ledger:same(Ledger, hd(probe_ledger:tokens(Ledger, Key, 7, 1)))),
    garbage_collect(),
    quiet(),
    ?assertEqual(<<"7">>, probe_token:note(get(copy))),
    erase(copy),
    garbage_collect(),
    case methods:in_vm() of
        true -> eventually(fun() -> dropped(Key) =:= [<<"7">>] end);
        false -> quiet(), ?assertEqual([], dropped(Key))
    end.

%% Some are closed, some go with their owner, some are collected and the rest go with their server.
a_hundred_thousand_handles_are_each_dropped_once() ->
    {Ledger, Key, Self} = {ledger(), key(), self()},
    Make = fun(First, Count) -> probe_ledger:tokens(Ledger, Key, First, Count, infinity) end,
    Count = fun() -> probe_ledger:count_dropped(Ledger, Key, infinity) end,
    Closed = Make(0, 1000),
    [ok = probe_token:close(Token) || Token <- Closed ++ Closed],
    ?assertEqual(1000, Count()),
    {Owner, _} = async(fun() -> Self ! {made, Make(1000, 49000)}, timer:sleep(infinity) end),
    Orphans = receive {made, Tokens} -> Tokens end,
    exit(Owner, kill),
    eventually(fun() -> Count() =:= 50000 end),
    ?assertEqual({error, closed}, probe_token:note(hd(Orphans))),
    _ = Make(50000, 10000),
    garbage_collect(),
    methods:in_vm() andalso eventually(fun() -> Count() =:= 60000 end),
    Kept = Make(60000, 40000),
    ok = gen_server:stop(Ledger),
    Other = ledger(),
    eventually(fun() -> probe_ledger:count_dropped(Other, Key) >= 100000 end),
    ?assertEqual({error, closed}, probe_token:note(hd(Kept))),
    ?assert(lists:seq(0, 99999) =:= lists:sort(lists:map(fun binary_to_integer/1, probe_ledger:dropped(Other, Key, infinity)))).
