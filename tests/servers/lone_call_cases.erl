%% A call that finds an inline server waiting passes neither its mailbox nor its outbox. It must fare
%% as it does in any other placement.
-module(lone_call_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

the_reply_keeps_its_place_among_the_effects() ->
    [begin
         P = steps(),
         Steps = Wait ++ Last,
         P ! {'$gen_call', {self(), tag}, Steps},
         Expected = Before ++ [{tag, #{steps => length(Steps)}} | After],
         ?assertEqual({Steps, Expected}, {Steps, [next() || _ <- Expected]})
     end || Wait <- waits(),
            {Last, Before, After} <- [{[], [], []},
                                      {[send], [sent], []},
                                      {[watch_reply], [dropped], []},
                                      {[continue], [], [continued]},
                                      {[start_timer], [], [rang]},
                                      {[stop], [terminated], []}]].

a_crash_report_has_the_request_and_the_caller() ->
    report_cases:reports([gen_server], fun() ->
        [begin
             P = steps(),
             ?assertExit(_, call(P, Request)),
             receive {report, #{last_message := Last, client_info := {Client, _}}, #{pid := P}} ->
                 ?assertEqual({Request, self()}, {Last, Client})
             after 5000 -> error({no_report, Request})
             end
         end || Wait <- waits(), Request <- [Wait ++ [fail], Wait ++ [unknown]]]
    end).

a_call_waits_for_a_callback_that_waits() ->
    P = steps(),
    P ! {'$gen_call', {self(), first}, [send, sleep, continue]},
    ?NEXT(sent),
    P ! {'$gen_call', {self(), second}, []},
    ?assertMatch([{first, _}, continued, {second, _}], [next(), next(), next()]).

a_timer_has_its_turn_after_a_call() ->
    P = steps(),
    #{} = call(P, [start_timer]),
    ?NEXT(rang),
    P ! {'$gen_call', {self(), tag}, [start_timer, send, sleep]},
    ?NEXT(sent),
    P ! mail,
    ?assertMatch([{tag, _}, rang, mail], [next(), next(), next()]).

a_call_waits_for_a_server_that_is_suspended() ->
    P = steps(),
    ok = sys:suspend(P),
    P ! {'$gen_call', {self(), tag}, []},
    quiet(),
    ok = sys:resume(P),
    ?NEXT({tag, #{steps := 0}}).

a_mailbox_with_no_room_takes_no_call() ->
    P = steps(),
    #{} = call(P, [{bound_mailbox, 1}]),
    #{} = call(P, [{bound_mailbox, 0}]),
    ?assertEqual({error, overloaded}, call(P, [])).

waits() -> [[], [yield], [sleep]].

%% The server has answered a call before, as most have. It is not linked, so that its end is no message.
steps() ->
    {ok, P} = subject:start_link(steps, self()),
    unlink(P),
    #{steps := 0} = call(P, []),
    P.
