%% A reload of the probe. Its files stay the same here, so a server is known to run the new code by
%% its host. tests/install has the cases that edit the Rust.
-module(reload_cases).
-placements([inline, nif, port]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(moving, [start/2, mover/0, ask/2, answer/1]).

-define(PATIENCE, 30000).

a_server_that_hands_over_runs_in_a_new_host_with_its_state() ->
    Mover = mover(),
    Before = code_of(Mover),
    cast(Mover, {note, kept}),
    Kept = ask(Mover, keep),
    ?assertEqual(ok, reload(?PATIENCE)),
    ?assertNotEqual(Before, code_of(Mover)),
    ?assertEqual(code_of(mover()), code_of(Mover)),
    call(Mover, {release, done}),
    ?assertMatch({[kept], {reply, done}, {_, _, 1}}, {call(Mover, log), answer(Kept), call(Mover, place)}).

sixteen_callers_lose_no_call() ->
    Callers = moving:callers(start(probe, #{})),
    [ok = reload(?PATIENCE) || _ <- [1, 2]],
    moving:stop_callers(Callers).

the_others_are_started_again_in_order_and_use_up_no_intensity() ->
    [
        begin
            Stays = #{id => mover, start => {subject, start_link, [mover, self()]}},
            Inner = #{id => inner, type => supervisor, start => {subject, start_link, [Kind, supervisor, {#{intensity => 0}, [fixed(b)]}, []]}},
            {ok, Top} = subject:start_link(Kind, supervisor, {#{intensity => 0, strategy => one_for_all}, [fixed(a), Stays, Inner, fixed(c)]}, []),
            Old = [receive {started, Id, Pid} -> monitor(process, Pid), Pid end || Id <- [a, b, c]],
            Others = fun() -> [Child || {Id, _, _, _} = Child <- supervisor:which_children(Top), Id =:= mover orelse Id =:= inner] end,
            Before = Others(),
            ?assertEqual(ok, reload(?PATIENCE)),
            ?assertEqual([{Pid, shutdown} || Pid <- lists:reverse(Old)], [begin ?NEXT({'DOWN', _, _, Pid, Why}), {Pid, Why} end || _ <- Old]),
            [?assertMatch({started, Id, _}, next()) || Id <- [a, b, c]],
            ?assertEqual(Before, Others()),
            stop(Top)
        end
     || Kind <- [beam, subject:placement()]
    ].

a_child_with_no_id_is_started_again_too() ->
    Template = #{id => any, start => {?MODULE, start_fixed, [self()]}},
    Simple = [moving:start(Kind, supervisor, {#{strategy => simple_one_for_one, intensity => 0}, [Template]}) || Kind <- [beam, subject:placement()]],
    Dynamic = start(dynamic_supervisor, [{max_restarts, 0}, {extra_arguments, [self()]}]),
    [{ok, _} = supervisor:start_child(Supervisor, [Supervisor]) || Supervisor <- Simple],
    {ok, _} = supervisor:start_child(Dynamic, #{id => any, start => {?MODULE, start_fixed, [Dynamic]}}),
    Child = fun(Supervisor) ->
        [{undefined, Pid, _, _}] = supervisor:which_children(Supervisor),
        receive {started, Supervisor, Pid} -> Pid after 5000 -> error(not_started) end
    end,
    Old = lists:map(Child, [Dynamic | Simple]),
    ?assertEqual(ok, reload(?PATIENCE)),
    ?assertEqual(Old, Old -- lists:map(Child, [Dynamic | Simple])),
    lists:foreach(fun stop/1, [Dynamic | Simple]).

%% The first child stands for a client that starts the second on demand.
a_child_with_no_id_that_another_has_started_meanwhile_is_no_failure() ->
    Name = {local, ?FUNCTION_NAME},
    Wanted = #{id => any, start => {subject, start_link, [runner, undefined, [{name, Name}]]}},
    Client = #{id => client, start => {?MODULE, start_demanding, [on_demand, Wanted]}},
    Dynamic = #{id => dynamic, type => supervisor, start => {subject, start_link, [dynamic_supervisor, [], [{name, {local, on_demand}}]]}},
    Top = moving:start(beam, supervisor, {#{intensity => 0}, [Client, Dynamic]}),
    {ok, Old} = supervisor:start_child(on_demand, Wanted),
    ?assertEqual(ok, reload(?PATIENCE)),
    [{undefined, New, _, _}] = supervisor:which_children(on_demand),
    ?assertEqual({false, New}, {is_process_alive(Old), whereis(?FUNCTION_NAME)}),
    stop(Top).

a_tree_that_rust_has_built_is_started_again_whole() ->
    Spec = #{id => tree, type => supervisor, start => {subject, start_link, [movers, self()]}},
    Top = moving:start(beam, supervisor, {#{intensity => 0}, [Spec]}),
    Leaf = fun() ->
        [{tree, Tree, _, _}] = supervisor:which_children(Top),
        [{first, Mover, _, _}] = supervisor:which_children(Tree),
        Mover
    end,
    Old = Leaf(),
    %% A compile prints this report.
    {ok, #{moved := Moved}} = erl_bridge_reload:run(probe_native, ?PATIENCE),
    ?assertNot(lists:member(Old, Moved)),
    ?assertEqual({false, code_of(mover())}, {is_process_alive(Old), code_of(Leaf())}),
    stop(Top).

a_server_that_nobody_can_start_again_stays_and_keeps_its_host_until_it_ends() ->
    OsPid = moving:os_pid(mover()),
    Alone = start(runner, undefined),
    logged:during(warning, fun() ->
        ?assertEqual(ok, reload(?PATIENCE)),
        ?assertMatch({warning, _, _}, logged:next(<<"1 server stayed on the old code">>))
    end),
    call(Alone, thread),
    stop(Alone),
    subject:placement() =:= port andalso eventually(fun() -> not moving:is_running(OsPid) end).

a_task_in_flight_ends_on_the_old_code() ->
    Task = erl_bridge_task:async({probe_native, sleep}, [300], [{placement, subject:placement()}]),
    ?assertEqual(ok, reload(?PATIENCE)),
    erl_bridge_task:await(Task).

plain_functions_answer_throughout_and_from_the_new_code() ->
    Parent = self(),
    Width = fun() -> probe_text:width(<<"four">>) end,
    4 = Width(),
    Caller = spawn_link(fun Loop() -> 4 = Width(), receive stop -> Parent ! done after 0 -> Loop() end end),
    Old = erl_bridge_copies:current(probe_native),
    ?assertEqual(ok, reload(?PATIENCE)),
    eventually(fun() -> try Old:erl_bridge_apply(text, 0, nothing, []) catch error:Raised -> Raised =:= retired end end),
    Caller ! stop,
    ?NEXT(done),
    ?assertEqual(4, Width()).

change_code_moves_one_suspended_server_to_the_files_on_disk() ->
    [First, Second, Third] = [mover(), mover(), mover()],
    Old = code_of(First),
    Change = fun(Server) -> ok = sys:suspend(Server), try sys:change_code(Server, probe_native, 1, [], ?PATIENCE) after sys:resume(Server) end end,
    ?assertMatch({error, {unknown_system_msg, _}}, sys:change_code(First, probe_native, 1, [])),
    with_files(fun file:make_symlink/2, fun() -> ?assertEqual([ok, ok], lists:map(Change, [First, Second])) end),
    ?assertNotEqual(Old, code_of(First)),
    ?assertEqual({code_of(First), Old}, {code_of(Second), code_of(Third)}),
    ?assertEqual(ok, Change(start(runner, undefined))).

%%% Failures

a_build_that_does_not_load_leaves_the_old_code_running() ->
    Mover = mover(),
    Old = code_of(Mover),
    Broken = fun(_From, To) -> ok = file:write_file(To, <<"#!/bin/sh\nexit 3\n">>), file:change_mode(To, 8#755) end,
    ?assertMatch({error, {host_down, _}}, with_files(Broken, fun() -> reload(?PATIENCE) end)),
    ?assertMatch({error, {host_down, _}}, with_files(fun(_, _) -> ok end, fun() -> reload(?PATIENCE) end)),
    ?assertEqual({Old, Old}, {code_of(Mover), code_of(mover())}).

a_take_over_that_fails_brings_back_those_that_had_moved() ->
    [First, Failing, Last] = Movers = [mover(), mover(), mover()],
    Old = code_of(First),
    call(Failing, {fault, panic}),
    ?assertMatch({error, {cannot_move, Failing, {take_over, {{panic, _}, _}}}}, reload(?PATIENCE)),
    ?assertEqual([Old], lists:usort([code_of(Mover) || Mover <- [mover() | Movers]])),
    ?assertEqual([0, 2], lists:sort([element(3, call(Mover, place)) || Mover <- [First, Last]])),
    stop(Failing).

a_child_that_does_not_start_again_is_started_on_the_old_code() ->
    Old = code_of(mover()),
    Top = moving:start(beam, supervisor, {#{intensity => 0}, [#{id => picky, start => {?MODULE, start_if, [Old]}}]}),
    ?assertEqual({error, {cannot_restart, picky, wrong_code}}, reload(?PATIENCE)),
    [{picky, Picky, _, _}] = supervisor:which_children(Top),
    ?assert(is_pid(Picky)),
    stop(Top).

%% The child is the program's only process, and is stopped for longer than the idle timeout.
an_old_program_with_an_idle_timeout_is_there_to_go_back_to() ->
    Placement = {port, ?FUNCTION_NAME},
    {ok, Group} = erl_bridge_port_group:start_link(probe_native, ?FUNCTION_NAME, [{idle_timeout, 300}]),
    First = moving:mover(Placement),
    Old = moving:os_pid(First),
    Top = moving:start(beam, supervisor, {#{intensity => 0}, [#{id => picky, start => {?MODULE, start_in, [Placement, Old]}}]}),
    stop(First),
    ?assertEqual({error, {cannot_restart, picky, wrong_code}}, reload(?PATIENCE)),
    ?assertEqual({Old, 1}, {moving:os_pid(moving:mover(Placement)), proplists:get_value(active, supervisor:count_children(Top))}),
    lists:foreach(fun stop/1, [Top, Group]).

what_is_no_library_is_refused() ->
    ?assertEqual({error, {host_down, {not_a_library, lists}}}, erl_bridge:reload(lists)),
    ?assertError({host_down, {not_a_library, lists}}, erl_bridge:upgrade(lists)).

%%% What stays behind

%% The probe has tokio's feature `process', whose pair of sockets each copy in the VM keeps.
reloads_leave_no_thread_and_no_program() ->
    Mover = mover(),
    Count = list_to_integer(os:getenv("RELOADS", "3")),
    Usage = fun() ->
        {ok, Descriptors} = file:list_dir("/proc/self/fd"),
        {cluster:proc_status(os:getpid(), "Threads"), length(erlang:ports()), length(Descriptors)}
    end,
    ok = reload(?PATIENCE),
    {Threads, Ports, Descriptors} = settled(Usage, none),
    [ok = reload(?PATIENCE) || _ <- lists:seq(1, Count)],
    {ThreadsNow, PortsNow, DescriptorsNow} = settled(Usage, none),
    ?assert(ThreadsNow =< Threads andalso PortsNow =< Ports, {Threads, ThreadsNow, Ports, PortsNow}),
    ?assert(DescriptorsNow =< Descriptors + 2 * Count, {Descriptors, DescriptorsNow}),
    ?assertEqual(Count + 1, element(3, call(Mover, place))).

%%% Helpers

reload(Timeout) -> erl_bridge:reload(probe_native, Timeout).

code_of(Mover) -> {moving:os_pid(Mover), call(Mover, copy)}.

%% A server that does not hand over.
fixed(Id) -> #{id => Id, start => {?MODULE, start_fixed, [self(), Id]}}.

start_fixed(Observer, Id) ->
    {ok, Pid} = subject:start_link(runner, undefined),
    Observer ! {started, Id, Pid},
    {ok, Pid}.

start_if(Code) ->
    Mover = mover(),
    Its = code_of(Mover),
    stop(Mover),
    if Its =:= Code -> subject:start_link(runner, undefined); true -> {error, wrong_code} end.

start_in(Placement, OsPid) ->
    Mover = moving:mover(Placement),
    try moving:os_pid(Mover) of
        OsPid -> subject:start_link(Placement, runner, undefined, []);
        _ -> timer:sleep(150), {error, wrong_code}
    after
        stop(Mover)
    end.

start_demanding(Supervisor, Spec) ->
    is_pid(whereis(Supervisor)) andalso supervisor:start_child(Supervisor, Spec),
    subject:start_link(runner, undefined).

stop(Pid) ->
    unlink(Pid),
    gen_server:stop(Pid).

%% Other VMs run the same files, so the application is given another folder.
with_files(Make, Fun) ->
    Own = code:lib_dir(probe),
    Top = string:trim(os:cmd("mktemp -d")),
    Folder = filename:join(Top, "probe"),
    ok = filelib:ensure_path(filename:join(Folder, "priv")),
    ok = file:make_symlink(filename:join(Own, "ebin"), filename:join(Folder, "ebin")),
    [ok = Make(filename:join([Own, "priv", Name]), filename:join([Folder, "priv", Name])) || Name <- ["probe", "libprobe.so"]],
    true = code:replace_path(probe, filename:join(Folder, "ebin")),
    try
        Fun()
    after
        true = code:replace_path(probe, filename:join(Own, "ebin")),
        file:del_dir_r(Top)
    end.

%% The figures, once no copy waits for its end and they have stopped changing.
settled(Usage, Earlier) ->
    timer:sleep(200),
    Retiring = [Pid || Pid <- processes(), {_, [_, {erl_bridge_next_hosts, _, _, _} | _]} <- [process_info(Pid, current_stacktrace)]],
    case Usage() of
        Earlier when Retiring =:= [] -> Earlier;
        Now -> settled(Usage, Now)
    end.
