%% A server that moves keeps all that makes it that process. Each case starts in the run's placement.
-module(move_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(moving, [start/2, mover/0, others/0, ask/2, answer/1, answer/2, os_pid/1]).
-import(erl_bridge, [move/2, move/3]).

a_server_runs_in_each_placement_that_it_is_moved_to_and_back() ->
    Mover = mover(),
    Home = os_pid(Mover),
    Vm = list_to_integer(os:getpid()),
    [
        begin
            ?assertEqual(ok, move(Mover, Placement)),
            {OsPid, IsScheduler, _} = call(Mover, place),
            ?assertEqual(lists:member(Placement, [inline, nif]), OsPid =:= Vm),
            ?assert(Placement =:= inline orelse not IsScheduler),
            ?assertMatch({ok, #{placement := Placement}}, erl_bridge_move:facts(Mover)),
            ?assertEqual(ok, move(Mover, subject:placement())),
            ?assertEqual(Home, os_pid(Mover))
        end
     || Placement <- others()
    ],
    ?assertEqual(2 * length(others()), element(3, call(Mover, place))).

sixteen_callers_lose_no_call() ->
    Probe = start(probe, #{}),
    Callers = moving:callers(Probe),
    [ok = move(Probe, Placement, 30000) || _ <- lists:seq(1, 3), Placement <- others()],
    moving:stop_callers(Callers).

casts_keep_their_order_through_moves_that_overlap() ->
    Mover = mover(),
    Parent = self(),
    Movers = [spawn_link(fun() -> Parent ! {self(), [move(Mover, To, 30000) || To <- others()]} end) || _ <- [1, 2, 3]],
    [begin cast(Mover, {note, N}), N rem 20 =:= 0 andalso timer:sleep(1) end || N <- lists:seq(1, 1000)],
    [receive {Pid, Results} when is_list(Results) -> ?assertEqual([ok], lists:usort(Results)) end || Pid <- Movers],
    ?assertEqual(lists:seq(1, 1000), call(Mover, log)).

it_keeps_its_name_its_links_its_parent_and_trap_exit() ->
    {ok, Probe} = subject:start_link(probe, #{observer => self(), trap => true}, [{name, {local, moved_probe}}]),
    ?NEXT({started, _, Probe}),
    Linked = idle(),
    ok = call(Probe, {link, Linked}),
    [ok = move(moved_probe, Placement) || Placement <- others()],
    exit(Linked, bye),
    ?NEXT({info, _, {'EXIT', Linked, bye}}),
    exit(whereis(moved_probe), shutdown),
    ?NEXT({terminated, _, shutdown}),
    ?NEXT({'EXIT', Probe, shutdown}).

its_monitors_fire_and_can_be_removed() ->
    Mover = mover(),
    [Watched, Unwatched] = [idle(), idle()],
    [First, Second] = [call(Mover, {watch, Pid}) || Pid <- [Watched, Unwatched]],
    [ok = move(Mover, Placement) || Placement <- others()],
    call(Mover, {unwatch, Second}),
    exit(Unwatched, kill),
    exit(Watched, bye),
    ?NEXT({info, {'DOWN', First, process, Watched, bye}}),
    quiet().

a_down_during_the_move_comes_once_and_after_that_process_s_messages() ->
    Mover = mover(),
    Watched = spawn(fun() -> receive go -> Mover ! last_words end end),
    Monitor = call(Mover, {watch, Watched}),
    call(Mover, {fault, ask}),
    Moving = in_background(fun() -> move(Mover, hd(others())) end),
    ?NEXT({'$gen_call', From, may_take_over}),
    Own = monitor(process, Watched),
    Watched ! go,
    normal = down(Own),
    gen_server:reply(From, true),
    ?assertEqual(ok, result(Moving)),
    ?NEXT({info, last_words}),
    ?NEXT({info, {'DOWN', Monitor, process, Watched, normal}}),
    quiet().

each_timer_fires_once_and_no_cancelled_one_does() ->
    Mover = mover(),
    [ok = move(Mover, Placement) || Placement <- others()],
    call(Mover, {time, 300}),
    [ok = move(Mover, Placement) || Placement <- others()],
    ?assertEqual([{info, 'after'}, {info, named}], lists:sort([next(), next()])),
    quiet().

an_interval_and_the_idle_timeout_go_on() ->
    [Ticking, Idle] = [mover(), mover()],
    call(Ticking, {tick, 20}),
    call(Idle, {idle, 200}),
    [ok = move(Mover, hd(others())) || Mover <- [Ticking, Idle]],
    flush(ticks),
    [receive Message -> ok after 5000 -> error({missing, Message}) end || Message <- [{tick, 20}, {tick, 20}, {info, timeout}]].

a_caller_in_the_state_and_a_postponed_call_are_answered_afterwards() ->
    Mover = mover(),
    [Kept, Postponed] = [ask(Mover, keep), ask(Mover, pass)],
    [ok = move(Mover, Placement) || Placement <- others()],
    call(Mover, {release, done}),
    call(Mover, open),
    ?assertEqual([{reply, done}, {reply, length(others())}], [answer(Kept), answer(Postponed)]),
    ?assertEqual([], kept_calls(Mover)).

a_move_waits_for_the_call_that_a_subtask_answers() ->
    Mover = mover(),
    Relayed = ask(Mover, relay),
    ?NEXT({'$gen_call', From, question}),
    Moving = in_background(fun() -> move(Mover, hd(others())) end),
    quiet(),
    gen_server:reply(From, 42),
    ?assertEqual({{reply, 42}, ok}, {answer(Relayed), result(Moving)}).

a_call_that_cannot_move_keeps_the_server_where_it_is() ->
    Mover = mover(),
    Left = ask(Mover, leave_behind),
    with_more_time(fun(Ms) -> move(Mover, subject:placement(), Ms) =:= {error, {unanswered_calls, 1}} end),
    call(Mover, {release, done}),
    ?assertMatch({{reply, done}, {_, _, 0}}, {answer(Left), call(Mover, place)}).

a_suspended_server_stays_suspended_with_its_messages_and_its_bound() ->
    Mover = mover(),
    call(Mover, {bound, 3}),
    ok = sys:suspend(Mover),
    [cast(Mover, {note, N}) || N <- [1, 2]],
    ok = move(Mover, hd(others())),
    [cast(Mover, {note, N}) || N <- [3, 4]],
    ?assertEqual(3, erl_bridge:mailbox_length(Mover)),
    ok = sys:resume(Mover),
    eventually(fun() -> erl_bridge:mailbox_length(Mover) =:= 0 end),
    ?assertEqual([1, 2, 3], call(Mover, log)).

a_stream_goes_on_and_a_handle_is_closed() ->
    Mover = mover(),
    Stream = call(Mover, {count, 1000}),
    Owner = spawn(fun() -> receive {Parent, take} -> Parent ! call(Mover, ticket), receive stop -> ok end end end),
    Owner ! {self(), take},
    ?NEXT(#{id := Id}),
    Punch = fun() -> call(Mover, {'$erl_bridge_handle', Id, punch}) end,
    true = Punch(),
    ok = move(Mover, hd(others())),
    ?assertEqual({'$erl_bridge_error', closed}, Punch()),
    ?assertEqual(500500, erl_bridge_stream:fold(fun erlang:'+'/2, 0, Stream)),
    Owner ! stop,
    quiet().

a_server_with_a_thread_and_one_that_rust_has_started_move_too() ->
    Threaded = start(threaded_mover, 5),
    [{first, Child, _, _}] = supervisor:which_children(start(movers, self())),
    cast(Child, {note, kept}),
    [ok = move(Server, Placement) || Placement <- others(), Server <- [Threaded, Child]],
    ?assertEqual({6, [kept]}, {call(Threaded, {add, 1}), call(Child, log)}).

%%% Failures

a_take_over_that_fails_leaves_no_trace() ->
    Mover = mover(),
    Kept = ask(Mover, keep),
    call(Mover, {fault, error}),
    Before = process_info(Mover, [trap_exit, monitors]),
    [?assertEqual({error, {take_over, {rust_error, [<<"refused">>]}}}, move(Mover, Placement)) || Placement <- others()],
    call(Mover, {fault, panic}),
    ?assertMatch({error, {take_over, {{panic, <<"refused">>}, _}}}, move(Mover, port)),
    ?assertEqual(Before, process_info(Mover, [trap_exit, monitors])),
    call(Mover, {release, done}),
    ?assertMatch({{reply, done}, {_, _, 0}}, {answer(Kept), call(Mover, place)}).

a_hand_over_that_panics_fails_the_move_and_not_the_server() ->
    Server = start(versioned, -1),
    ?assertMatch({error, {hand_over, {{panic, <<"negative">>}, _}}}, move(Server, port)),
    ?assertEqual(-1, call(Server, get)).

a_host_that_dies_in_the_take_over_loses_nothing() ->
    Mover = mover(),
    call(Mover, {fault, abort}),
    cast(Mover, {note, kept}),
    ?assertEqual({error, {host_down, {signal, sigabrt}}}, move(Mover, {port, doomed})),
    ?assertEqual([kept], call(Mover, log)).

a_take_over_that_times_out_is_not_heard_of_again() ->
    Mover = mover(),
    [ok = move(Mover, Placement) || Placement <- others()],
    call(Mover, {fault, ask}),
    [
        begin
            with_more_time(fun(Ms) ->
                {error, Why} = move(Mover, Placement, Ms),
                receive
                    {'$gen_call', From, may_take_over} -> timeout = Why, gen_server:reply(From, true), true
                after 0 -> false
                end
            end),
            ?assertEqual(length(others()), element(3, call(Mover, place)))
        end
     || Placement <- [hd(others()), subject:placement()]
    ],
    quiet().

a_server_that_is_busy_for_too_long_goes_on_and_can_move_later() ->
    Mover = mover(),
    Blocked = ask(Mover, block),
    with_more_time(fun(Ms) -> move(Mover, subject:placement(), Ms) =:= {error, timeout} end),
    answer(question, 42),
    ?assertMatch({{reply, 42}, {_, _, 0}}, {answer(Blocked), call(Mover, place)}),
    ?assertEqual(ok, move(Mover, hd(others()))).

a_kill_in_the_middle_ends_the_move_with_that_reason() ->
    Mover = mover(),
    call(Mover, {fault, ask}),
    Moving = in_background(fun() -> move(Mover, hd(others())) end),
    ?NEXT({'$gen_call', _, may_take_over}),
    exit(Mover, kill),
    ?assertEqual({error, {exited, killed}}, result(Moving)).

what_cannot_move_says_why() ->
    Mover = mover(),
    Results = [
        {no_hand_over, move(start(runner, undefined), port)},
        {no_hand_over, move(start(supervisor, {#{}, []}), port)},
        {not_a_proxy, move(idle(), port)},
        {noproc, move(nobody, port)},
        {{bad_option, {placement, prot}}, move(Mover, prot)},
        {{bad_option, {timeout, -1}}, move(Mover, port, -1)},
        {{host_down, {nodedown, 'nobody@127.0.0.1'}}, move(Mover, {node, 'nobody@127.0.0.1'}, 100)}
    ],
    [?assertEqual({error, Why}, Result) || {Why, Result} <- Results],
    [?assertEqual(nomatch, string:prefix(erl_bridge:format_error({error, Why}), "The reason is")) || Why <- [timeout | proplists:get_keys(Results)]],
    ?assertMatch({_, _, 0}, call(Mover, place)).

%%% sys

replace_state_makes_the_server_again_from_what_the_fun_returns() ->
    Server = start(threaded_mover, 5),
    ?assertEqual(5, sys:get_state(Server)),
    ?assertEqual(50, sys:replace_state(Server, fun(Count) -> 10 * Count end)),
    ?assertEqual(51, call(Server, {add, 1})).

replace_state_that_fails_leaves_the_state() ->
    Server = start(threaded_mover, 5),
    ?assertError({callback_failed, {gen_server, system_replace_state}, {throw, up}}, sys:replace_state(Server, fun(_) -> throw(up) end)),
    ?assertError({callback_failed, _, {error, {take_over, {bad_message, _}}}}, sys:replace_state(Server, fun(_) -> five end)),
    ?assertError({callback_failed, _, {error, notsup}}, sys:replace_state(start(runner, undefined), fun(Same) -> Same end)),
    ?assertEqual(6, call(Server, {add, 1})).

a_state_that_is_too_large_for_a_port_does_not_keep_the_program_from_ending() ->
    {ok, _} = erl_bridge_port_group:start_link(probe_native, ?FUNCTION_NAME, [{idle_timeout, 0}]),
    Mover = moving:mover({port, ?FUNCTION_NAME}),
    OsPid = os_pid(Mover),
    %% The items share one binary.
    Huge = lists:duplicate(2049, <<0:(8 bsl 20)>>),
    ?assertError({callback_failed, _, {error, {host_down, {message_too_large, _}}}}, sys:replace_state(Mover, fun(_) -> Huge end)),
    ok = move(Mover, subject:placement()),
    eventually(fun() -> not moving:is_running(OsPid) end).

a_caller_that_replace_state_drops_is_forgotten() ->
    Mover = mover(),
    ask(Mover, keep),
    sys:replace_state(Mover, fun(State) -> State#{kept := []} end),
    call(Mover, place),
    ?assertEqual([], kept_calls(Mover)).

%%% Helpers

%% On a loaded machine, a short time can run out at an earlier step than the one that a case is about.
with_more_time(Try) -> ?assert(lists:any(Try, [200, 1000, 5000, 20000])).

in_background(Fun) -> element(2, spawn_monitor(fun() -> exit({result, Fun()}) end)).

result(Monitor) ->
    {result, Result} = down(Monitor),
    Result.

kept_calls(Proxy) -> [Key || {Key, _} <- element(2, process_info(Proxy, dictionary)), is_integer(Key)].

flush(ticks) -> receive {tick, _} -> flush(ticks) after 0 -> ok end.
