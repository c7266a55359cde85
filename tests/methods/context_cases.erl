%% Timers, attached streams, postponed calls, siblings and streams into Rust.
-module(context_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [key/0, asked/0, open/1, async/1, await/1, dropped/1]).

desk() ->
    {ok, Desk} = probe_desk:start_link(self(), [{placement, subject:placement()}]),
    Desk.

an_idle_timeout_comes_again_until_it_is_turned_off() ->
    Desk = desk(),
    ok = probe_desk:idle(Desk, 10),
    ?NEXT({info, timeout}),
    ?NEXT({info, timeout}),
    ok = probe_desk:idle(Desk, nil),
    Flush = fun Flush() -> receive {info, timeout} -> Flush() after 0 -> ok end end,
    Flush(),
    quiet().

timers_come_in_order_and_one_replaces_another_of_its_name() ->
    ok = probe_desk:start_timers(desk(), [{a, 0, replaced}, {b, 1, first}, {never, 1 bsl 63, never}, {a, 20, second}]),
    ?NEXT({info, first}),
    ?NEXT({info, second}),
    quiet().

a_timer_that_was_due_never_arrives_after_it_is_cancelled() ->
    ?assertEqual({true, false}, probe_desk:cancel_when_due(desk(), late)),
    quiet().

a_subtask_hands_a_socket_to_its_server() ->
    {ok, Socket} = gen_tcp:connect({127, 0, 0, 1}, probe_desk:listen(desk()), [binary, {active, false}]),
    ?assertEqual({ok, <<"hello">>}, gen_tcp:recv(Socket, 5, 5000)),
    %% The channel has ended.
    ?NEXT({info, accepted}),
    quiet().

a_stream_that_is_always_ready_starves_neither_calls_nor_timers() ->
    Desk = desk(),
    ok = probe_desk:attach(Desk, 1 bsl 62),
    ?assert(probe_desk:pop(Desk, 1) < probe_desk:pop(Desk, 1)),
    ok = probe_desk:start_timers(Desk, [{a, 5, due}]),
    ?NEXT({info, due}),
    ok = gen_server:stop(Desk).

a_panic_in_an_attached_stream_ends_the_server() ->
    Desk = desk(),
    ok = probe_desk:attach(Desk, 3),
    ?NEXT({'EXIT', Desk, {{panic, <<"as asked">>}, _}}).

postponed_calls_are_tried_again_oldest_first() ->
    Desk = desk(),
    [Many, First, Second] = [gen_server:send_request(Desk, {pop, Least}) || Least <- [3, 1, 1]],
    ok = probe_desk:push(Desk, [1]),
    ?assertEqual({reply, 1}, gen_server:receive_response(First, 5000)),
    quiet(),
    ok = probe_desk:push(Desk, [2, 3, 4]),
    ?assertEqual([{reply, 2}, {reply, 3}], [gen_server:receive_response(Id, 5000) || Id <- [Many, Second]]).

a_postponed_call_that_was_cancelled_takes_nothing() ->
    Desk = desk(),
    ?assertExit({timeout, _}, probe_desk:pop(Desk, 1, 30)),
    ok = probe_desk:push(Desk, [1]),
    ?assertEqual(1, probe_desk:pop(Desk, 0)).

a_caller_that_is_dropped_unanswered_is_logged() ->
    logged:during(warning, fun() ->
        Desk = desk(),
        ok = probe_desk:forget(Desk, true),
        Ledger = methods:ledger(),
        Waiter = async(fun() -> probe_ledger:wait(Ledger) end),
        eventually(fun() -> probe_ledger:wake(Ledger) end),
        0 = await(Waiter),
        quiet(),
        ?assertExit({timeout, _}, probe_desk:forget(Desk, false, 10)),
        {warning, _, _} = logged:next("dropped the `Caller` of .* with no reply")
    end).

the_children_of_an_exported_tree_find_each_other_and_one_starts_only_once() ->
    Trees = [element(2, subject:start_link(desks, self())) || _ <- [1, 2]],
    [
        begin
            #{left := Left, right := Right, once := Once} = maps:from_list([{Id, Pid} || {Id, Pid, _, _} <- supervisor:which_children(Tree)]),
            ?assertEqual({Right, Once, nil}, list_to_tuple([probe_desk:sibling(Left, Id) || Id <- [right, once, none]])),
            exit(Once, kill),
            eventually(fun() -> length(supervisor:which_children(Tree)) =:= 2 end)
        end
     || Tree <- Trees
    ].

a_blocking_producer_stops_with_its_stream() ->
    Key = key(),
    Stream = probe_desk:count(desk(), Key),
    ?assertMatch({ok, [1 | _]}, erl_bridge_stream:next(Stream)),
    erl_bridge_stream:close(Stream),
    eventually(fun() -> dropped(Key) =:= [<<"thread">>] end).

%% Memory is flat because the producer is never more than a megabyte and one item ahead of Rust.
two_hundred_megabytes_are_piped_in_with_at_most_one_on_the_way() ->
    {Desk, Self} = {desk(), self()},
    Chunk = binary:copy(<<7>>, 250000),
    Sent = counters:new(1, []),
    Producer = spawn_link(fun() ->
        Stream = probe_desk:upload(Desk, key(), 1 bsl 40, Self),
        [begin ok = erl_bridge_stream:put(Stream, Chunk), counters:add(Sent, 1, 250000) end || _ <- lists:seq(1, 800)],
        exit(erl_bridge_stream:finish(Stream))
    end),
    Gate = asked(),
    eventually(fun() -> counters:get(Sent, 1) =:= 1000000 end),
    quiet(),
    ?assertEqual(1000000, counters:get(Sent, 1)),
    open(Gate),
    Watch = fun Watch() ->
        Before = counters:get(Sent, 1),
        ?assert(Before - probe_desk:bytes_read(Desk) =< 1250000),
        receive {'EXIT', Producer, Size} -> Size after 5 -> Watch() end
    end,
    ?assertEqual(200000000, Watch()).

a_consumer_that_returns_early_or_fails_tells_its_producer() ->
    Early = probe_desk:upload(desk(), key(), 1, nil),
    eventually(fun() -> erl_bridge_stream:put(Early, <<"abc">>) =:= closed end),
    ?assertEqual(3, erl_bridge_stream:finish(Early)),
    Desk = desk(),
    [
        begin
            Stream = probe_desk:upload(Desk, key(), 100, nil),
            ok = erl_bridge_stream:put(Stream, Item),
            ?assertExit({{Tag, _}, _}, erl_bridge_stream:finish(Stream))
        end
     || {Item, Tag} <- [{<<>>, rust_error}, {no_binary, bad_message}]
    ],
    ?assertEqual(0, probe_desk:bytes_read(Desk)).

a_consumer_never_sees_an_end_if_its_producer_dies() ->
    {Desk, Key} = {desk(), key()},
    ok = await(async(fun() -> erl_bridge_stream:put(probe_desk:upload(Desk, Key, 100, nil), <<"abc">>) end)),
    eventually(fun() -> dropped(Key) =:= [<<"given up">>] end).
