%% A reply finds its caller, and keeps its place among the server's other effects, by whichever of
%% the proxy's paths it goes.
-module(reply_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_server_knows_its_caller_on_this_node_and_on_another() ->
    P = replies(),
    ?assertEqual(self(), call(P, caller)),
    #{node := Remote} = cluster:beam(),
    ?assertMatch({Pid, Pid}, erpc:call(Remote, erlang, apply, [fun() -> {self(), call(P, caller)} end, []])).

replies_and_sends_arrive_in_the_order_they_were_made() ->
    P = replies(),
    Numbers = lists:seq(1, 200),
    [begin
         [P ! {'$gen_call', {self(), N}, defer} || N <- Numbers],
         P ! {'$gen_call', {self(), last}, {release, Announced}},
         Expected = lists:append([[{before, N} || lists:member(N, Announced)] ++ [{N, N}] || N <- Numbers]) ++ [{last, ok}],
         ?assertEqual(Expected, [next() || _ <- Expected])
     end || Announced <- [[], [1], [2, 3], [64], [65], [66, 200], Numbers]].

a_caller_that_was_kept_and_answered_cannot_touch_a_later_call() ->
    P = replies(),
    [begin
         ok = call(P, keep),
         ?assertEqual(ok, call(P, Later)),
         quiet()
     end || Later <- [forget, {release, []}]].

a_deferred_call_is_not_mistaken_for_those_around_it() ->
    P = replies(),
    Deferred = [begin
                    ?assertEqual(self(), call(P, caller)),
                    Request = gen_server:send_request(P, defer),
                    timeout = gen_server:wait_response(Request, 5),
                    Request
                end || _ <- [1, 2, 3]],
    ok = call(P, {release, []}),
    ?assertEqual([{reply, N} || N <- [1, 2, 3]], [gen_server:wait_response(Request, 5000) || Request <- Deferred]).

many_callers_each_get_their_own_replies() ->
    P = probe(#{}),
    Ask = fun() -> [{Me, N} = call(P, {echo, {Me, N}}) || Me <- [erlang:unique_integer()], N <- lists:seq(1, 100)] end,
    [?assertEqual(normal, down(Ref)) || {_, Ref} <- [spawn_monitor(Ask) || _ <- lists:seq(1, 100)]].

a_proxy_that_was_busy_comes_to_rest_though_calls_still_wait() ->
    P = replies(),
    Default = process_info(P, min_heap_size),
    Deferred = [gen_server:send_request(P, defer) || _ <- lists:seq(1, 100)],
    [call(P, caller) || _ <- lists:seq(1, 100)],
    eventually(fun() -> process_info(P, current_function) =:= {current_function, {erlang, hibernate, 3}} end),
    ?assertEqual(Default, process_info(P, min_heap_size)),
    ok = call(P, {release, []}),
    ?assertEqual([{reply, N} || N <- lists:seq(1, 100)], [gen_server:wait_response(Request, 5000) || Request <- Deferred]).

replies() ->
    {ok, P} = subject:start_link(replies, ok),
    P.
