%% What an upgrade of a supervisor meets only in Rust: children that wait, and changes that OTP mishandles.
-module(upgrade_cases).
-placements([nif]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(callback_tree, [upgrade/2]).
-import(callback_cases, [start/2, tree/2, telling/2, children/1, pid/2]).

a_delay_runs_its_course_through_upgrades_that_move_its_child() ->
    Late = fun(Version) -> (telling(late, Version))#{backoff => #{min => 300, max => 300}} end,
    Sup = start(#{}, [Late(1), other]),
    {given, 1} = next(),
    exit(pid(Sup, late), kill),
    eventually(fun() -> pid(Sup, late) =:= restarting end),
    [ok = upgrade(Sup, tree(#{}, Children)) || Children <- [[other, Late(1)], [Late(1), other]]],
    ?NEXT({given, 1}),
    ?assert(is_pid(pid(Sup, late))).

a_queued_child_starts_when_an_upgrade_takes_it_out_of_the_queue() ->
    Late = (callback_cases:spec(late))#{backoff => #{min => 600000, max => 600000}},
    [begin
         Sup = start(#{strategy => rest_for_one}, [Late, queued]),
         exit(pid(Sup, late), kill),
         eventually(fun() -> children(Sup) =:= [{queued, restarting}, {late, restarting}] end),
         ok = upgrade(Sup, Upgraded),
         ?assertMatch({restarting, Pid} when is_pid(Pid), {pid(Sup, late), pid(Sup, queued)})
     end || Upgraded <- [tree(#{strategy => one_for_one}, [Late, queued]), tree(#{strategy => rest_for_one}, [queued, Late])]].

a_change_to_or_from_simple_one_for_one_is_refused() ->
    [?assertEqual({error, {error, {invalid_strategy, To}}}, upgrade(start(#{strategy => From}, [a]), tree(#{strategy => To}, [a])))
     || {From, To} <- [{one_for_one, simple_one_for_one}, {simple_one_for_one, one_for_all}]].

a_dynamic_child_that_has_let_its_arguments_go_stays_temporary() ->
    Flags = #{strategy => simple_one_for_one},
    Sup = start(Flags, [(callback_cases:spec(any))#{restart => temporary}]),
    {ok, Child} = supervisor:start_child(Sup, []),
    ok = upgrade(Sup, tree(Flags, [any])),
    exit(Child, kill),
    eventually(fun() -> children(Sup) =:= [] end).
