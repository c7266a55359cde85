%% Exported Rust functions as tasks, through erl_bridge_task.
-module(task_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-import(contract, [next/0, quiet/0, down/1]).
-import(tasking, [options/0, async/2, async_nolink/2, run/2, asked/1, dropped/1, in_new_process/1]).
-import(erl_bridge_task, [await/1, await/2, await_many/2, yield/2, shutdown/2]).

a_task_is_a_local_process_that_gives_its_result_and_no_other_message() ->
    Self = self(),
    #{pid := Pid, ref := Ref, owner := Self} = Task = async(add, [1, 2]),
    true = node(Pid) =:= node() andalso is_reference(Ref),
    3 = await(Task),
    quiet().

%% The VM counts a reduction for each message that a receive passes over.
awaiting_looks_at_no_message_that_is_older_than_the_task() ->
    Older = lists:seq(1, 50000),
    [self() ! N || N <- Older],
    Reductions = fun(Run) ->
        {reductions, Before} = process_info(self(), reductions),
        Run(),
        element(2, process_info(self(), reductions)) - Before
    end,
    AfterItsEnd = fun() ->
        #{pid := Pid} = Task = async(add, [1, 2]),
        Monitor = monitor(process, Pid),
        receive {'DOWN', Monitor, _, _, _} -> 3 = await(Task) end
    end,
    %% The least of a few, since a garbage collection counts too.
    [true = lists:min([Reductions(Run) || _ <- lists:seq(1, 5)]) < 5000 || Run <- [fun() -> 3 = run(add, [1, 2]) end, AfterItsEnd]],
    Older = [next() || _ <- Older],
    quiet().

the_arity_is_the_length_of_the_arguments() ->
    6 = run(add, [1, 2, 3]),
    "ab" = run(echo, ["ab"]),
    [] = run(echo, [[]]).

a_task_runs_in_its_placement() ->
    Outside = run(host, []) =/= list_to_integer(os:getpid()),
    Outside = not lists:member(subject:placement(), [inline, nif]).

an_owner_that_does_not_await_gets_what_was_sent_then_the_result_then_the_down() ->
    #{pid := Pid, ref := Ref} = async(tell, [self(), hello]),
    [hello, {Ref, ok}, {'DOWN', Ref, process, Pid, normal}] = [next(), next(), next()].

a_task_fails_with_any_reason_and_await_names_its_call() ->
    [begin
         Task = async(fail, [Reason]),
         {'EXIT', {Reason, {erl_bridge_task, await, [Task, 5000]}}} = catch await(Task)
     end || Reason <- [oops, normal, kill, noconnection, {shutdown, #{1.5 => <<"x">>}}]],
    quiet().

errors_panics_and_misfits_are_exit_reasons() ->
    {exit, {rust_error, [<<"cannot save">>, <<"disk full">>]}} = yield(async(refuse, []), 5000),
    {exit, {bad_message, #{got := [1, two], expected := _}}} = yield(async(add, [1, two]), 5000),
    {exit, {bad_message, #{got := [1, two]}}} = yield(async(multiply, [1, two]), 5000),
    [{exit, {{panic, <<"probe panicked">>}, [{probe, Name, 0, [{file, _}, {line, _}]}]}} = yield(async(Name, []), 5000)
     || Name <- [crash, crash_blocking]].

an_unknown_task_says_which_are_known() ->
    {exit, {unknown_task, #{name := ecko, known := Known} = Facts}} = yield(async(ecko, [1]), 5000),
    {2, [], Known} = {map_size(Facts), [echo, add, multiply] -- Known, lists:usort(Known)},
    {exit, {unknown_task, #{name := add, arity := 1, arities := [2, 3]}}} = yield(async(add, [1]), 5000),
    {error, {unknown_task, #{name := ecko}}} = erl_bridge_task:start_link({probe_native, ecko}, [], options()),
    quiet().

a_host_that_is_down_is_the_exit_reason() ->
    Options = [{placement, {node, 'absent@127.0.0.1'}}, {host_timeout, 0}],
    {exit, {host_down, _}} = yield(erl_bridge_task:async({probe_native, echo}, [1], Options), 5000).

misuse_raises_in_the_caller() ->
    [{'EXIT', {{bad_option, Option}, _}} = catch erl_bridge_task:async({probe_native, echo}, [1], [Option])
     || Option <- [{placement, prot}, {host_timeout, -1}, fast]],
    {'EXIT', {{unknown_option, #{name := name, known := [placement, host_timeout]}}, _}} =
        catch erl_bridge_task:async({probe_native, echo}, [1], [{name, {local, x}}]),
    {'EXIT', {{bad_job, _}, _}} = catch async(echo, not_a_list),
    [{'EXIT', {{bad_option, Option}, _}} = catch erl_bridge_task:async_stream({probe_native, echo}, [1], [Option])
     || Option <- [{max_concurrency, 0}, {timeout, -1}, {on_timeout, ignore}, {ordered, 1}, {args, 1}]],
    Task = async(echo, [1]),
    [{not_owner, _} = down(element(2, spawn_monitor(fun() -> Use(Task) end)))
     || Use <- [fun erl_bridge_task:await/1, fun erl_bridge_task:shutdown/1, fun(T) -> await_many([T], 0) end]],
    1 = await(Task).

a_timeout_leaves_the_task_running_and_no_stray_message() ->
    #{pid := Pid} = Task = async(ask, [self(), late]),
    From = asked(late),
    {'EXIT', {timeout, {erl_bridge_task, await, [Task, 10]}}} = catch await(Task, 10),
    Monitor = monitor(process, Pid),
    gen_server:reply(From, result),
    normal = down(Monitor),
    quiet().

yield_can_be_tried_again() ->
    Task = async(ask, [self(), again]),
    From = asked(again),
    timeout = yield(Task, 0),
    gen_server:reply(From, result),
    {ok, result} = yield(Task, 5000).

killing_a_task_drops_its_future() ->
    Tag = make_ref(),
    #{pid := Pid} = Task = async(ask, [self(), Tag]),
    asked(Tag),
    false = run(is_marked, [Tag]),
    exit(Pid, kill),
    {exit, killed} = yield(Task, 5000),
    dropped(Tag).

killing_the_owner_drops_the_future_with_or_without_a_link() ->
    Self = self(),
    [begin
         Tag = make_ref(),
         {Owner, _} = in_new_process(fun() -> tasking:Start(ask, [Self, Tag]) end),
         Monitor = monitor(process, element(1, asked(Tag))),
         exit(Owner, kill),
         Reason = down(Monitor),
         dropped(Tag)
     end || {Start, Reason} <- [{async, killed}, {async_nolink, shutdown}]].

only_a_linked_task_takes_its_owner_with_it() ->
    oops = down(element(2, in_new_process(fun() -> async(fail, [oops]) end))),
    {seen, {exit, oops}} = down(element(2, in_new_process(fun() -> exit({seen, yield(async_nolink(fail, [oops]), 5000)}) end))).

shutdown_stops_a_task_without_a_message() ->
    [begin
         Tag = make_ref(),
         #{pid := Pid} = Task = async(ask, [self(), Tag]),
         asked(Tag),
         ok = shutdown(Task, How),
         false = is_process_alive(Pid),
         dropped(Tag)
     end || How <- [5000, infinity, brutal_kill]],
    quiet().

shutdown_kills_a_task_that_traps_exits_when_its_time_is_up() ->
    Task = async(trap_and_ask, [self(), stubborn]),
    asked(stubborn),
    {exit, killed} = shutdown(Task, 20),
    quiet().

shutdown_gives_the_outcome_of_a_task_that_has_ended() ->
    [begin
         #{pid := Pid} = Task = async(Name, [value]),
         down(monitor(process, Pid)),
         Outcome = shutdown(Task, 5000),
         {exit, noproc} = shutdown(Task, 5000)
     end || {Name, Outcome} <- [{echo, {ok, value}}, {fail, {exit, value}}]],
    quiet().

await_many_gives_results_in_the_order_of_the_tasks() ->
    Tasks = [async(ask, [self(), N]) || N <- [1, 2, 3]],
    [gen_server:reply(asked(N), N * 10) || N <- [3, 1, 2]],
    [10, 20, 30] = await_many(Tasks, 5000),
    [] = await_many([], 0),
    quiet().

await_many_ends_at_the_first_failure_or_the_timeout_and_leaves_the_rest_running() ->
    [begin
         Tasks = [async(ask, [self(), slow]), Other],
         {Pid, _} = From = asked(slow),
         {'EXIT', {Reason, {erl_bridge_task, await_many, [Tasks, Timeout]}}} = catch await_many(Tasks, Timeout),
         Monitor = monitor(process, Pid),
         gen_server:reply(From, late),
         normal = down(Monitor)
     end || {Name, Reason, Timeout} <- [{fail, oops, infinity}, {echo, timeout, 20}], Other <- [async(Name, [oops])]],
    quiet().

a_blocking_function_gives_its_result_and_can_see_that_it_was_ended() ->
    42 = run(multiply, [6, 7]),
    Tag = make_ref(),
    Task = async(block_while_alive, [self(), Tag]),
    blocking = next(),
    ok = shutdown(Task, brutal_kill),
    dropped(Tag).

a_blocking_function_that_follows_another_at_once_runs_for_its_own_task() ->
    [begin
         [Product = run(multiply, [Product, 1]) || Product <- lists:seq(1, 20)],
         Tag = make_ref(),
         Task = async(block_while_alive, [self(), Tag]),
         blocking = next(),
         false = run(is_marked, [Tag]),
         ok = shutdown(Task, brutal_kill),
         dropped(Tag)
     end || _ <- lists:seq(1, 10)].

blocking_functions_hold_up_no_other_task_even_after_they_are_killed() ->
    Tag = make_ref(),
    Tasks = [async(block_until_marked, [self(), Tag]) || _ <- lists:seq(1, 2 * erlang:system_info(logical_processors) + 2)],
    [blocking = next() || _ <- Tasks],
    ok = shutdown(hd(Tasks), brutal_kill),
    Last = async(block_until_marked, [self(), Tag]),
    blocking = contract:within(4000, fun contract:next/0),
    ok = run(mark, [Tag]),
    [ok] = lists:usort(await_many([Last | tl(Tasks)], 5000)).

start_and_start_link_send_no_result() ->
    [begin
         {ok, Pid} = erl_bridge_task:Start({probe_native, ask}, [self(), Start], options()),
         {links, Links} = process_info(Pid, links),
         Monitor = monitor(process, Pid),
         gen_server:reply(asked(Start), result),
         normal = down(Monitor),
         [{'EXIT', Pid, normal} = next() || _ <- Links]
     end || {Start, Links} <- [{start, []}, {start_link, [self()]}]],
    quiet().

a_task_is_a_child_of_a_stock_supervisor() ->
    Spec = fun(Options) -> erl_bridge_task:child_spec({probe_native, ask}, [self(), child], Options ++ options()) end,
    #{id := ask, restart := temporary} = Spec([]),
    {ok, Supervisor} = subject:start_link(beam, supervisor, {#{}, [Spec([{restart, transient}])]}, []),
    gen_server:reply(asked(child), {fail, oops}),
    gen_server:reply(asked(child), done),
    contract:eventually(fun() -> supervisor:which_children(Supervisor) =:= [{ask, undefined, worker, [probe_native]}] end).

a_stream_appends_its_args_and_keeps_the_order() ->
    Expected = [{ok, N + 100} || N <- lists:seq(1, 300)],
    Expected = stream(add, lists:seq(1, 300), [{args, [100]}, {max_concurrency, 16}]),
    [] = stream(add, [], []),
    [{exit, a}, {exit, b}] = stream(fail, [a, b], []),
    quiet().

a_stream_runs_no_more_than_its_limit() ->
    Self = self(),
    [begin
         Items = [relay(N) || N <- [1, 2, 3]],
         Options = [{args, [item]}, {max_concurrency, 2}, {ordered, Ordered}, {timeout, infinity}],
         spawn_link(fun() -> Self ! {done, stream(ask, Items, Options)}, unlink(Self) end),
         [Early, Late] = [asked(1), asked(2)],
         quiet(),
         gen_server:reply(Late, 2),
         {Third, _} = From = asked(3),
         Monitor = monitor(process, Third),
         gen_server:reply(From, 3),
         normal = down(Monitor),
         gen_server:reply(Early, 1),
         {done, Outcomes} = next(),
         Results = [Result || {ok, Result} <- Outcomes]
     end || {Ordered, Results} <- [{true, [1, 2, 3]}, {false, [2, 3, 1]}]].

a_stream_can_kill_an_item_that_is_overdue_and_go_on() ->
    Options = [{timeout, 1000}, {on_timeout, kill_task}, {max_concurrency, 1}],
    run(echo, [the_host_is_up]),
    [{ok, ok}, {exit, timeout}, {ok, ok}] = stream(sleep, [0, 60000, 0], Options),
    quiet().

by_default_an_overdue_item_ends_the_stream_and_its_tasks() ->
    {links, Links} = process_info(self(), links),
    {'EXIT', {timeout, {erl_bridge_task, async_stream, [{probe_native, sleep}, 20]}}} =
        catch stream(sleep, [60000, 60000, 60000], [{timeout, 20}, {max_concurrency, 2}]),
    [{links, Links}, {monitors, []}] = process_info(self(), [links, monitors]),
    quiet().

stream(Name, Items, Options) -> erl_bridge_task:async_stream({probe_native, Name}, Items, Options ++ options()).

%% Passes one call on to the caller, under this tag.
relay(Tag) ->
    Self = self(),
    spawn(fun() -> Self ! {'$gen_call', asked(item), Tag}, timer:sleep(60000) end).
