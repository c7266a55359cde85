%% Stops, signals, printing and upgrades, as an operator brings them about. Each case has VMs of its own.
-module(system_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(thread_cases, [in_vm/2, start/3]).

%%% Stopping

states_are_dropped_before_the_application_has_stopped() ->
    in_vm(#{}, fun() ->
        [begin
             {ok, _} = application:ensure_all_started(probe),
             File = file(),
             exit(start(runner, File, Where), kill),
             ok = application:stop(erl_bridge),
             ?assertEqual({Where, {ok, <<"a line\n">>}}, {Where, file:read_file(File)}),
             ok = application:stop(probe)
         end || Where <- [inline, nif, port]]
    end).

a_server_in_the_vm_outlives_the_application() ->
    in_vm(#{}, fun() ->
        Probe = start(probe, #{}, nif),
        ok = application:stop(erl_bridge),
        ?assertEqual(1, call(Probe, incr))
    end).

a_program_stops_its_servers_in_order_when_the_application_stops() ->
    in_vm(#{}, fun() ->
        File = file(),
        Ledger = start(ledger, {self(), File}, port),
        Stopper = spawn_link(fun() -> ok = application:stop(erl_bridge) end),
        gen_server:reply(shutdown_cases:terminating(5000), 3),
        [?NEXT({Number, <<_:(1 bsl 20)/binary>>}) || Number <- [1, 2, 3]],
        ?assertEqual([{host_down, shutdown}, normal], [host_cases:exit_of(Pid) || Pid <- [Ledger, Stopper]]),
        ?assertEqual({ok, <<"dropped">>}, file:read_file(File))
    end).

the_stop_waits_no_longer_than_the_stop_timeout() ->
    in_vm(#{args => ["-erl_bridge", "stop_timeout", "100"]}, fun() ->
        [begin
             System = start(system, ok, Where),
             gen_server:send_request(System, {hold_worker, self(), 60000}),
             receive holding -> exit(System, kill) end
         end || Where <- [nif, port]],
        within(4000, fun() -> ok = application:stop(erl_bridge) end)
    end).

%% These servers are in no application, so nothing but erl_bridge stops them.
states_are_dropped_before_the_vm_has_stopped() ->
    Beam = cluster:beam(),
    Files = [{Where, file()} || Where <- [inline, nif, port]],
    Vm = cluster:on(Beam, fun() -> [detached(runner, File, Where) || {Where, File} <- Files], os:getpid() end),
    peer:cast(map_get(peer, Beam), init, stop, []),
    host_cases:gone([Vm]),
    [?assertEqual({Where, {ok, <<"a line\n">>}}, {Where, file:read_file(File)}) || {Where, File} <- Files].

a_program_drops_its_states_when_the_vm_is_killed() ->
    File = file(),
    [Vm, Program] = cluster:on(cluster:beam(), fun() ->
        detached(runner, File, port),
        [os:getpid(), call(detached(system, ok, port), os_pid)]
    end),
    host_cases:signal(Vm, "KILL"),
    host_cases:gone([Program]),
    ?assertEqual({ok, <<"a line\n">>}, file:read_file(File)).

a_program_and_its_shell_sit_through_the_signals_that_stop_a_service() ->
    Probe = start(probe, #{}, {port, ?FUNCTION_NAME}),
    #{group := Group} = host_cases:stat(call(Probe, os_pid)),
    [host_cases:signal("-- -" ++ Group, Signal) || Signal <- ["TERM", "INT", "HUP"]],
    quiet(),
    ?assertEqual(1, call(Probe, incr)),
    Probe ! {'$gen_call', {self(), never}, abort},
    ?assertEqual({host_down, {signal, sigabrt}}, host_cases:exit_of(Probe)).

a_large_reply_arrives_before_a_crash_or_an_exit() ->
    Large = binary:copy(<<7>>, 16 bsl 20),
    [begin
         Where = if Host =:= port -> {port, ?FUNCTION_NAME}; true -> {node, map_get(node, cluster:rust())} end,
         [Probe, System] = [start(probe, #{}, Where), start(system, ok, Where)],
         Echo = gen_server:send_request(Probe, {echo, Large}),
         gen_server:send_request(Probe, {call, System, End, 5000}),
         ?assert({reply, Large} =:= gen_server:receive_response(Echo, 20000), {Host, End}),
         ?assertMatch({host_down, _}, host_cases:exit_of(Probe))
     end || {Host, End} <- [{port, segfault}, {port, trap}, {port, {exit, 3}}, {node, segfault}]],
    [begin
         Probe = start(probe, #{}, Where),
         Echo = gen_server:send_request(Probe, {echo, Large}),
         gen_server:send_request(Probe, abort),
         ?assert({reply, Large} =:= gen_server:receive_response(Echo, 20000), Where)
     end || Where <- [{port, ?FUNCTION_NAME}, {node, map_get(node, cluster:rust())}]].

%%% SIGCHLD

sigchld_stays_ignored_if_the_user_says_so() ->
    in_vm(#{args => ["-erl_bridge", "reset_sigchld", "false"]}, fun() ->
        ?assertMatch({error, <<"No child", _/binary>>}, call(start(runner, undefined, nif), {command, <<"exit 3">>}))
    end).

a_handler_for_sigchld_is_left_alone() ->
    in_vm(#{}, fun() ->
        ok = os:set_signal(sigchld, handle),
        ?assertEqual({ok, {3, nil}}, call(start(runner, undefined, nif), {command, <<"exit 3">>})),
        {ok, Status} = file:read_file("/proc/self/status"),
        {match, [Caught]} = re:run(Status, "SigCgt:\\s*(\\w+)", [{capture, all_but_first, list}]),
        ?assertEqual(1, (list_to_integer(Caught, 16) bsr 16) band 1)
    end).

a_vm_that_is_the_first_process_still_leaves_no_zombie() ->
    in_vm(#{under => ["unshare", "--map-root-user", "--pid", "--fork", "--kill-child", "--mount-proc"]}, fun() ->
        "1" = os:getpid(),
        ?assertEqual({ok, {3, nil}}, call(start(runner, undefined, nif), {command, <<"exit 3">>})),
        Orphan = string:trim(os:cmd("sleep 0.1 >/dev/null 2>&1 & echo $!")),
        eventually(fun() -> not filelib:is_dir("/proc/" ++ Orphan) end)
    end).

%%% Printing

%% The reader is slow, and `dd' makes the VM's end of the pipe non-blocking, as the VM's shell would.
a_program_prints_all_of_it_to_a_stream_that_does_not_block() ->
    Vm = printing("{ dd oflag=nonblock if=/dev/null 2>/dev/null; \"$@\"; } 2>&1 | { sleep 1; grep -c '^[oe].. [0-9]*$'; }"),
    ?assertEqual({0, <<"6000\n">>}, {cluster:status(Vm), cluster:output(Vm)}).

a_program_prints_all_of_it_to_a_terminal_that_does_not_block() ->
    Vm = printing("script -qec \"dd oflag=nonblock if=/dev/null 2>/dev/null; $*\" /dev/null | { sleep 1; grep -c '^[oe].. [0-9]*.$'; }"),
    ?assertEqual({0, <<"6000\n">>}, {cluster:status(Vm), cluster:output(Vm)}).

a_program_prints_harmlessly_when_nobody_reads_or_the_device_is_full() ->
    [?assertMatch([<<"0">>], cluster:logged(printing(Script), "status (\\d+)"))
     || Script <- ["exec 3>&1; { \"$@\" 2>&1; echo status $? >&3; } | true", "\"$@\" >/dev/full 2>&1; echo status $?"]].

printing(Script) ->
    Erl = [filename:join([code:root_dir(), "bin", "erl"]), "-noinput", "-kernel", "logger_level", "none",
           "-pa", filename:dirname(code:which(?MODULE)), "-s", ?MODULE, print, port],
    cluster:run(["sh", "-c", Script, "sh" | Erl], [{"ERL_CRASH_DUMP", "/dev/null"}]).

print([Where]) ->
    ok = call(detached(runner, undefined, Where), {print, 3000}, 20000),
    init:stop().

%%% Loading the library module again

servers_keep_their_state_when_the_module_is_loaded_from_another_folder() ->
    in_vm(#{}, fun() ->
        Probes = [start(probe, #{}, Where) || Where <- [inline, nif, port]],
        Ebin = filename:dirname(code:which(probe_native)),
        Upgrade = fun(Version, From) ->
            To = filename:join(cluster:folder(), "probe-" ++ integer_to_list(Version)),
            "" = os:cmd(lists:concat(["mkdir -p ", To, "/priv; cp -R ", From, "/ebin ", To, "; cp -L ", From, "/priv/*.so ", To, "/priv"])),
            true = code:replace_path(probe, To ++ "/ebin"),
            {module, _} = code:load_file(probe_native),
            ?assertEqual([Version, Version, Version], [call(Probe, incr) || Probe <- Probes]),
            ?assertEqual(1, call(start(probe, #{}, nif), incr)),
            code:purge(probe_native),
            To
        end,
        lists:foldl(Upgrade, filename:dirname(Ebin), [1, 2, 3])
    end).

servers_keep_their_state_when_the_module_is_loaded_under_calls() ->
    in_vm(#{}, fun() ->
        Count = fun Count(Probe, N) ->
            N = call(Probe, incr),
            receive stop -> ok after 0 -> Count(Probe, N + 1) end
        end,
        Callers = [spawn_link(fun() -> Count(start(probe, #{}, Where), 1) end) || Where <- [inline, nif, inline, nif]],
        [begin
             timer:sleep(5),
             eventually(fun() -> code:soft_purge(probe_native) andalso code:load_file(probe_native) =:= {module, probe_native} end)
         end || _ <- lists:seq(1, 30)],
        [begin Caller ! stop, ?assertEqual(normal, host_cases:exit_of(Caller)) end || Caller <- Callers]
    end).

%%% Helpers

detached(Server, Arg, Where) ->
    {ok, _} = application:ensure_all_started(probe),
    {ok, Pid} = erl_bridge:start({probe_native, Server}, Arg, [{placement, Where}]),
    Pid.

file() -> list_to_binary(filename:join(cluster:folder(), "journal")).
