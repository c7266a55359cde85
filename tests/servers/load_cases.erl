%% Mailboxes, floods and streams.
-module(load_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

%%% Mailboxes

a_mailbox_is_unbounded_and_its_length_can_be_read_while_the_server_is_busy() ->
    {P, Release} = held([]),
    Length = gen_server:send_request(P, length),
    [cast(P, N) || N <- lists:seq(1, 20000)],
    ?assertEqual(20001, erl_bridge_proxy:queue_length(P, 5000)),
    Release(),
    ?assertEqual({reply, 20000}, gen_server:wait_response(Length, 5000)),
    ?assertEqual(lists:seq(1, 20000), call(P, seen)).

a_bound_drops_the_newest() -> ?assertEqual([1, 2, 3], seen_of_ten(drop_newest)).

a_bound_drops_the_oldest() -> ?assertEqual([8, 9, 10], seen_of_ten(drop_oldest)).

a_bound_holds_while_the_server_is_suspended() ->
    [begin
         {ok, P} = subject:start_link(load, ok),
         ok = call(P, {bound, 3, Policy}),
         ok = sys:suspend(P),
         [begin cast(P, N), sys:get_state(P) end || N <- lists:seq(1, 10)],
         ?assertEqual(3, erl_bridge:mailbox_length(P)),
         ok = sys:resume(P),
         eventually(fun() -> erl_bridge:mailbox_length(P) =:= 0 end),
         ?assertEqual(Seen, call(P, seen))
     end || {Policy, Seen} <- [{drop_newest, [1, 2, 3]}, {drop_oldest, [8, 9, 10]}]].

a_bound_ends_the_server() ->
    {P, _} = held([{bound, 3, exit}]),
    [cast(P, N) || N <- lists:seq(1, 4)],
    ?NEXT({'EXIT', P, {mailbox_overflow, 3}}).

a_dropped_call_is_told_so_and_the_drops_are_logged_once() ->
    logged:during(warning, fun() ->
        {P, _} = held([{bound, 1, drop_newest}]),
        cast(P, first),
        [?assertEqual({error, overloaded}, call(P, length)) || _ <- lists:seq(1, 3)],
        logged:next("drops messages: 1 are waiting"),
        quiet()
    end).

exit_signals_and_a_shutdown_pass_a_full_mailbox() ->
    {P, Release} = held([{bound, 1, drop_oldest}]),
    cast(P, first),
    {Other, Ref} = spawn_monitor(fun() -> exit(P, poke), 2 = erl_bridge_proxy:queue_length(P, 5000) end),
    normal = down(Ref),
    cast(P, second),
    2 = erl_bridge_proxy:queue_length(P, 5000),
    Release(),
    eventually(fun() -> erl_bridge_proxy:queue_length(P, 5000) =:= 0 end),
    ?assertEqual([{'EXIT', Other, poke}, second], call(P, seen)),
    Again = hold(P, self()),
    cast(P, third),
    exit(P, shutdown),
    cast(P, fourth),
    Again(),
    ?NEXT({'EXIT', P, shutdown}).

%%% Floods

others_are_served_while_one_server_is_flooded() ->
    {Flooded, _} = held([]),
    Bystander = probe(#{}),
    [begin [cast(Flooded, <<0:8000>>) || _ <- lists:seq(1, 2000)], N = call(Bystander, incr) end || N <- lists:seq(1, 10)],
    ?assertEqual(20000, erl_bridge_proxy:queue_length(Flooded, 10000)).

a_flood_arrives_whole_and_before_the_reply() ->
    {ok, Lab} = subject:start_link(lab, ok),
    ok = call(Lab, {flood, self(), 50000, 100}, 30000),
    ?assertEqual({message_queue_len, 50000}, process_info(self(), message_queue_len)).

a_server_that_always_continues_can_be_killed_and_starves_no_other() ->
    Loops = [element(2, subject:start_link(load, ok)) || _ <- lists:seq(1, 2 * erlang:system_info(schedulers))],
    [ok = call(P, continue) || P <- Loops],
    ?assertEqual(1, call(probe(#{}), incr)),
    [begin exit(P, kill), ?NEXT({'EXIT', P, killed}) end || P <- Loops].

%% After enough brief callbacks, a port or node runs them on its control thread.
a_server_that_was_brief_and_then_blocks_holds_up_no_other() ->
    [Brief, Bystander] = [probe(#{}), probe(#{})],
    [call(Brief, incr) || _ <- lists:seq(1, 500)],
    Spinning = gen_server:send_request(Brief, {spin, case subject:placement() of inline -> 1; _ -> 2000 end}),
    [?assertEqual(N, call(Bystander, incr)) || N <- lists:seq(1, 20)],
    subject:placement() =:= inline orelse ?assertEqual(timeout, gen_server:wait_response(Spinning, 0)),
    ?assertEqual({reply, ok}, gen_server:wait_response(Spinning, 10000)),
    ?assertEqual(501, call(Brief, incr)).

a_reply_leaves_though_the_next_callback_of_its_turn_blocks() ->
    {ok, P} = subject:start_link(load, ok),
    [call(P, length) || _ <- lists:seq(1, 500)],
    erlang:suspend_process(P),
    Ms = case subject:placement() of inline -> 1; _ -> 2000 end,
    [First, Blocking] = [gen_server:send_request(P, Request) || Request <- [seen, {block, Ms}]],
    erlang:resume_process(P),
    ?assertEqual({reply, []}, gen_server:wait_response(First, 10000)),
    subject:placement() =:= inline orelse ?assertEqual(timeout, gen_server:wait_response(Blocking, 50)),
    ?assertEqual({reply, ok}, gen_server:wait_response(Blocking, 10000)).

a_proxy_forgets_each_call_that_is_answered_or_dropped() ->
    P = probe(#{}),
    Kept = fun() -> [Key || {Key, _} <- element(2, process_info(P, dictionary)), is_integer(Key)] end,
    Deferred = gen_server:send_request(P, {defer, 50, later}),
    1 = call(P, incr),
    ?assertEqual({reply, later}, gen_server:wait_response(Deferred, 5000)),
    ?assertEqual([], Kept()),
    {ok, Load} = subject:start_link(load, ok),
    ok = call(Load, forget_next),
    ?assertExit({timeout, _}, call(Load, length, 50)),
    eventually(fun() -> [] =:= [Key || {Key, _} <- element(2, process_info(Load, dictionary)), is_integer(Key)] end).

an_idle_proxy_hibernates_and_wakes_for_a_call_or_a_frame() ->
    P = probe(#{}),
    Hibernated = fun() -> eventually(fun() -> element(2, process_info(P, total_heap_size)) < 233 end) end,
    Hibernated(),
    Deferred = gen_server:send_request(P, {defer, 1200, later}),
    1 = call(P, incr),
    Hibernated(),
    ?assertEqual({reply, later}, gen_server:wait_response(Deferred, 5000)).

large_binaries_come_back_whole_wherever_they_are() ->
    P = probe(#{}),
    Large = binary:copy(<<"0123456789abcdef">>, 100000),
    Marker = <<"$erl_bridge", 0:32>>,
    [?assert(Term =:= call(P, {echo, Term}, 30000))
     || Term <- [Large, {Large, Marker, [Large | Large]}, #{Large => Marker}, fun() -> Large end, <<1:1, Large/binary>>,
                 [binary:part(Large, N, 5000) || N <- lists:seq(1, 200)], {lists:seq(1, 100000), Large}]].

%%% Streams

a_stream_gives_every_item_in_order() ->
    Stream = stream(1000, 10, done, nil),
    ?assertEqual(lists:seq(1000, 1, -1), erl_bridge_stream:fold(fun({N, _}, Seen) -> [N | Seen] end, [], Stream)).

an_empty_stream_is_done_at_once() -> ?assertEqual(done, erl_bridge_stream:next(stream(0, 0, done, nil))).

a_producer_waits_for_its_reader() ->
    Stream = stream(1000000, 10, done, self()),
    [?NEXT({made, N}) || N <- lists:seq(1, 256)],
    quiet(),
    {ok, Items} = erl_bridge_stream:next(Stream),
    ?assertEqual(256, length(Items)),
    [?NEXT({made, N}) || N <- lists:seq(257, 512)],
    quiet().

large_items_wait_by_their_size() ->
    Stream = stream(1000000, 400000, done, self()),
    [?NEXT({made, N}) || N <- [1, 2]],
    quiet(),
    ?assertMatch({ok, [{1, _}, {2, _}]}, erl_bridge_stream:next(Stream)),
    ?assertMatch({ok, [{1, <<_:3000000/binary>>}]}, erl_bridge_stream:next(stream(2, 3000000, done, nil))).

a_failure_comes_after_the_items_before_it() ->
    [begin
         Stream = stream(3, 0, Ending, nil),
         Fold = fun({N, _}, ok) -> self() ! N, ok end,
         Reason = try erl_bridge_stream:fold(Fold, ok, Stream) catch exit:{Why, _} -> Why end,
         ?assertEqual([1, 2, 3], [next(), next(), next()]),
         ?assertEqual(Expected, case Reason of {{panic, _} = Panic, _} -> Panic; _ -> Reason end)
     end || {Ending, Expected} <- [{error, {rust_error, [<<"disk gone">>]}}, {panic, {panic, <<"panic in stream">>}}]].

a_stream_ends_with_its_reader_its_server_or_a_close() ->
    {ok, P} = subject:start_link(load, ok),
    Open = fun() -> call(P, {stream, 1000000, 0, done, nil}) end,
    Case = self(),
    Reader = spawn(fun() -> Case ! Open(), receive stop -> ok end end),
    [OfReader, Closed, OfServer] = [{S, monitor(process, S)} || S <- [next(), Open(), Open()]],
    [{ok, _} = erl_bridge_stream:next(S) || {S, _} <- [OfReader, Closed, OfServer]],
    Reader ! stop,
    ?assertEqual(normal, down(element(2, OfReader))),
    ok = erl_bridge_stream:close(element(1, Closed)),
    ?assertEqual(shutdown, down(element(2, Closed))),
    exit(P, kill),
    ?assertEqual({shutdown, {owner_down, killed}}, down(element(2, OfServer))).

%%% Helpers

stream(Count, Size, Ending, Observer) ->
    {ok, P} = subject:start_link(load, ok),
    call(P, {stream, Count, Size, Ending, Observer}).

%% A server that has taken these calls and now handles nothing, and the function that lets it go on.
held(Calls) ->
    {ok, P} = subject:start_link(load, ok),
    [ok = call(P, Call) || Call <- Calls],
    {P, hold(P, self())}.

hold(P, Case) ->
    Request = gen_server:send_request(P, {hold, Case}),
    ?NEXT({'$gen_call', From, hold}),
    fun() -> gen_server:reply(From, ok), {reply, ok} = gen_server:wait_response(Request, 5000) end.

seen_of_ten(Policy) ->
    {P, Release} = held([{bound, 3, Policy}]),
    [cast(P, N) || N <- lists:seq(1, 10)],
    3 = erl_bridge_proxy:queue_length(P, 5000),
    Release(),
    eventually(fun() -> erl_bridge_proxy:queue_length(P, 5000) =:= 0 end),
    call(P, seen).
