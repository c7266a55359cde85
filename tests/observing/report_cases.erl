%% Crashes and a supervisor's events are OTP's reports. Most cases play one history on OTP and in Rust.
-module(report_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_servers_crash_has_the_fields_and_the_metadata_of_otps() ->
    Crash = fun(Placement) ->
        {ok, P} = subject:start_link(Placement, probe, #{}, [{name, {local, reported}}, {debug, [log]}]),
        ok = call(P, {stop, no_disk}),
        ?NEXT({report, #{label := {gen_server, terminate}, client_info := {Client, _}, log := Log} = Report, Metadata}),
        receive {'EXIT', P, no_disk} -> ok end,
        ?assertMatch([{in, {'$gen_call', _, {stop, no_disk}}} | _], Log),
        {lists:sort(maps:keys(Report)), maps:with([name, last_message, reason], Report), Client, maps:with([domain, error_logger], Metadata)}
    end,
    reports([gen_server], fun() -> ?assertEqual(Crash(beam), Crash(subject:placement())) end).

a_server_hides_its_last_message_wherever_the_report_would_show_it() ->
    reports([gen_server], fun() ->
        [begin
             {ok, P} = subject:start_link(lab, ok, [{debug, [log]}]),
             ?assertExit(_, call(P, {secret, Secret})),
             receive {report, #{last_message := secret} = Report, _} -> ok end,
             ?assertEqual(nomatch, string:find(io_lib:format("~0p", [maps:remove(client_info, Report)]), "hunter2"))
         end || Secret <- [<<"hunter2">>, {hunter2}]],
        P = trees:start(lab, ok),
        ok = call(P, {panic_in, last_message}),
        ?assertExit({{rust_error, _}, _}, call(P, {secret, <<"hunter2">>})),
        receive {report, Last, _} -> ?assertMatch(#{last_message := hidden}, Last) end
    end).

a_tasks_crash_is_reported_as_elixir_reports_one() ->
    reports(['Elixir.Task.Supervisor'], fun() ->
        #{pid := Pid} = Task = erl_bridge_task:async_nolink({probe_native, refuse}, [], [{placement, subject:placement()}]),
        {exit, Reason} = erl_bridge_task:yield(Task),
        ?NEXT({report, #{report := Report}, #{domain := [otp]}}),
        ?assertEqual(#{name => Pid, starter => self(), function => fun probe_native:refuse/0, args => [], reason => Reason},
                     maps:remove(process_label, Report))
    end).

a_restart_that_fails_and_the_giving_up_are_reported_as_by_otp() ->
    [same_reports(fun(Start) ->
         Sup = Start(#{strategy => Strategy, intensity => 2}, [spec(a, ok), spec(b, once), spec(c, ok)]),
         exit(pid(Sup, b), crash),
         receive {'EXIT', Sup, shutdown} -> ok end
     end) || Strategy <- [one_for_one, one_for_all, rest_for_one]].

a_failed_boot_is_reported_as_by_otp() ->
    same_reports(fun(Start) -> ?assertError({badmatch, _}, Start(#{}, [spec(a, stubborn), spec(b, never)])) end).

requests_are_reported_as_by_otp() ->
    same_reports(fun(Start) ->
        Sup = Start(#{}, []),
        {error, _} = supervisor:start_child(Sup, spec(a, never)),
        {ok, _} = supervisor:start_child(Sup, (spec(b, stubborn))#{shutdown => 1}),
        ok = supervisor:terminate_child(Sup, b),
        {ok, _} = supervisor:restart_child(Sup, b),
        {ok, C} = supervisor:start_child(Sup, (spec(c, ok))#{restart => temporary}),
        exit(C, crash),
        eventually(fun() -> length(supervisor:which_children(Sup)) =:= 1 end),
        gen_server:stop(Sup)
    end).

the_children_of_a_template_are_reported_as_by_otp() ->
    [same_reports(fun(Start) ->
         Sup = Start(#{strategy => simple_one_for_one}, [#{id => t, start => {?MODULE, start, [t]}, restart => Restart, shutdown => 1}]),
         [{ok, First}, {ok, Second} | _] = [supervisor:start_child(Sup, [How]) || How <- [ok, stubborn, stubborn, stubborn]],
         ok = supervisor:terminate_child(Sup, Second),
         exit(First, crash),
         eventually(fun() -> not lists:keymember(First, 2, supervisor:which_children(Sup)) end),
         gen_server:stop(Sup)
     end) || Restart <- [permanent, temporary]].

%% The second is dead when the supervisor comes to stop it: for a restart, to give up, or to end.
every_crash_is_reported_as_by_otp() ->
    [same_reports(fun(Start) ->
         Sup = Start(#{strategy => one_for_all, intensity => Intensity}, [spec(a, ok), spec(b, ok)]),
         Crashes = [{pid(Sup, a), no_network}, {pid(Sup, b), no_disk}],
         ok = sys:suspend(Sup),
         [begin Ref = monitor(process, Pid), exit(Pid, Why), Why = down(Ref) end || {Pid, Why} <- Crashes],
         case Then of
             resume -> ok = sys:resume(Sup), catch supervisor:which_children(Sup);
             stay -> ok
         end,
         exit(Sup, shutdown),
         receive {'EXIT', Sup, shutdown} -> ok end
     end) || {Intensity, Then} <- [{1, resume}, {0, resume}, {1, stay}]].

same_reports(Play) ->
    Trace = fun(Placement) ->
        persistent_term:put(?MODULE, atomics:new(1, [])),
        Play(fun(Flags, Specs) -> {ok, Sup} = subject:start_link(Placement, supervisor, {Flags, Specs}, []), Sup end),
        taken([])
    end,
    reports([supervisor], fun() ->
        [_ | _] = Expected = Trace(beam),
        Got = Trace(subject:placement()),
        ?assertEqual({[], []}, {Expected -- Got, Got -- Expected}),
        ?assertEqual(Expected, Got)
    end).

%% The reports of this case's supervisors, which have no names.
taken(Earlier) ->
    receive
        {report, #{label := Label, report := [{supervisor, {_, _}} | Fields]}, Metadata} ->
            taken([{Label, no_pids(Fields), maps:with([level, domain, report_cb, logger_formatter, error_logger], Metadata)} | Earlier])
    after 0 -> lists:reverse(Earlier)
    end.

no_pids(Pid) when is_pid(Pid) -> pid;
no_pids(List) when is_list(List) -> lists:map(fun no_pids/1, List);
no_pids(Tuple) when is_tuple(Tuple) -> list_to_tuple(no_pids(tuple_to_list(Tuple)));
no_pids(Other) -> Other.

spec(Id, How) -> #{id => Id, start => {?MODULE, start, [Id, How]}, shutdown => if How =:= stubborn -> 1; true -> 5000 end}.

pid(Sup, Id) -> element(2, lists:keyfind(Id, 1, supervisor:which_children(Sup))).

start(_, ok) -> {ok, spawn_link(timer, sleep, [60000])};
start(_, never) -> {error, no_database};
start(_, stubborn) ->
    proc_lib:start_link(erlang, apply, [fun() -> process_flag(trap_exit, true), proc_lib:init_ack({ok, self()}), timer:sleep(60000) end, []]);
start(Id, once) ->
    case atomics:add_get(persistent_term:get(?MODULE), 1, 1) of
        1 -> start(Id, ok);
        _ -> start(Id, never)
    end.

%% Sends the case the reports whose labels begin with one of these.
reports(Kinds, Run) ->
    ok = logger:add_handler(?MODULE, ?MODULE, #{config => {self(), Kinds}}),
    logger:remove_handler(default),
    logged:set_level(all),
    try Run()
    after
        logger:set_primary_config(level, none),
        logger:remove_handler(?MODULE)
    end.

log(#{msg := {report, #{label := {Kind, _}} = Report}, level := Level, meta := Metadata} = Event, #{config := {Case, Kinds}}) ->
    case lists:member(Kind, Kinds) of
        true ->
            nomatch = string:find(logger_formatter:format(Event, #{}), "CRASH"),
            Case ! {report, Report, Metadata#{level => Level}};
        false -> ok
    end;
log(_, _) -> ok.
