%% `erl_bridge_test', on OTP's supervisor and on ours.
-module(kill_child_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(erl_bridge_test, [kill_child/2, kill_child/3]).

it_returns_when_the_child_and_its_siblings_run_again() ->
    [begin
         Specs = erl_bridge:copies(#{id => probe, start => {subject, start_link, [probe, #{}]}}, 2),
         {ok, Sup} = subject:start_link(Where, supervisor, {#{strategy => one_for_all, intensity => 100}, Specs}, []),
         [begin
              Before = pids(Sup),
              New = kill_child(Sup, {probe, 1}),
              [Sibling, New] = pids(Sup),
              ?assertEqual([1, 1], [call(Pid, incr) || Pid <- [New, Sibling] -- Before])
          end || _ <- lists:seq(1, 20)]
     end || Where <- [beam, subject:placement()]].

it_finds_the_replacement_of_a_child_with_no_id_after_its_backoff() ->
    Sup = trees:start(dynamic_supervisor, [{backoff, #{min => 20, max => 20}}]),
    [{ok, One}, {ok, Two}] = [supervisor:start_child(Sup, #{start => {subject, start_link, [probe, #{}]}}) || _ <- [1, 2]],
    New = kill_child(Sup, One, [{with, fun(Pid) -> call(Pid, panic) end}]),
    ?assertEqual([New], pids(Sup) -- [One, Two]).

it_says_why_there_is_no_replacement() ->
    Specs = [child(once, beam, #{restart => temporary}), child(late, beam, #{backoff => #{min => 60000, max => 60000}}), child(last, beam, #{})],
    Sup = trees:start(supervisor, {#{intensity => 0}, Specs}),
    ?assertError({no_such_child, none}, kill_child(Sup, none)),
    ?assertError({bad_option, {timout, 1}}, kill_child(Sup, once, [{timout, 1}])),
    ?assertError({not_replaced, once, not_restarted}, kill_child(Sup, once)),
    ?assertError({not_replaced, late, timeout}, kill_child(Sup, late, [{timeout, 500}])),
    ?assertError({not_replaced, last, {supervisor_down, _}}, kill_child(Sup, last)).

pids(Sup) -> [Pid || {_, Pid, _, _} <- supervisor:which_children(Sup)].
