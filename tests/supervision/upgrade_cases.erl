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

a_start_that_fails_after_an_upgrade_to_one_for_one_leaves_no_sibling_queued() ->
    Late = (callback_cases:spec(late))#{backoff => #{min => 600000, max => 600000}},
    Sup = start(#{strategy => rest_for_one}, [Late, first, second]),
    exit(pid(Sup, late), kill),
    eventually(fun() -> pid(Sup, second) =:= restarting end),
    FailsOnce = fun() -> case put(has_failed, true) of undefined -> {error, down}; true -> gen_event:start_link() end end,
    ok = upgrade(Sup, tree(#{}, [Late, #{id => first, start => {erlang, apply, [FailsOnce, []]}}, second])),
    eventually(fun() -> is_pid(pid(Sup, first)) andalso is_pid(pid(Sup, second)) end).

a_supervisor_that_gives_up_on_a_child_during_an_upgrade_exits() ->
    Late = (callback_cases:spec(late))#{backoff => #{min => 600000, max => 600000}},
    Sup = start(#{strategy => rest_for_one}, [Late, queued]),
    exit(pid(Sup, late), kill),
    eventually(fun() -> pid(Sup, queued) =:= restarting end),
    Failing = #{id => queued, start => {erlang, exit, [down]}, backoff => #{min => 1, max => 1, attempts => 0}},
    catch upgrade(Sup, tree(#{}, [Late, Failing])),
    ?NEXT({'EXIT', Sup, shutdown}).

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
