%% Funs that Rust calls.
-module(fun_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [ledger/0, ledger/1, local/1, key/0, async/1, await/1, queued/2, dropped/1, cause/1]).

a_fun_runs_in_the_caller_with_typed_arguments() ->
    Self = self(),
    Before = get(),
    ?assertEqual({ok, [2, 4, 6]}, probe_ledger:map(ledger(), [1, 2, 3], fun(N) when self() =:= Self -> 2 * N end)),
    ?assertEqual({ok, [1]}, probe_ledger:map(ledger(), [-1], fun erlang:abs/1)),
    ?assertEqual([], [Key || {Key, _} <- get() -- Before, Key =/= '$ancestors']),
    quiet().

a_raise_or_a_wrong_result_comes_back_as_an_error() ->
    Ledger = ledger(),
    ?assertEqual({error, {error, badarith}}, probe_ledger:map(Ledger, [0], fun(N) -> 1 div N end)),
    ?assertEqual({error, {throw, 0}}, probe_ledger:map(Ledger, [0], fun erlang:throw/1)),
    ?assertEqual({error, {exit, 0}}, probe_ledger:map(Ledger, [0], fun erlang:exit/1)),
    ?assertMatch({error, {bad_result, _}}, probe_ledger:map(Ledger, [0], fun(_) -> no end)).

a_fun_of_another_arity_is_a_wrong_argument() ->
    ?assertMatch({_, #{3 := <<"expected a fun of arity 1, found one of arity 0">>}}, cause(fun() -> probe_ledger:map(ledger(), [], fun() -> 1 end) end)).

a_dead_or_late_caller_does_not_hang_the_server() ->
    Ledger = ledger(3),
    {_, Monitor} = async(fun() -> probe_ledger:map(Ledger, [1], fun(_) -> exit(self(), kill) end) end),
    killed = down(Monitor),
    ?assertEqual(3, probe_ledger:get(Ledger)),
    ?assertExit({timeout, _}, probe_ledger:map(Ledger, lists:seq(1, 1000), fun(N) -> timer:sleep(20), N end, 30)),
    ?assertEqual(3, probe_ledger:get(Ledger)),
    quiet().

a_callback_reenters_its_server_and_no_other_caller_gets_in() ->
    Ledger = ledger(),
    register(reentered, Ledger),
    Inner = fun() -> probe_ledger:add(reentered, 10) end,
    Outer = fun() ->
        put(other, gen_server:send_request(Ledger, {add, 100})),
        queued(Ledger, 1),
        {probe_ledger:add(Ledger, 1), probe_ledger:reenter(Ledger, Inner), element(2, cause(fun() -> probe_ledger:add(Ledger, x) end))}
    end,
    ?assertMatch({ok, {{1, {ok, {11, 11}}, #{2 := _}}, 11}}, probe_ledger:reenter(Ledger, Outer)),
    ?assertEqual({reply, 111}, gen_server:receive_response(get(other), 5000)),
    unregister(reentered).

a_callback_reenters_from_blocking_code() ->
    Local = local(key()),
    {Thread, _} = probe_local:threads(Local),
    Fun = fun() -> 2 = probe_local:add(Local, 2), probe_cursor:read(probe_local:cursor(Local)) end,
    ?assertEqual({ok, {2, Thread}}, probe_local:reenter(Local, Fun)).

a_callback_reenters_its_handle() ->
    Ledger = ledger(),
    Txn = probe_ledger:begin_txn(Ledger, key()),
    ?assertEqual({ok, 4}, probe_txn:reenter(Txn, fun() -> probe_txn:add(Txn, 4) end)),
    Refused = [fun() -> probe_txn:commit(Txn) end, fun() -> probe_txn:close(Txn) end, fun() -> probe_ledger:get(Ledger) end],
    [?assertMatch({error, {exit, {calling_self, _}}}, probe_txn:reenter(Txn, Fun)) || Fun <- Refused],
    ?assertEqual(4, probe_txn:commit(Txn)).

a_callback_exits_with_calling_self_where_the_method_does_not_allow_it() ->
    Ledger = ledger(1),
    ?assertMatch({error, {exit, {calling_self, {probe_ledger, get, _}}}}, probe_ledger:map(Ledger, [1], fun(_) -> probe_ledger:get(Ledger) end)),
    ?assertEqual({ok, 1}, probe_ledger:inspect(Ledger, fun() -> probe_ledger:get(Ledger) end)),
    ?assertMatch({error, {exit, {calling_self, _}}}, probe_ledger:inspect(Ledger, fun() -> probe_ledger:add(Ledger, 1) end)),
    ?assertMatch({error, {exit, {calling_self, _}}}, probe_ledger:reenter(Ledger, fun() -> probe_ledger:stop(Ledger) end)),
    ?assertMatch({error, {exit, {calling_self, _}}}, probe_ledger:reenter(Ledger, fun() -> probe_ledger:wait(Ledger) end)).

a_callback_that_reenters_for_ever_is_stopped_at_a_hundred_levels() ->
    Deepest = fun Deepest(Reenter, Depth) ->
        try Reenter(fun() -> Deepest(Reenter, Depth + 1) end) of
            {ok, {Reached, _Total}} -> Reached;
            {ok, Reached} -> Reached
        catch
            exit:{system_limit, _} -> Depth
        end
    end,
    {Ledger, Local} = {ledger(), local(key())},
    ?assertEqual(101, Deepest(fun(Fun) -> probe_ledger:reenter(Ledger, Fun, infinity) end, 0)),
    ?assertEqual(101, Deepest(fun(Fun) -> probe_local:reenter(Local, Fun, infinity) end, 0)).

a_failure_in_a_nested_call_ends_the_server() ->
    Ledger = ledger(),
    ?assertExit({{rust_error, [<<"as asked">>]}, _}, probe_ledger:reenter(Ledger, fun() -> catch probe_ledger:fail(Ledger) end)).

a_fun_can_be_lent_a_handle() ->
    {Ledger, Key} = {ledger(), key()},
    ?assertEqual({ok, 5}, probe_ledger:transaction(Ledger, Key, fun(Txn) -> 5 = probe_txn:add(Txn, 5), ok end)),
    ?assertEqual({error, {throw, no}}, probe_ledger:transaction(Ledger, Key, fun(Txn) -> probe_txn:add(Txn, 5), throw(no) end)),
    ?assertEqual([<<"committed">>, <<"rolled back">>], dropped(Key)).

a_kept_fun_runs_in_whoever_calls_later_and_else_in_a_new_process() ->
    Ledger = ledger(),
    ok = await(async(fun() -> probe_ledger:keep(Ledger, #{<<"kept">> => fun erlang:self/0}) end)),
    ?assertEqual({ok, self()}, probe_ledger:run_kept(Ledger)),
    {ok, Other} = probe_ledger:run_kept_elsewhere(Ledger),
    ?assert(Other =/= self() andalso Other =/= Ledger andalso node(Other) =:= node()).

a_blocking_call_on_a_shared_thread_is_an_error() ->
    ?assertMatch({error, {bad_call, <<"this method must not block", _/binary>>}}, probe_ledger:block_a_worker(ledger(), fun() -> ok end)).
