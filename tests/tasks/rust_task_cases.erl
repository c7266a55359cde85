%% The Rust API of tasks, batches and agents, used by a process that was started from the BEAM.
-module(rust_task_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-import(contract, [next/0, down/1, eventually/1]).
-import(tasking, [async/2, run/2, asked/1, dropped/1, supervisor/1]).
-import(erl_bridge_task, [await/1, yield/2]).

every_kind_of_task_gives_its_result() ->
    Supervisor = supervisor([]),
    [{ok, N} = run(own, [Tie, {value, N}])
     || Tie <- [link, nolink, {supervised, Supervisor}, {supervised_nolink, Supervisor}], N <- lists:seq(1, 20)].

a_failure_keeps_its_reason_however_soon_it_comes() ->
    Supervisor = supervisor([]),
    [Outcome = yield(async(own, [Tie, {fail, oops}]), 5000)
     || {Tie, Outcome} <- [{link, {exit, oops}}, {{supervised, Supervisor}, {exit, oops}},
                           {nolink, {ok, {error, oops}}}, {{supervised_nolink, Supervisor}, {ok, {error, oops}}}],
        _ <- lists:seq(1, 20)].

a_task_is_a_local_process_that_ends_with_its_owner() ->
    [begin
         Tag = make_ref(),
         #{pid := Owner} = async(own, [Tie, {ask, self(), Tag}]),
         {Pid, _} = asked(Tag),
         true = is_process_alive(Pid) andalso Pid =/= Owner,
         exit(Owner, kill),
         dropped(Tag)
     end || Tie <- [link, nolink, {supervised, supervisor([])}]].

shutdown_stops_a_task_and_spares_its_owner() ->
    Tag = make_ref(),
    Owner = async(own, [{shutdown, self()}, {ask, self(), Tag}]),
    asked(Tag),
    gen_server:reply(asked(may_shut_down), yes),
    nil = await(Owner),
    dropped(Tag).

a_task_that_rust_started_has_its_supervisors_restart() ->
    Supervisor = supervisor([{restart, transient}]),
    Pid = run(supervise, [Supervisor, {ask, self(), again}]),
    [Pid] = erl_bridge_task_supervisor:children(Supervisor),
    [gen_server:reply(asked(again), Reply) || Reply <- [{fail, oops}, done]],
    eventually(fun() -> supervisor:which_children(Supervisor) =:= [] end).

a_stream_goes_on_past_a_failure_and_a_blocked_thread() ->
    Tag = make_ref(),
    Plans = [{fail, oops}, {block_until_marked, self(), Tag}, {value, 1}],
    [{error, oops}, {error, timeout}, {ok, 1}] = run(stream, [Plans, 1, 1000]),
    run(mark, [Tag]).

a_batch_mixes_futures_with_beam_functions() ->
    Plans = [{value, 1}, {beam, node(), {lists, sum, {[1, 1]}}}, {beam, node(), {erlang, apply, {fun() -> 3 end, []}}}],
    {ok, [1, 2, 3]} = run(own, [nolink, {batch, Plans}]).

%% The batch is linked to the task, and ends it as soon as it begins.
the_reason_of_an_exit_signal_that_comes_at_once_is_not_lost() ->
    [{error, oops} = run(own, [nolink, {batch, [{fail, oops}]}]) || _ <- lists:seq(1, 200)].

a_failure_in_rust_kills_the_beam_jobs_of_its_batch() ->
    Self = self(),
    Trapping = fun() -> process_flag(trap_exit, true), gen_server:call(Self, beam, infinity) end,
    Owner = async(own, [nolink, {batch, [{ask, Self, rust}, {beam, node(), {erlang, apply, {Trapping, []}}}]}]),
    Monitor = monitor(process, element(1, asked(beam))),
    gen_server:reply(asked(rust), {fail, oops}),
    {error, oops} = await(Owner),
    killed = down(Monitor).

a_failure_on_the_beam_drops_the_futures_of_its_batch() ->
    {Self, Tag} = {self(), make_ref()},
    Crash = fun() -> error(gen_server:call(Self, beam)) end,
    Owner = async(own, [nolink, {batch, [{ask, Self, Tag}, {beam, node(), {erlang, apply, {Crash, []}}}]}]),
    asked(Tag),
    gen_server:reply(asked(beam), oops),
    {error, {oops, [_ | _]}} = await(Owner),
    dropped(Tag).

rust_starts_and_calls_an_agent_under_a_global_name() ->
    6 = run(count_in_an_agent, [{global, {agent, make_ref()}}, [1, 2, 3]]).

rust_calls_a_server_that_the_beam_started_under_a_global_name() ->
    Name = {global, {probe, <<"text">>, make_ref()}},
    [begin
         {ok, Pid} = subject:start_link(Placement, probe, #{}, [{name, Name}]),
         Pid = run(ask, [Name, self]),
         ok = gen_server:stop(Name),
         eventually(fun() -> global:whereis_name(element(2, Name)) =:= undefined end)
     end || Placement <- [beam, subject:placement()]],
    {exit, {rust_error, [<<"no process is at that address">>]}} = yield(async(ask, [Name, self]), 5000).

a_key_of_a_rust_registry_is_refused_as_a_name_on_the_beam() ->
    {error, <<"the start failed with {cannot_register,", _/binary>>} = run(start_under_a_rust_key, []).
