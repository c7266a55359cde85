%% What a supervisor keeps, and what a start function finds in its process. OTP's passes these too.
-module(parent_cases).
-placements([beam, inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

-define(LINKED, spawn_link(timer, sleep, [60000])).

%%% A pid is one child

the_last_start_that_gave_a_pid_is_the_one_that_is_repeated() ->
    Sup = tree(#{strategy => simple_one_for_one}, [#{id => t, start => {erlang, apply, []}}]),
    {Case, Shared} = {self(), idle()},
    Start = fun(Tag) -> Case ! Tag, {ok, case is_process_alive(Shared) of true -> link(Shared), Shared; false -> ?LINKED end} end,
    [begin {ok, Shared} = supervisor:start_child(Sup, [Start, [Tag]]), ?NEXT(Tag) end || Tag <- [first, second]],
    ?assertMatch([_], supervisor:which_children(Sup)),
    exit(Shared, kill),
    ?NEXT(second),
    ?assertMatch([{_, New, _, _}] when New =/= Shared, supervisor:which_children(Sup)),
    quiet().

a_restart_that_gives_a_siblings_pid_leaves_one_child() ->
    Sup = tree(#{strategy => simple_one_for_one}, [#{id => t, start => {erlang, apply, []}}]),
    {ok, Sibling} = supervisor:start_child(Sup, [fun() -> {ok, ?LINKED} end, []]),
    Start = fun() -> case put(once, true) of undefined -> {ok, ?LINKED}; true -> {ok, Sibling} end end,
    {ok, Pid} = supervisor:start_child(Sup, [Start, []]),
    exit(Pid, kill),
    eventually(fun() -> [Child || {_, Child, _, _} <- supervisor:which_children(Sup)] =:= [Sibling] end).

%%% What it lets go

what_no_restart_needs_is_let_go() ->
    Sup = tree(#{intensity => 5}, []),
    Bulk = fun() -> lists:seq(1, 50000) end,
    {ok, Pid, _} = supervisor:start_child(Sup, spec(info, fun() -> {ok, ?LINKED, Bulk()} end)),
    is_light(Sup),
    exit(Pid, Bulk()),
    eventually(fun() -> not lists:keymember(Pid, 2, supervisor:which_children(Sup)) end),
    is_light(Sup),
    {error, _} = supervisor:start_child(Sup, spec(refusing, fun() -> {error, Bulk()} end)),
    is_light(Sup),
    Heavy = #{id => heavy, start => {erlang, apply, [fun(_) -> {ok, ?LINKED} end, [Bulk()]]}},
    {ok, _} = supervisor:start_child(Sup, Heavy),
    {error, {already_started, _}} = supervisor:start_child(Sup, Heavy),
    ok = supervisor:terminate_child(Sup, heavy),
    ok = supervisor:delete_child(Sup, heavy),
    is_light(Sup).

%%% What a start function finds

a_start_function_never_finds_a_message_that_nobody_sent() ->
    Sup = tree(#{}, []),
    Look = fun() -> erlang:yield(), receive Stray -> {error, {stray, Stray}} after 0 -> {ok, ?LINKED} end end,
    [begin
         ?assertMatch({ok, _}, supervisor:start_child(Sup, (spec(a, Look))#{restart => temporary})),
         ok = supervisor:terminate_child(Sup, a)
     end || _ <- lists:seq(1, 300)],
    ?assertMatch({ok, _}, supervisor:start_child(Sup, spec(slow, fun() -> timer:sleep(600), Look() end))).

what_one_start_function_leaves_in_the_mailbox_the_next_finds_in_order() ->
    Case = self(),
    Leave = fun(Messages) -> fun() -> [self() ! Message || Message <- Messages], {ok, ?LINKED} end end,
    Find = fun() -> Case ! {found, [receive Message -> Message after 0 -> none end || _ <- [1, 2, 3, 4]]}, {ok, ?LINKED} end,
    Sup = tree(#{strategy => one_for_all}, [spec(a, Leave([one, {two}])), spec(b, Leave([{}])), spec(c, Find)]),
    ?NEXT({found, [one, {two}, {}, none]}),
    [{c, C, _, _} | _] = supervisor:which_children(Sup),
    exit(C, kill),
    ?NEXT({found, [one, {two}, {}, none]}).

a_message_that_follows_the_request_waits_for_the_start_function_and_one_before_it_does_not() ->
    Sup = tree(#{}, []),
    ok = sys:suspend(Sup),
    Sup ! early,
    Request = gen_server:send_request(Sup, {start_child, spec(a, fun() -> receive Message -> {ok, ?LINKED, Message} end end)}),
    Sup ! late,
    ok = sys:resume(Sup),
    ?assertMatch({reply, {ok, _, late}}, gen_server:receive_response(Request, 5000)).

the_dictionary_is_the_start_functions() ->
    Sup = tree(#{}, []),
    Look = fun() -> {ok, ?LINKED, [Key || Key <- get_keys(), not is_atom(Key)]} end,
    {ok, A, []} = supervisor:start_child(Sup, spec(a, Look)),
    Fill = fun() -> erase(), [put(Key, own) || Key <- lists:seq(0, 9)], {ok, ?LINKED} end,
    {ok, _} = supervisor:start_child(Sup, spec(b, Fill)),
    erl_bridge_test:kill_child(Sup, A),
    {ok, _, Keys} = supervisor:start_child(Sup, spec(c, Look)),
    ?assertEqual(lists:seq(0, 9), lists:sort(Keys)).

%%% Start options

a_server_takes_the_options_of_gen_server() ->
    Spawn = [{priority, high}, {min_heap_size, 6772}, {fullsweep_after, 3}],
    {ok, P} = subject:start_link(probe, #{}, [{spawn_opt, Spawn}, {debug, [statistics]}, {hibernate_after, 0}]),
    [call(P, incr) || _ <- lists:seq(1, 20)],
    eventually(fun() -> is_hibernating(P) end),
    [{priority, high}, {garbage_collection, Collection}] = process_info(P, [priority, garbage_collection]),
    ?assertMatch(#{min_heap_size := 6772, fullsweep_after := 3}, maps:from_list(Collection)),
    {ok, Statistics} = sys:statistics(P, get),
    ?assertEqual(20, proplists:get_value(messages_in, Statistics)).

a_server_hibernates_no_sooner_than_it_is_told() ->
    Servers = [element(2, subject:start_link(probe, #{}, [{hibernate_after, Time}])) || Time <- [60000, infinity]],
    timer:sleep(700),
    ?assertEqual([], lists:filter(fun is_hibernating/1, Servers)).

is_hibernating(Pid) ->
    lists:member(element(2, process_info(Pid, current_function)), [{erlang, hibernate, 3}, {gen_server, loop_hibernate, 4}]).

tree(Flags, Specs) -> trees:start(supervisor, {Flags, Specs}).

spec(Id, Start) -> #{id => Id, start => {erlang, apply, [Start, []]}}.

is_light(Sup) ->
    supervisor:count_children(Sup),
    eventually(fun() -> garbage_collect(Sup), element(2, process_info(Sup, total_heap_size)) < 20000 end).
