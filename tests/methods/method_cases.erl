%% A server's methods, through the generated functions.
-module(method_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [ledger/0, ledger/1, async/1, await/1, cause/1]).

each_method_has_its_own_arguments_and_result() ->
    Ledger = ledger(10),
    ?assertEqual(15, probe_ledger:add(Ledger, 5)),
    ?assertEqual(15, probe_ledger:get(Ledger)),
    ?assertEqual({3, 4, 1, <<"borrowed">>}, probe_ledger:measure(Ledger, "abc", [<<"ab">>, "cd"], [7])),
    Item = #{'__struct__' => 'Elixir.Probe.Item', name => <<"tea">>, price => 3},
    ?assertEqual(#{id => 1, items => [Item], note => nil}, probe_ledger:check(Ledger, [{id, 1}, {items, [Item]}])).

a_method_is_a_plain_call_underneath() ->
    Ledger = ledger(),
    ?assertEqual(5, call(Ledger, {add, 5})),
    cast(Ledger, {deposit, [1], 2}),
    ?assertEqual(7, call(Ledger, get)).

an_error_of_the_users_type_is_a_tuple() ->
    Ledger = ledger(10),
    ?assertEqual({error, {short, #{by => 1}}}, probe_ledger:withdraw(Ledger, 11)),
    ?assertEqual({ok, 6}, probe_ledger:withdraw(Ledger, 4)),
    ?assertEqual({error, negative}, probe_ledger:start_link(-1, [{placement, subject:placement()}])).

an_anyhow_error_is_an_exit_after_terminate() ->
    Ledger = ledger(),
    ok = probe_ledger:observe(Ledger, self()),
    Reason = {rust_error, [<<"as asked">>]},
    ?assertExit({Reason, {gen_server, call, [Ledger, fail, 5000]}}, probe_ledger:fail(Ledger)),
    ?NEXT({terminated, Reason}).

a_panic_is_an_exit_that_names_its_line() ->
    {'EXIT', {{{panic, <<"as asked">>}, [{typed_ledger, _, _, [{file, File}, {line, _}]}]}, _}} = (catch probe_ledger:panic(ledger())),
    ?assertEqual("ledger.rs", filename:basename(File)).

a_wrong_argument_raises_in_the_caller_with_its_place_and_the_server_lives() ->
    Ledger = ledger(3),
    {{probe_ledger, measure, 4}, #{4 := Plain}} = cause(fun() -> probe_ledger:measure(Ledger, "", "", [1, two]) end),
    ?assertMatch(<<"at [1]: expected ", _/binary>>, Plain),
    Order = #{id => 1, items => [#{'__struct__' => 'Elixir.Probe.Item', name => <<>>, price => -1}]},
    {_, #{2 := Deep}} = cause(fun() -> probe_ledger:check(Ledger, Order) end),
    ?assertMatch(<<"at .items[0].price: expected ", _/binary>>, Deep),
    ?assertEqual(3, probe_ledger:get(Ledger)).

a_request_that_names_no_method_is_refused_and_the_server_lives() ->
    Ledger = ledger(3),
    Odd = [nothing, {add}, {add, 1, 2}, {}, 5, {'$erl_bridge_handle', x, get}, {'$erl_bridge_relay', x, get}],
    [?assertMatch({'$erl_bridge_error', {unsupported, _}}, call(Ledger, Request)) || Request <- Odd],
    ?assertEqual(3, probe_ledger:get(Ledger)).

a_wrong_cast_raises_if_that_is_plain_to_see_and_else_is_logged() ->
    Ledger = ledger(),
    ?assertMatch({_, #{3 := <<"expected an integer from 0 to 255, found 256">>}}, cause(fun() -> probe_ledger:deposit(Ledger, [1], 256) end)),
    logged:during(warning, fun() ->
        Told = ledger(),
        ok = probe_ledger:deposit(Told, [one], 1),
        {warning, _, _} = logged:next("dropped the cast deposit: argument 1"),
        ok = probe_ledger:deposit(Told, [1, 2], 2),
        ?assertEqual(6, probe_ledger:get(Told))
    end).

the_last_argument_can_be_a_timeout() ->
    Ledger = ledger(),
    ?assertExit({timeout, {gen_server, call, [Ledger, wait, 20]}}, probe_ledger:wait(Ledger, 20)).

a_method_can_answer_later() ->
    Ledger = ledger(4),
    Waiter = async(fun() -> probe_ledger:wait(Ledger) end),
    eventually(fun() -> probe_ledger:wake(Ledger) end),
    ?assertEqual(4, await(Waiter)).

the_callbacks_take_typed_messages() ->
    Ledger = ledger(),
    Ledger ! {set, not_a_number},
    Ledger ! {set, 7},
    ok = probe_ledger:add_afterwards(Ledger, 2),
    ?assertEqual(9, sys:get_state(Ledger)),
    ?assertEqual(9, probe_ledger:stop(Ledger)),
    ?NEXT({'EXIT', Ledger, normal}).
