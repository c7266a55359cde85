%% Supervisors built in Rust, Rust's typed client, and what a child spec keeps alive.
-module(typed_tree_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(trees, [typed/3, arg/1, states/1]).

typed_children_have_local_pids_names_and_the_supervisor_as_parent() ->
    Sup = typed(one_for_one, 1, [{named, a, arg(a), typed_a}, {beam, b, beam(b)}, {nested, c, {one_for_all, 1, []}}]),
    ?NEXT({started, a, A}), ?NEXT({started, b, B}),
    ?assertEqual(A, whereis(typed_a)),
    [{c, C, supervisor, [supervisor]}, {b, B, worker, [subject]}, {a, A, worker, ['Probe']}] = supervisor:which_children(Sup),
    [?assertMatch({status, _, _, [_, running, Sup, _, _]}, sys:get_status(Pid)) || Pid <- [A, B, C]],
    exit(A, kill),
    ?NEXT({started, a, New}),
    ?assertEqual(New, whereis(typed_a)),
    ok = gen_server:stop(Sup).

a_typed_tree_is_refused_as_otp_would_refuse_it() ->
    [?assertEqual({error, Reason}, subject:start_link(typed_tree, {one_for_one, 1, Specs}))
     || {Specs, Reason} <- [{[{rust, a, #{}}, {beam, a, beam(a)}], {start_spec, {duplicate_child_name, a}}},
                            {[{with, {rust, a, #{}}, [transient, significant]}],
                             {start_spec, {bad_combination, [{auto_shutdown, never}, {significant, true}]}}},
                            {[{with, {rust, a, #{}}, [{backoff, 2, 1}]}],
                             {start_spec, {invalid_backoff, #{min => 2, max => 1, attempts => infinity}}}},
                            {[{rust, a, #{init => {stop, no_db}}}], {shutdown, {failed_to_start_child, a, no_db}}}]],
    ?assertEqual({error, {rust_error, [<<"no strategy all">>]}}, subject:start_link(typed_tree, {all, 1, []})).

an_exported_supervisor_builds_its_children_afresh_at_each_start() ->
    File = filename:join(os:getenv("TMPDIR", "/tmp"), "erl_bridge_pool_" ++ os:getpid()),
    ok = file:write_file(File, "2"),
    Spec = erl_bridge:child_spec({probe_native, pool}, File, [{type, supervisor}, {placement, subject:placement()}]),
    {ok, Top} = subject:start_link(beam, supervisor, {#{}, [Spec]}, []),
    [{pool, Pool, _, _}] = supervisor:which_children(Top),
    ?assertEqual([{{probe, 1}, up}, {{probe, 2}, up}], states(Pool)),
    ok = file:write_file(File, "3"),
    ?assertEqual([{{probe, 1}, up}, {{probe, 2}, up}, {{probe, 3}, up}], states(erl_bridge_test:kill_child(Top, pool))),
    ok = file:delete(File).

the_client_manages_a_supervisor_of_either_kind() ->
    Manage = trees:manager(),
    [begin
         {ok, Sup} = subject:start_link(Where, supervisor, {#{}, []}, []),
         {ok, Pid} = Manage(Sup, {start, {with, Spec, [transient, brutal_kill]}}),
         ?NEXT({started, a, Pid}),
         ?assertMatch({ok, #{id := a, restart := transient, shutdown := brutal_kill}}, supervisor:get_childspec(Sup, a)),
         ?assertEqual({error, {already_started, Pid}}, Manage(Sup, {start, Spec})),
         ?assertEqual({ok, [{a, Pid, false}]}, Manage(Sup, which)),
         ?assertEqual({error, running}, Manage(Sup, {delete, a})),
         ?assertEqual(ok, Manage(Sup, {terminate, a})),
         ?assertEqual({ok, [{a, stopped, false}]}, Manage(Sup, which)),
         ?assertEqual({ok, {1, 0, 0, 1}}, Manage(Sup, count)),
         {ok, Again} = Manage(Sup, {restart, a}),
         ?NEXT({started, a, Again}),
         [ok, ok, {error, not_found}] = [Manage(Sup, {Verb, a}) || Verb <- [terminate, delete, restart]],
         unlink(Sup),
         ok = gen_server:stop(Sup),
         ?assertEqual({exit, noproc}, Manage(Sup, which))
     end || {Where, Spec} <- [{beam, {beam, a, beam(a)}}, {subject:placement(), {beam, a, beam(a)}}, {subject:placement(), {rust, a, arg(a)}}]].

a_typed_child_is_refused_by_a_supervisor_that_cannot_run_it() ->
    {ok, Otp} = subject:start_link(beam, supervisor, {#{}, []}, []),
    ?assertMatch({error, {invalid_child_spec, _}}, (trees:manager())(Otp, {start, {rust, a, #{}}})).

a_template_takes_its_argument_from_each_start() ->
    {Sup, Manage} = {typed(simple_one_for_one, 1, []), trees:manager()},
    {ok, One} = supervisor:start_child(Sup, [arg(one)]), ?NEXT({started, one, One}),
    {ok, Two} = Manage(Sup, {start_instance, {arg(two)}}), ?NEXT({started, two, Two}),
    exit(Two, kill), ?NEXT({started, two, _}),
    ?assertMatch({error, {bad_message, #{got := 7}}}, supervisor:start_child(Sup, [7])),
    ?assertMatch({error, {'EXIT', {undef, _}}}, supervisor:start_child(Sup, [])),
    ?assertEqual({ok, {1, 2, 0, 2}}, Manage(Sup, count)).

each_restart_is_a_telemetry_event() ->
    Sup = typed(rest_for_one, 1, [{rust, a, #{}}, {rust, b, #{}}]),
    1 = erlang:trace_pattern({erl_bridge_telemetry, emit, 3}, [{[[supervisor, restart], '_', '_'], [], []}]),
    1 = erlang:trace(Sup, true, [call]),
    Events = fun() ->
        Children = supervisor:which_children(Sup),
        Delivered = erlang:trace_delivered(Sup),
        receive {trace_delivered, _, Delivered} -> ok end,
        {Children, fun Take() -> receive {trace, _, call, {_, _, [_, _, Event]}} -> [Event | Take()] after 0 -> [] end end()}
    end,
    erl_bridge_test:kill_child(Sup, a),
    {[{b, B, _, _}, {a, A, _, _}], Seen} = Events(),
    ?assertMatch([#{id := a, child := A, reason := killed}, #{id := b, child := B, reason := shutdown}], Seen),
    ok = supervisor:terminate_child(Sup, b),
    {ok, _} = supervisor:restart_child(Sup, b),
    ?assertMatch({_, []}, Events()),
    erlang:trace_pattern({erl_bridge_telemetry, emit, 3}, false).

%% Where OTP's releases differ, the Rust supervisor does the same on all of them.
it_answers_as_the_newest_otp_does() ->
    Sup = trees:start(supervisor, {#{}, [child(a, beam, #{})]}),
    ?NEXT({started, a, A}),
    ?assertEqual({ok, {a, A, worker, [subject]}}, call(Sup, {which_child, a})),
    ?assertEqual({error, {already_started, A}}, supervisor:start_child(Sup, child(b, beam, #{}, #{init => {stop, {already_started, A}}}))),
    Simple = typed(simple_one_for_one, 1, []),
    {ok, Once} = supervisor:start_child(Simple, [#{init => {ask, gate([ok, ignore])}}]),
    exit(Once, kill),
    eventually(fun() -> supervisor:which_children(Simple) =:= [] end).

simple_one_for_one_takes_auto_shutdown_as_otp_25_does() ->
    Sup = trees:start(supervisor, {#{strategy => simple_one_for_one, auto_shutdown => all_significant},
                                   [child(t, beam, #{restart => temporary, significant => true})]}),
    [One, Two] = [begin {ok, Pid} = supervisor:start_child(Sup, []), ?NEXT({started, t, Pid}), Pid end || _ <- [1, 2]],
    exit(One, kill),
    eventually(fun() -> states(Sup) =:= [{undefined, up}] end),
    exit(Two, kill),
    ?NEXT({'EXIT', Sup, shutdown}).

%% Rust holds a spec as bytes, which keep no `atomics' alive.
a_resource_in_a_child_spec_lives_as_long_as_the_spec() ->
    Spec = fun(Counter) -> #{id => a, start => {?MODULE, counted, [self(), Counter]}} end,
    Add = fun(Sup, Request) -> {ok, _} = supervisor:start_child(Sup, Request), Sup end,
    Bare = #{id => a, start => {?MODULE, counted, [self()]}},
    [begin
         Start(),
         ?NEXT({count, 1, Pid}),
         collect(),
         exit(Pid, kill),
         ?NEXT({count, 2, _})
     end || Start <- [fun() -> trees:start(supervisor, {#{}, [Spec(counter())]}) end,
                      fun() -> typed(one_for_one, 1, [{beam, a, {?MODULE, counted, {self(), counter()}}}]) end,
                      fun() -> Add(trees:start(supervisor, {#{}, []}), Spec(counter())) end,
                      fun() -> Add(trees:start(supervisor, {#{strategy => simple_one_for_one}, [Bare]}), [counter()]) end,
                      fun() -> Add(trees:start(dynamic_supervisor, []), Spec(counter())) end,
                      fun() -> Add(trees:start(dynamic_supervisor, [{extra_arguments, [self(), counter()]}]), #{start => {?MODULE, counted, []}}) end]].

a_resource_is_let_go_when_no_restart_can_need_it() ->
    Sup = trees:start(dynamic_supervisor, []),
    Start = fun(Restart) ->
        Counter = counter(),
        {ok, Pid} = supervisor:start_child(Sup, #{start => {?MODULE, counted, [self(), Counter]}, restart => Restart}),
        {Pid, term_to_binary(Counter)}
    end,
    IsGone = fun(Bytes) -> collect(), try atomics:get(binary_to_term(Bytes), 1) < 0 catch error:badarg -> true end end,
    [{_, Temporary}, {Pid, Permanent}] = lists:map(Start, [temporary, permanent]),
    eventually(fun() -> IsGone(Temporary) end),
    ?assertNot(IsGone(Permanent)),
    ok = supervisor:terminate_child(Sup, Pid),
    eventually(fun() -> IsGone(Permanent) end).

counter() -> atomics:new(1, []).

collect() -> [garbage_collect(Pid) || Pid <- processes()].

counted(Observer, Counter) ->
    Pid = spawn_link(timer, sleep, [60000]),
    Observer ! {count, atomics:add_get(Counter, 1, 1), Pid},
    {ok, Pid}.

beam(Tag) -> {subject, start_link, {beam, probe, arg(Tag), []}}.
