%% A port group's options, and the stop, restart, idle end and kill of its program.
-module(port_group_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(host_cases, [exit_of/1, is_running/1, gone/1, signal/2]).

-define(GROUP, {?MODULE, ?FUNCTION_NAME}).

%%% Stop and restart

a_stop_shuts_the_newest_process_down_first_and_returns_when_the_program_has_ended() ->
    Bystander = start(probe, #{}, {?GROUP, other}),
    [First, Second] = [start(probe, #{trap => true, observer => self(), tag => Tag}, ?GROUP) || Tag <- [1, 2]],
    [{started, 1, First}, {started, 2, Second}] = [next(), next()],
    OsPid = call(First, os_pid),
    ok = erl_bridge_port_group:stop(probe_native, ?GROUP),
    ?assertNot(is_running(OsPid)),
    ?assertEqual([{host_down, shutdown}, {host_down, shutdown}], [exit_of(First), exit_of(Second)]),
    ?assertMatch([{terminated, 2, shutdown}, {terminated, 1, shutdown}], [next(), next()]),
    ?assertEqual(1, call(Bystander, incr)),
    ?assertEqual(ok, erl_bridge_port_group:stop(probe_native, ?GROUP)).

a_restart_costs_each_child_one_restart_and_none_lands_in_the_old_program() ->
    Supervisor = host_cases:supervise({port, ?GROUP}, 1),
    [Old] = lists:usort([call(Child, os_pid) || Child <- host_cases:all_started(Supervisor)]),
    ok = erl_bridge_port_group:restart(probe_native, ?GROUP),
    [New] = lists:usort([call(Child, os_pid) || Child <- host_cases:all_started(Supervisor)]),
    ?assertEqual([false, true], [is_running(Old), is_running(New)]).

a_restart_says_why_the_new_program_cannot_run() ->
    Folder = cluster:folder(),
    declare(?GROUP, [{cd, Folder}]),
    ok = erl_bridge_port_group:restart(probe_native, ?GROUP),
    ok = file:del_dir(Folder),
    ?assertEqual({error, {host_down, {bad_cd, Folder, enoent}}}, erl_bridge_port_group:restart(probe_native, ?GROUP)).

%% The owner is suspended in its write, so it cannot even read that it is to stop.
a_stop_kills_a_program_that_is_frozen() ->
    cluster:on(cluster:beam(#{args => ["-erl_bridge", "stop_timeout", "0"]}), fun() ->
        {ok, _} = application:ensure_all_started(probe),
        Probe = host_cases:detached(probe),
        OsPid = call(Probe, os_pid),
        signal(OsPid, "STOP"),
        eventually(fun() -> cast(Probe, <<0:8000000>>), process_info(Probe, status) =:= {status, suspended} end),
        exit(Probe, kill),
        ok = erl_bridge_port_group:stop(probe_native, default),
        gone([OsPid])
    end).

%%% The end of an idle program

only_a_group_that_a_reference_names_ends_after_its_last_process() ->
    [Named | Unnamed] = [use(Group) || Group <- [?GROUP, make_ref(), make_ref(), make_ref()]],
    gone(Unnamed),
    ?assertEqual(Named, use(?GROUP)).

a_program_is_idle_only_while_it_has_no_process() ->
    declare(?GROUP, [{idle_timeout, 50}]),
    use(?GROUP),
    Probe = start(probe, #{}, ?GROUP),
    OsPid = use(?GROUP),
    quiet(),
    ?assertEqual(OsPid, call(Probe, os_pid)),
    ok = gen_server:stop(Probe),
    gone([OsPid]).

a_start_that_meets_an_idle_programs_end_gets_the_next_program() ->
    declare(?GROUP, [{idle_timeout, 0}]),
    gone(lists:usort([use(?GROUP) || _ <- lists:seq(1, 20)])).

%%% The program's surroundings

every_program_of_a_group_has_its_environment_folder_and_limits() ->
    Folder = cluster:folder(),
    Env = [{"GREETING", <<"grüß $HOME"/utf8>>}, {<<"HOME">>, false}, {"LANG", ""}, {"PATH", "/nowhere"}],
    declare(?GROUP, [{env, Env}, {cd, Folder}, {max_open_files, 40}, {max_memory, 1 bsl 32}]),
    [begin
         System = start(system, ok, ?GROUP),
         Proc = lists:concat(["/proc/", call(System, os_pid), "/"]),
         {ok, Environ} = file:read_file(Proc ++ "environ"),
         Variables = maps:from_list([list_to_tuple(binary:split(Pair, <<"=">>)) || Pair <- binary:split(Environ, <<0>>, [global, trim])]),
         ?assertEqual(#{<<"GREETING">> => <<"grüß $HOME"/utf8>>}, maps:with([<<"GREETING">>, <<"HOME">>, <<"LANG">>], Variables)),
         ?assert(is_map_key(<<"ERL_LIBS">>, Variables)),
         ?assertEqual({ok, Folder}, file:read_link(Proc ++ "cwd")),
         {ok, Limits} = file:read_file(Proc ++ "limits"),
         ?assertMatch({match, _}, re:run(Limits, "data size +4294967296 +4294967296 .*open files +40 +40 ", [dotall])),
         gen_server:send_request(System, segfault),
         ?assertEqual({host_down, {signal, sigsegv}}, exit_of(System))
     end || _ <- [first, second]].

a_program_that_asks_for_more_than_max_memory_ends() ->
    %% Each worker's stack counts.
    Limit = (200 + 8 * erlang:system_info(logical_processors)) bsl 20,
    declare(?GROUP, [{max_memory, Limit}, {env, [{"RUST_BACKTRACE", false}]}]),
    System = start(system, ok, ?GROUP),
    call(System, {allocate, 1 bsl 20}),
    gen_server:send_request(System, {allocate, Limit}),
    ?assertEqual({host_down, {signal, sigabrt}}, exit_of(System)).

a_folder_or_a_limit_that_the_system_refuses_fails_the_start_with_its_cause() ->
    [begin
         declare({?GROUP, Option}, [Option]),
         Result = erl_bridge:start({probe_native, probe}, #{}, [{placement, {port, {?GROUP, Option}}}]),
         ?assertEqual({error, {host_down, Why}}, Result),
         ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Result), Advice))
     end || {Option, Why, Advice} <- [{{cd, "/dev/null"}, {bad_cd, "/dev/null", enotdir}, "option cd"},
                                     {{max_open_files, 1 bsl 31 - 1}, {cannot_limit, #{max_open_files => 1 bsl 31 - 1}}, "hard limit"}]].

%%% Stuck code

code_that_outlasts_the_kill_timeout_ends_the_program() ->
    declare(?GROUP, [{kill_timeout, 50}]),
    [begin
         [System, Neighbour] = [start(system, ok, ?GROUP), start(probe, #{}, ?GROUP)],
         OsPid = call(System, os_pid),
         System ! {'$gen_call', {self(), never}, {Hold, self(), 60000}},
         holding = next(),
         %% A process that is alive may take as long as it likes.
         quiet(),
         exit(System, kill),
         killed = exit_of(System),
         Reason = exit_of(Neighbour),
         ?assertEqual({host_down, {stuck, #{pid => System, name => system}}}, Reason),
         ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Reason), "kill_timeout")),
         ?assertNot(is_running(OsPid))
     end || Hold <- [hold_worker, hold_thread]].

%% The replacement is waiting in the old program, for the old state to be dropped, when that is killed.
a_stuck_child_that_is_killed_costs_its_supervisor_one_restart() ->
    declare(?GROUP, [{kill_timeout, 200}]),
    Spec = erl_bridge:child_spec({probe_native, system}, ok, [{placement, {port, ?GROUP}}, {name, {local, ?FUNCTION_NAME}}]),
    {ok, Supervisor} = subject:start_link(beam, supervisor, {#{intensity => 1, period => 600}, [Spec]}, []),
    Old = call(?FUNCTION_NAME, os_pid),
    ?FUNCTION_NAME ! {'$gen_call', {self(), never}, {hold_worker, self(), 60000}},
    holding = next(),
    ?assertNotEqual(Old, call(erl_bridge_test:kill_child(Supervisor, system), os_pid)).

code_that_returns_within_the_kill_timeout_leaves_the_program_running() ->
    declare(?GROUP, [{kill_timeout, 1000}]),
    [Idle, Busy, Stuck, Neighbour] = [start(system, ok, ?GROUP) || _ <- lists:seq(1, 4)],
    [begin System ! {'$gen_call', {self(), never}, {hold_thread, self(), Ms}}, holding = next() end || {System, Ms} <- [{Stuck, 60000}, {Busy, 50}]],
    %% The program looks at them in the order of their ends, so the last shows that it has passed the others.
    [begin exit(System, kill), killed = exit_of(System), call(Neighbour, os_pid) end || System <- [Idle, Busy, Stuck]],
    ?assertMatch({host_down, {stuck, #{pid := Stuck}}}, exit_of(Neighbour)).

%%% The group's process

the_options_and_the_program_end_with_the_groups_process() ->
    [begin
         Group = declare({?GROUP, End}, [{cd, "/"}]),
         Probe = start(probe, #{}, {?GROUP, End}),
         exit(Group, End),
         exit_of(Group),
         ?assertNotEqual({ok, "/"}, file:read_link(lists:concat(["/proc/", call(start(probe, #{}, {?GROUP, End}), os_pid), "/cwd"]))),
         ?assertEqual({host_down, shutdown}, exit_of(Probe))
     end || End <- [shutdown, kill]].

a_group_that_was_killed_can_be_started_again_at_once() ->
    First = declare(?GROUP, []),
    use(?GROUP),
    exit(First, kill),
    killed = exit_of(First),
    declare(?GROUP, [{cd, "/"}]),
    ?assertEqual({ok, "/"}, file:read_link(lists:concat(["/proc/", use(?GROUP), "/cwd"]))).

options_that_would_not_hold_are_refused_and_the_program_goes_on() ->
    Probe = start(probe, #{}, ?GROUP),
    ?assertEqual({error, {already_running, {port, ?GROUP}}}, erl_bridge_port_group:start_link(probe_native, ?GROUP, [])),
    Group = declare({?GROUP, twice}, []),
    ?assertEqual({error, {already_started, Group}}, erl_bridge_port_group:start_link(probe_native, {?GROUP, twice}, [])),
    quiet(),
    ?assertEqual(1, call(Probe, incr)).

a_wrong_option_is_refused_and_explained() ->
    [begin
         ?assertEqual({error, {bad_option, Option}}, erl_bridge_port_group:start_link(probe_native, ?GROUP, [Option])),
         ?assertError({bad_option, Option}, erl_bridge_port_group:child_spec(probe_native, ?GROUP, [Option])),
         ?assertNotEqual(nomatch, string:prefix(erl_bridge:format_error({bad_option, Option}), lists:concat(["The option ", Name, " takes"])))
     end || {Name, _} = Option <- [{env, [{"A=B", "c"}]}, {env, [{"", "c"}]}, {env, [{"A", [0]}]}, {env, [{"A", <<255>>}]}, {env, [{"A", 1}]},
                                   {env, infinity}, {cd, ""}, {cd, infinity}, {max_memory, 512}, {max_memory, "1 GB"},
                                   {max_open_files, 0}, {idle_timeout, -1}, {kill_timeout, 0}]],
    Unknown = erl_bridge_port_group:start_link(probe_native, ?GROUP, [{max_memroy, 1}]),
    ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Unknown), "max_memory?")).

%%% Helpers

declare(Group, Options) ->
    #{start := {Module, Function, Arguments}} = erl_bridge_port_group:child_spec(probe_native, Group, Options),
    {ok, Pid} = apply(Module, Function, Arguments),
    Pid.

start(Server, Arg, Group) -> host_cases:start(Server, Arg, {port, Group}).

%% Runs one process to its end, and returns its program's OS pid.
use(Group) ->
    Probe = start(probe, #{}, Group),
    OsPid = call(Probe, os_pid),
    ok = gen_server:stop(Probe),
    normal = exit_of(Probe),
    OsPid.
