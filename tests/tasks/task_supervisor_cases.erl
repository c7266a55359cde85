%% The task supervisor and batches, from Erlang.
-module(task_supervisor_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-import(contract, [next/0, quiet/0, down/1, eventually/1]).
-import(tasking, [options/0, asked/1, dropped/1, supervisor/1, in_new_process/1]).
-import(erl_bridge_task, [await/1, yield/2]).
-import(erl_bridge_task_supervisor, [async/4, async_nolink/4, start_child/4, children/1, terminate_child/2]).

-define(ASK, {probe_native, ask}).

it_runs_rust_tasks_and_funs_as_its_children() ->
    Supervisor = supervisor([]),
    [begin
         #{pid := Pid} = Task = async(Supervisor, Function, [self(), tag], options()),
         {Pid, _} = From = asked(tag),
         [Pid] = children(Supervisor),
         {links, Links} = process_info(Pid, links),
         [] = [Supervisor, self()] -- Links,
         gen_server:reply(From, result),
         result = await(Task),
         eventually(fun() -> children(Supervisor) =:= [] end)
     end || Function <- [?ASK, fun gen_server:call/2]],
    quiet().

a_nolink_task_and_its_owner_outlive_each_other() ->
    {Supervisor, Self} = {supervisor([]), self()},
    Fail = fun() -> exit({seen, yield(async_nolink(Supervisor, {probe_native, fail}, [oops], options()), 5000)}) end,
    {seen, {exit, oops}} = down(element(2, in_new_process(Fail))),
    {Owner, Monitor} = in_new_process(fun() -> async_nolink(Supervisor, ?ASK, [Self, orphan], options()) end),
    {Pid, _} = From = asked(orphan),
    exit(Owner, kill),
    killed = down(Monitor),
    Task = monitor(process, Pid),
    quiet(),
    gen_server:reply(From, result),
    normal = down(Task).

async_demands_temporary() ->
    Supervisor = supervisor([{restart, permanent}]),
    {'EXIT', {{bad_option, {restart, transient}}, _}} = catch async(Supervisor, ?ASK, [self(), no], [{restart, transient}]),
    {exit, oops} = yield(async(Supervisor, {probe_native, fail}, [oops], [{restart, temporary} | options()]), 5000),
    1 = await(async(Supervisor, {probe_native, echo}, [1], options())),
    eventually(fun() -> supervisor:which_children(Supervisor) =:= [] end).

a_task_is_restarted_as_it_or_else_the_supervisor_says() ->
    [begin
         Supervisor = supervisor(Defaults),
         {ok, _} = start_child(Supervisor, ?ASK, [self(), Starts], Own ++ options()),
         [gen_server:reply(asked(Starts), Reply) || Reply <- lists:sublist([{fail, oops}, done], Starts)],
         eventually(fun() -> supervisor:which_children(Supervisor) =:= [] end)
     end || {Defaults, Own, Starts} <- [{[], [], 1}, {[{restart, transient}], [], 2}, {[], [{restart, transient}], 2},
                                        {[{restart, permanent}], [{restart, temporary}], 1}]],
    quiet().

it_gives_up_at_its_restart_limit() ->
    Supervisor = supervisor([{max_restarts, 1}, {max_seconds, 600}]),
    {ok, _} = start_child(Supervisor, ?ASK, [self(), doomed], [{restart, permanent} | options()]),
    [gen_server:reply(asked(doomed), done) || _ <- [1, 2]],
    {'EXIT', Supervisor, shutdown} = next().

a_task_is_stopped_as_it_or_else_the_supervisor_says() ->
    [begin
         Supervisor = supervisor(Defaults),
         Tag = make_ref(),
         #{pid := Pid} = Task = async_nolink(Supervisor, {probe_native, Name}, [self(), Tag], Own ++ options()),
         asked(Tag),
         ok = contract:within(4000, fun() -> terminate_child(Supervisor, Pid) end),
         {exit, Reason} = yield(Task, 5000),
         {error, not_found} = terminate_child(Supervisor, Pid),
         dropped(Tag)
     end || {Name, Defaults, Own, Reason} <- [{ask, [], [], shutdown}, {ask, [{shutdown, brutal_kill}], [], killed},
                                              {ask, [{shutdown, brutal_kill}], [{shutdown, 5000}], shutdown},
                                              {trap_and_ask, [{shutdown, 20}], [], killed}]].

its_tasks_end_with_it() ->
    Supervisor = supervisor([]),
    Tag = make_ref(),
    Task = async_nolink(Supervisor, ?ASK, [self(), Tag], options()),
    asked(Tag),
    ok = gen_server:stop(Supervisor),
    {exit, shutdown} = yield(Task, 5000),
    dropped(Tag).

a_full_supervisor_refuses_a_task() ->
    Supervisor = supervisor([{max_children, 1}]),
    {ok, Pid} = start_child(Supervisor, ?ASK, [self(), first], options()),
    {error, max_children} = start_child(Supervisor, ?ASK, [self(), second], options()),
    {'EXIT', {max_children, _}} = catch async(Supervisor, ?ASK, [self(), second], options()),
    ok = terminate_child(Supervisor, Pid),
    1 = await(async(Supervisor, {probe_native, echo}, [1], options())).

wrong_options_and_requests_are_refused() ->
    Start = fun(Option) -> erl_bridge_task_supervisor:start_link(probe_native, [Option | options()]) end,
    {error, {supervisor_data, {invalid_restart_type, often}}} = Start({restart, often}),
    {error, {supervisor_data, {invalid_shutdown, -1}}} = Start({shutdown, -1}),
    {error, {unknown_option, #{name := max_childs}}} = Start({max_childs, 1}),
    {error, {supervisor_data, {invalid_extra_arguments, [1]}}} = subject:start_link(task_supervisor, [{extra_arguments, [1]}]),
    Supervisor = supervisor([]),
    {'EXIT', {{bad_option, {shutdown, soon}}, _}} = catch start_child(Supervisor, ?ASK, [], [{shutdown, soon}]),
    {'EXIT', {{bad_job, _}, _}} = catch start_child(Supervisor, fun() -> ok end, [one_too_many], []),
    {error, {invalid_task, 1}} = gen_server:call(Supervisor, {start_task, 1, nil, nil}),
    {error, {invalid_restart_type, 1}} = gen_server:call(Supervisor, {start_task, [], 1, nil}),
    {error, {invalid_shutdown, soon}} = gen_server:call(Supervisor, {start_task, [], nil, soon}),
    [] = children(Supervisor).

it_is_a_child_of_a_stock_supervisor() ->
    Name = {global, make_ref()},
    Spec = erl_bridge_task_supervisor:child_spec(probe_native, [{id, tasks}, {name, Name} | options()]),
    {ok, Root} = subject:start_link(beam, supervisor, {#{}, [Spec]}, []),
    [{tasks, _, supervisor, _}] = supervisor:which_children(Root),
    3 = await(async(Name, fun erlang:'+'/2, [1, 2], [])).

a_restarted_fun_still_has_its_resources() ->
    {Supervisor, Self} = {supervisor([]), self()},
    Start = fun() ->
        Counter = atomics:new(1, []),
        Count = fun() -> exit(gen_server:call(Self, atomics:add_get(Counter, 1, 1))) end,
        exit(start_child(Supervisor, Count, [], [{restart, transient}]))
    end,
    {ok, _} = down(element(2, in_new_process(Start))),
    [begin From = asked(N), [garbage_collect(Pid) || Pid <- processes()], gen_server:reply(From, Reason) end
     || {N, Reason} <- [{1, oops}, {2, oops}, {3, normal}]].

%%% Batches

a_batch_is_one_child_whose_jobs_run_at_once_and_whose_results_are_in_order() ->
    {Supervisor, Self} = {supervisor([]), self()},
    Jobs = [{?ASK, [Self, 1]}, fun() -> gen_server:call(Self, 2) end, {gen_server, call, [Self, 3]}],
    #{pid := Pid} = Batch = erl_bridge_batch:async(Supervisor, Jobs, options()),
    Froms = [{asked(N), N} || N <- [3, 2, 1]],
    [Pid] = erl_bridge_batch:children(Supervisor),
    [gen_server:reply(From, N * 10) || {From, N} <- Froms],
    [10, 20, 30] = await(Batch),
    [] = await(erl_bridge_batch:async(Supervisor, [], [])),
    quiet().

each_rust_job_of_a_batch_can_have_its_own_placement() ->
    Jobs = [{{probe_native, host}, []}, {{probe_native, host}, [], [{placement, nif}]}],
    Hosts = [tasking:run(host, []), list_to_integer(os:getpid())],
    Hosts = await(erl_bridge_batch:async(supervisor([]), Jobs, options())).

one_failure_ends_the_rest_of_a_batch_before_the_batch() ->
    Supervisor = supervisor([]),
    [begin
         {Batch, Pids, Tag} = stuck_batch(Supervisor, [Job]),
         gen_server:reply(asked(culprit), Reply),
         {exit, Reason} = yield(Batch, 5000),
         [] = lists:filter(fun is_process_alive/1, Pids),
         dropped(Tag)
     end || Self <- [self()], Exit <- [fun() -> exit(gen_server:call(Self, culprit)) end],
            {Job, Reply, Reason} <- [{{?ASK, [Self, culprit]}, {fail, oops}, oops}, {Exit, oops, oops}, {Exit, normal, normal}]].

terminating_a_batch_ends_its_jobs() ->
    Supervisor = supervisor([]),
    {#{pid := Pid} = Batch, Pids, Tag} = stuck_batch(Supervisor, []),
    ok = erl_bridge_batch:terminate_child(Supervisor, Pid),
    [] = lists:filter(fun is_process_alive/1, Pids),
    {exit, shutdown} = yield(Batch, 5000),
    dropped(Tag).

a_linked_batch_and_its_owner_end_together() ->
    {Supervisor, Self, Tag} = {supervisor([]), self(), make_ref()},
    Own = fun(Job) -> in_new_process(fun() -> erl_bridge_batch:async(Supervisor, [Job], options()) end) end,
    oops = down(element(2, Own({{probe_native, fail}, [oops]}))),
    {Owner, _} = Own({?ASK, [Self, Tag]}),
    asked(Tag),
    exit(Owner, kill),
    dropped(Tag).

a_restarted_batch_runs_every_job_again() ->
    {Supervisor, Self} = {supervisor([]), self()},
    Jobs = [{?ASK, [Self, rust]}, {gen_server, call, [Self, beam]}],
    {ok, _} = erl_bridge_batch:start_child(Supervisor, Jobs, [{restart, transient} | options()]),
    [begin gen_server:reply(asked(beam), done), gen_server:reply(asked(rust), Reply) end || Reply <- [{fail, oops}, done]],
    eventually(fun() -> supervisor:which_children(Supervisor) =:= [] end),
    quiet().

a_batch_with_a_wrong_job_starts_none() ->
    {Supervisor, Self} = {supervisor([]), self()},
    [{'EXIT', {{bad_job, Job}, _}} = catch erl_bridge_batch:async(Supervisor, [fun() -> Self ! ran end, Job], [])
     || Job <- [job, fun is_atom/1, {lists, sum, 1}, {?ASK, 1}]],
    quiet().

%% Its first two jobs wait for ever, and one of them traps exits.
stuck_batch(Supervisor, More) ->
    {Self, Tag} = {self(), make_ref()},
    Trapping = fun() -> process_flag(trap_exit, true), gen_server:call(Self, trapping, infinity) end,
    Batch = erl_bridge_batch:async_nolink(Supervisor, [{?ASK, [Self, Tag]}, Trapping | More], options()),
    {Batch, [element(1, asked(Which)) || Which <- [Tag, trapping]], Tag}.
