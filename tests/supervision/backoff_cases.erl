%% Backoff over Rust and BEAM children. The delays themselves are tested under tokio's paused clock.
-module(backoff_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(trees, [states/1, answer/2]).

-define(BRIEF, #{min => 1, max => 4}).
-define(ENDLESS, #{min => 600000, max => 600000}).

a_failed_first_start_is_retried_and_not_counted() ->
    [begin
         Gate = gate([{stop, down}, {stop, down}, panic]),
         Sup = tree(one_for_one, 0, [child(a, Where, #{backoff => ?BRIEF}, #{init => {ask, Gate}})]),
         ?NEXT({started, a, Pid}),
         exit(Pid, kill),
         ?NEXT({started, a, _}),
         ?assertEqual([{a, up}], states(Sup))
     end || Where <- [beam, placed]].

running_out_of_attempts_ends_the_supervisor() ->
    [begin
         Specs = [child(a, beam, #{}), child(b, Where, #{backoff => #{min => 1, max => 4, attempts => 2}}, #{init => {ask, self()}})],
         Test = self(),
         spawn(fun() -> process_flag(trap_exit, true), tree(Strategy, 100, Specs), Test ! next() end),
         ?NEXT({started, a, _}),
         [answer(b, {stop, down}) || _ <- [first, retry, retry]],
         ?NEXT({terminated, a, shutdown}),
         ?NEXT({'EXIT', _, shutdown})
     end || Where <- [beam, placed], Strategy <- [one_for_one, rest_for_one, one_for_all]].

one_for_one_delays_the_child_alone() -> delayed(one_for_one, [], [], [{a, up}, {b, restarting}, {c, up}]).
rest_for_one_queues_the_later_ones() -> delayed(rest_for_one, [c], [], [{a, up}, {b, restarting}, {c, restarting}]).
one_for_all_restarts_the_earlier_ones_at_once() -> delayed(one_for_all, [c, a], [a], [{a, up}, {b, restarting}, {c, restarting}]).

delayed(Strategy, Stopped, Started, States) ->
    Sup = tree(Strategy, 0, [child(a, placed, #{}), child(b, beam, #{backoff => ?ENDLESS}), child(c, placed, #{})]),
    [_, B, _] = [begin ?NEXT({started, Id, Pid}), Pid end || Id <- [a, b, c]],
    exit(B, kill),
    [?NEXT({terminated, Id, shutdown}) || Id <- Stopped],
    [?NEXT({started, Id, _}) || Id <- Started],
    eventually(fun() -> states(Sup) =:= States end),
    ?assertEqual({error, restarting}, supervisor:restart_child(Sup, b)),
    ?assertEqual({error, restarting}, supervisor:delete_child(Sup, b)),
    ok = supervisor:terminate_child(Sup, b),
    [?NEXT({started, c, _}) || lists:member(c, Stopped)],
    ?assertEqual([{a, up}, {b, undefined}, {c, up}], states(Sup)),
    {ok, Again} = supervisor:restart_child(Sup, b),
    ?NEXT({started, b, Again}),
    quiet().

a_sibling_that_is_lost_meanwhile_does_not_cut_the_delay_short() ->
    [begin
         Down = child(b, placed, #{backoff => ?ENDLESS}, #{init => {ask, gate([{stop, down}])}}),
         Sup = tree(Strategy, 1, [child(a, beam, #{}), Down, child(c, beam, #{restart => temporary})]),
         ?NEXT({started, a, A}),
         exit(A, kill),
         ?NEXT({started, a, _}),
         ?assertEqual([{a, up}, {b, restarting}, {c, restarting}], states(Sup)),
         ok = supervisor:terminate_child(Sup, b),
         ?NEXT({started, c, _})
     end || Strategy <- [rest_for_one, one_for_all]].

start_child_keeps_a_child_that_is_to_be_retried() ->
    Flaky = fun(Spec) -> child(a, placed, Spec, #{init => {ask, gate([{stop, down}])}}) end,
    #{start := {_, _, [_, _ | Arguments]}} = Flaky(#{}),
    Template = #{id => t, start => {subject, start_link, [beam, probe]}, backoff => ?BRIEF},
    [begin
         ?assertEqual({ok, undefined}, supervisor:start_child(Sup, Request)),
         ?NEXT({started, a, Pid}),
         ?assertMatch([{_, Pid, _, _}], supervisor:which_children(Sup))
     end || {Sup, Request} <- [{tree(one_for_one, 0, []), Flaky(#{backoff => ?BRIEF})},
                               {tree(simple_one_for_one, 0, [Template]), Arguments},
                               {trees:start(dynamic_supervisor, [{max_restarts, 0}, {backoff, ?BRIEF}]), Flaky(#{})}]].

a_taken_name_or_a_temporary_child_is_not_retried() ->
    Sup = trees:start(dynamic_supervisor, [{backoff, ?BRIEF}]),
    Named = #{start => {subject, start_link, [probe, #{}, [{name, {local, backoff_taken}}]]}},
    {ok, Pid} = supervisor:start_child(Sup, Named),
    ?assertEqual({error, {already_started, Pid}}, supervisor:start_child(Sup, Named)),
    ?assertEqual({error, down}, supervisor:start_child(Sup, child(a, beam, #{restart => temporary}, #{init => {stop, down}}))),
    ?assertEqual([{undefined, up}], states(Sup)),
    ok = gen_server:stop(Sup).

a_delayed_child_with_no_id_is_terminated_by_its_last_pid() ->
    #{start := Start} = Spec = child(a, placed, #{}),
    [begin
         {ok, Pid} = supervisor:start_child(Sup, Request),
         ?NEXT({started, a, Pid}),
         exit(Pid, kill),
         eventually(fun() -> states(Sup) =:= [{undefined, restarting}] end),
         ?assertMatch([_, {active, 0}, _, {workers, 1}], supervisor:count_children(Sup)),
         ok = supervisor:terminate_child(Sup, Pid),
         ?assertEqual([], states(Sup))
     end || {Sup, Request} <- [{tree(simple_one_for_one, 0, [#{id => t, start => Start, backoff => ?ENDLESS}]), []},
                               {trees:start(dynamic_supervisor, []), Spec#{backoff => ?ENDLESS}}]].

the_key_is_checked_and_shown() ->
    Sup = tree(one_for_one, 0, []),
    [?assertEqual({error, {invalid_backoff, Bad}}, supervisor:start_child(Sup, child(a, beam, #{backoff => Bad})))
     || Bad <- [100, #{min => 1}, #{min => 0, max => 1}, #{min => 2, max => 1}, #{min => 1, max => 1, attempts => -1},
                #{min => 1, max => 1, attemps => 1}]],
    {ok, _} = supervisor:start_child(Sup, erl_bridge:child_spec({probe_native, probe}, #{}, [{backoff, ?BRIEF}, {placement, subject:placement()}])),
    ?assertMatch({ok, #{backoff := #{min := 1, max := 4, attempts := infinity}}}, supervisor:get_childspec(Sup, probe)).

tree(Strategy, Intensity, Specs) -> trees:start(supervisor, {#{strategy => Strategy, intensity => Intensity}, Specs}).
