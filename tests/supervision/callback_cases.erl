%% A supervisor that takes its flags and children from a module. Real OTP passes the same cases.
-module(callback_cases).
-placements([beam, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(callback_tree, [upgrade/2]).

init_runs_in_the_supervisor_which_names_its_module() ->
    Me = self(),
    {ok, Sup} = callback_tree:start_link(fun() -> Me ! {self(), process_info(self(), trap_exit)}, tree(#{}, [a, b]) end),
    ?NEXT({Sup, {trap_exit, true}}),
    ?assertMatch([{b, _}, {a, _}], children(Sup)),
    ?assertEqual(callback_tree, supervisor:get_callback_module(Sup)),
    ?assertEqual({supervisor, callback_tree, 1}, proc_lib:translate_initial_call(Sup)).

a_start_fails_as_init_says() ->
    [?assertEqual(Expected, callback_tree:start_link(Result))
     || {Result, Expected} <- [{ignore, ignore},
                               {{ok, nonsense}, {error, {bad_return, {callback_tree, init, {ok, nonsense}}}}},
                               {{'EXIT', returned}, {error, {bad_return, {callback_tree, init, {'EXIT', returned}}}}},
                               {fun() -> exit(refused) end, {error, refused}},
                               {fun() -> throw(thrown) end, {error, {bad_return_value, thrown}}},
                               {tree(#{period => 0}, []), {error, {supervisor_data, {invalid_period, 0}}}},
                               {tree(#{}, [a, a]), {error, {start_spec, {duplicate_child_name, a}}}}]],
    ?assertMatch({error, {raised, [_ | _]}}, callback_tree:start_link(fun() -> error(raised) end)).

an_upgrade_lists_the_new_children_first_and_neither_starts_nor_stops_any() ->
    Sup = start(#{}, [a, b, c]),
    {ok, Added} = supervisor:start_child(Sup, spec(added)),
    [_, {c, C}, {b, B}, {a, A}] = children(Sup),
    ok = upgrade(Sup, tree(#{}, [c, new, a])),
    ?assertEqual([{added, Added}, {b, B}, {a, A}, {new, undefined}, {c, C}], children(Sup)),
    ?assertMatch({ok, Pid} when is_pid(Pid), supervisor:restart_child(Sup, new)).

a_restart_after_an_upgrade_has_the_new_strategy_order_and_start_function() ->
    Sup = start(#{}, [a, b, c]),
    [{c, C}, {b, B}, {a, A}] = children(Sup),
    ok = upgrade(Sup, tree(#{strategy => rest_for_one}, [b, telling(c, 1), telling(a, 2)])),
    exit(C, kill),
    ?assertEqual([{given, 1}, {given, 2}], [next(), next()]),
    ?assertMatch([{a, NewA}, {c, NewC}, {b, B}] when NewA =/= A andalso NewC =/= C, children(Sup)).

an_upgrade_changes_the_restart_type_and_the_limit_and_recent_restarts_still_count() ->
    Sup = start(#{intensity => 5, period => 600}, [a, telling(b, 1)]),
    {given, 1} = next(),
    exit(pid(Sup, b), kill),
    {given, 1} = next(),
    ok = upgrade(Sup, tree(#{intensity => 1, period => 600}, [(spec(a))#{restart => temporary, shutdown => 7}, b])),
    ?assertMatch({ok, #{restart := temporary, shutdown := 7}}, supervisor:get_childspec(Sup, a)),
    exit(pid(Sup, a), kill),
    eventually(fun() -> length(children(Sup)) =:= 1 end),
    exit(pid(Sup, b), kill),
    ?NEXT({'EXIT', Sup, shutdown}).

an_upgrade_that_is_refused_or_ignored_changes_nothing() ->
    Sup = start(#{}, [a]),
    Before = {children(Sup), supervisor:get_childspec(Sup, a)},
    [begin
         ?assertEqual(Expected, upgrade(Sup, Result)),
         ?assertEqual(Before, {children(Sup), supervisor:get_childspec(Sup, a)})
     end || {Result, Expected} <- [{ignore, ok},
                                   {nonsense, {error, nonsense}},
                                   {fun() -> exit(refused) end, {error, {'EXIT', refused}}},
                                   {fun() -> throw(thrown) end, {error, thrown}},
                                   {tree({one_for_one, 1}, [b]), {error, {error, {bad_flags, {one_for_one, 1}}}}},
                                   {tree(#{strategy => none}, [b]), {error, {error, {invalid_strategy, none}}}},
                                   {tree(#{}, [b, b]), {error, {error, {duplicate_child_name, b}}}},
                                   {tree(#{}, [b, (spec(a))#{shutdown => -1}]), {error, {error, {invalid_shutdown, -1}}}}]],
    ?assertMatch({error, {'EXIT', _}}, upgrade(Sup, {ok, {#{}, no_list}})),
    ?assertMatch({error, {unknown_system_msg, _}}, sys:change_code(Sup, callback_tree, "1", [])).

a_dynamic_child_takes_the_new_template_and_keeps_its_arguments() ->
    Template = fun(Module, Arguments) -> #{id => any, start => {Module, start_agent, Arguments}} end,
    Sup = start(#{strategy => simple_one_for_one}, [Template(callback_tree, [self()])]),
    {ok, Old} = supervisor:start_child(Sup, [old]),
    {given, old} = next(),
    ok = upgrade(Sup, tree(#{strategy => simple_one_for_one}, [(Template(?MODULE, []))#{shutdown => 7}])),
    ?assertMatch({ok, #{shutdown := 7}}, supervisor:get_childspec(Sup, Old)),
    exit(Old, kill),
    ?NEXT({given, {upgraded, old}}),
    {ok, _} = supervisor:start_child(Sup, [self(), new]),
    ?NEXT({given, {upgraded, new}}),
    ?assertMatch({error, _}, upgrade(Sup, tree(#{strategy => simple_one_for_one}, [a, b]))).

a_resource_that_init_made_lives_for_as_long_as_its_child_is_listed() ->
    Me = self(),
    Start = fun(Counter) -> callback_tree:start_agent(Me, atomics:add_get(Counter, 1, 1)) end,
    Make = fun() -> tree(#{}, [#{id => a, start => {erlang, apply, [Start, [atomics:new(1, [])]]}}, b]) end,
    {ok, Sup} = callback_tree:start_link(Make),
    {given, 1} = next(),
    ok = upgrade(Sup, tree(#{}, [b])),
    garbage_collect(Sup),
    exit(pid(Sup, a), kill),
    ?NEXT({given, 2}).

%%% Helpers

start(Flags, Children) -> {ok, Sup} = callback_tree:start_link(tree(Flags, Children)), Sup.

tree(Flags, Children) -> {ok, {Flags, [if is_atom(Child) -> spec(Child); true -> Child end || Child <- Children]}}.

spec(Id) -> #{id => Id, start => {gen_event, start_link, []}}.

telling(Id, Argument) -> #{id => Id, start => {callback_tree, start_agent, [self(), Argument]}}.

start_agent(Observer, Argument) -> callback_tree:start_agent(Observer, {upgraded, Argument}).

children(Sup) -> [{Id, Pid} || {Id, Pid, _, _} <- supervisor:which_children(Sup)].

pid(Sup, Id) -> proplists:get_value(Id, children(Sup)).
