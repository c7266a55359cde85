%% The dynamic supervisor, through its Erlang module and Rust's typed client.
-module(dynamic_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(erl_bridge_dynamic_supervisor, [start_child/2, terminate_child/2, which_children/1, count_children/1]).
-import(trees, [arg/1, arg/2]).

children_come_and_go_by_pid() ->
    Sup = dynamic([]),
    [begin
         {ok, Pid} = start_child(Sup, Spec),
         ?NEXT({started, a, Pid}),
         ?assertEqual([{undefined, Pid, worker, [subject]}], which_children(Sup)),
         exit(Pid, kill),
         ?NEXT({started, a, New}),
         ?assertEqual(#{specs => 1, active => 1, workers => 1, supervisors => 0}, count_children(Sup)),
         ?assertEqual({error, not_found}, terminate_child(Sup, Pid)),
         ?assertEqual(ok, terminate_child(Sup, New)),
         ?NEXT({terminated, a, shutdown}),
         ?assertEqual([], which_children(Sup))
     end || #{start := Start} <- [child(a, beam, #{})],
            Spec <- [child(a, placed, #{}), #{start => Start}, {a, Start, permanent, 100, worker, [subject]}]].

each_child_has_its_own_restart_type() ->
    Sup = dynamic([]),
    Start = fun(Restart) -> {ok, Pid} = start_child(Sup, child(Restart, placed, #{restart => Restart})), ?NEXT({started, _, Pid}), Pid end,
    [Permanent, Transient, Temporary] = lists:map(Start, [permanent, transient, temporary]),
    exit(Temporary, kill),
    ok = call(Transient, {stop, normal}), ?NEXT({terminated, transient, normal}),
    ok = call(Permanent, {stop, normal}), ?NEXT({terminated, permanent, normal}),
    ?NEXT({started, permanent, New}),
    eventually(fun() -> which_children(Sup) =:= [{undefined, New, worker, [subject]}] end).

a_start_gives_elixirs_results() ->
    Sup = dynamic([]),
    Run = fun(M, F, A) -> start_child(Sup, #{start => {M, F, A}}) end,
    ?assertEqual(ignore, start_child(Sup, child(a, placed, #{}, #{init => ignore}))),
    ?assertEqual({error, no_db}, start_child(Sup, child(a, placed, #{}, #{init => {stop, no_db}}))),
    ?assertEqual({error, 3}, Run(erlang, abs, [-3])),
    ?assertEqual({error, gone}, Run(erlang, exit, [gone])),
    ?assertMatch({error, {oops, [_ | _]}}, Run(erlang, error, [oops])),
    ?assertMatch({error, {{nocatch, ball}, [_ | _]}}, Run(erlang, throw, [ball])),
    ?assertEqual({error, {invalid_child_spec, nonsense}}, start_child(Sup, nonsense)),
    ?assertEqual({error, {invalid_shutdown, soon}}, start_child(Sup, child(a, beam, #{shutdown => soon}))),
    ?assertEqual([], which_children(Sup)),
    ?assertMatch({ok, _, info}, Run(erlang, apply, [fun() -> {ok, spawn_link(timer, sleep, [60000]), info} end, []])).

max_children_frees_a_place_when_one_ends() ->
    Sup = dynamic([{max_children, 2}]),
    [{ok, One}, {ok, _}, {error, max_children}] = [start_child(Sup, child(a, beam, #{})) || _ <- [1, 2, 3]],
    ok = terminate_child(Sup, One),
    ?assertMatch({ok, _}, start_child(Sup, child(a, beam, #{}))).

extra_arguments_go_first_at_each_start() ->
    Sup = dynamic([{extra_arguments, [subject:placement(), probe]}]),
    {ok, Pid} = start_child(Sup, #{start => {subject, start_link, [arg(a), []]}}),
    ?NEXT({started, a, Pid}),
    exit(Pid, kill),
    ?NEXT({started, a, _}).

it_gives_up_after_three_restarts_unless_told_otherwise() ->
    [begin
         Sup = dynamic(Options),
         {ok, _} = start_child(Sup, child(a, beam, #{})),
         [begin ?NEXT({started, a, Pid}), exit(Pid, kill) end || _ <- lists:seq(0, Restarts)],
         ?NEXT({'EXIT', Sup, shutdown})
     end || {Options, Restarts} <- [{[{max_seconds, 600}], 3}, {[{max_restarts, 0}], 0}]].

bad_options_are_refused_with_elixirs_reasons() ->
    [?assertEqual({error, {supervisor_data, {Reason, Value}}}, subject:start_link(dynamic_supervisor, [{Key, Value}]))
     || {Key, Value, Reason} <- [{strategy, one_for_all, invalid_strategy}, {max_restarts, -1, invalid_intensity},
                                 {max_seconds, 0, invalid_period}, {max_children, many, invalid_max_children},
                                 {extra_arguments, none, invalid_extra_arguments}, {backoff, #{min => 1}, invalid_backoff}]],
    ?assertEqual({error, {supervisor_data, {invalid_options, 7}}}, subject:start_link(dynamic_supervisor, 7)).

%% None of them ends before all have been asked to.
children_stop_side_by_side_each_in_its_own_time() ->
    Sup = dynamic([]),
    Test = self(),
    Patient = fun() ->
        process_flag(trap_exit, true),
        proc_lib:init_ack({ok, self()}),
        receive {'EXIT', _, shutdown} -> Test ! {asked, self()} end,
        receive go -> exit(shutdown) end
    end,
    Start = fun(Shutdown) ->
        {ok, Pid} = start_child(Sup, #{start => {proc_lib, start_link, [erlang, apply, [Patient, []]]}, shutdown => Shutdown}),
        {Pid, monitor(process, Pid)}
    end,
    [Endless, Long, {_, Short}, {_, Brutal}] = lists:map(Start, [infinity, 60000, 20, brutal_kill]),
    exit(Sup, shutdown),
    ?assertEqual([killed, killed], [down(Short), down(Brutal)]),
    [receive {asked, Pid} -> ok after 5000 -> error(not_asked) end || {Pid, _} <- [Endless, Long]],
    ?assert(is_process_alive(Sup)),
    [begin Pid ! go, ?assertEqual(shutdown, down(Monitor)) end || {Pid, Monitor} <- [Endless, Long]],
    receive {'EXIT', Sup, shutdown} -> ok after 5000 -> error(still_alive) end.

a_typed_child_that_hangs_in_init_holds_up_no_other() ->
    Sup = dynamic([{max_children, 2}]),
    {Manage, Slow} = {trees:manager(), start_held(Sup, [])},
    {ok, Quick} = Manage(Sup, {dynamic_start, {rust, id, arg(quick)}}),
    ?NEXT({started, quick, Quick}),
    ?assertEqual({error, max_children}, Manage(Sup, {dynamic_start, {rust, id, arg(third)}})),
    ?assertEqual({ok, [{undefined, Quick, false}, {undefined, restarting, false}]}, Manage(Sup, dynamic_which)),
    gen_server:reply(Slow, ok),
    receive {started, slow, Pid} -> ?NEXT({result, {ok, Pid}}) end,
    ?assertEqual({ok, {2, 2, 0, 2}}, Manage(Sup, dynamic_count)).

a_typed_child_that_hangs_in_a_restart_can_be_terminated_by_its_last_pid() ->
    Sup = dynamic([]),
    gen_server:reply(start_held(Sup, [{shutdown, 10}]), ok),
    Old = receive {started, slow, Pid} -> ?NEXT({result, {ok, Pid}}), Pid end,
    exit(Old, kill),
    {New, _} = trees:held(slow),
    Monitor = monitor(process, New),
    ?assertEqual(ok, (trees:manager())(Sup, {dynamic_terminate, Old})),
    ?assertEqual(killed, down(Monitor)),
    ?assertEqual([], which_children(Sup)).

a_child_in_init_ends_with_the_supervisor() ->
    Sup = dynamic([]),
    {Child, _} = start_held(Sup, [{shutdown, 10}]),
    ok = erl_bridge_dynamic_supervisor:stop(Sup),
    ?assertNot(is_process_alive(Child)),
    receive {result, Result} -> ?assertEqual({exit, normal}, Result) end.

a_typed_child_that_fails_or_is_killed_in_init_is_not_kept() ->
    Sup = dynamic([]),
    [begin End(start_held(Sup, [])), ?NEXT({result, Result}), ?assertEqual([], which_children(Sup)) end
     || {End, Result} <- [{fun(From) -> gen_server:reply(From, {stop, no_db}) end, {error, no_db}},
                          {fun(From) -> gen_server:reply(From, ignore) end, {ok, nil}},
                          {fun({Pid, _}) -> exit(Pid, kill) end, {error, killed}}]].

it_nests_under_either_kind_of_supervisor() ->
    Spec = erl_bridge_dynamic_supervisor:child_spec(probe_native, [{name, {local, nested_dynamic}}, {placement, subject:placement()}]),
    {ok, Otp} = subject:start_link(beam, supervisor, {#{}, [Spec]}, []),
    ?assertMatch([{nested_dynamic, _, supervisor, _}], supervisor:which_children(Otp)),
    ?assertMatch({ok, _}, start_child(nested_dynamic, child(a, beam, #{}))),
    ok = gen_server:stop(Otp),
    [{full, Full, supervisor, _}] = supervisor:which_children(trees:typed(one_for_one, 1, [{dynamic, full, 0}])),
    ?assertEqual({error, max_children}, start_child(Full, child(a, beam, #{}))).

dynamic(Options) ->
    {ok, Sup} = erl_bridge_dynamic_supervisor:start_link(probe_native, [{placement, subject:placement()} | Options]),
    Sup.

%% Leaves a typed child in its init. The result of its start comes as a message.
start_held(Sup, Settings) ->
    {Test, Manage} = {self(), trees:manager()},
    Spec = {with, {rust, id, arg(slow, #{init => {ask, Test}})}, Settings},
    spawn(fun() -> Test ! {result, Manage(Sup, {dynamic_start, Spec})} end),
    trees:held(slow).
