%% How many threads a library has, and what a shortage of them does.
-module(thread_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

blocked_servers_add_no_threads_and_hold_up_no_supervisor() ->
    Where = {port, ?FUNCTION_NAME},
    Servers = [start(system, ok, Where) || _ <- lists:seq(1, 20)],
    Supervisor = start(supervisor, {#{}, []}, Where),
    [OsPid | _] = [call(Server, os_pid) || Server <- Servers, _ <- lists:seq(1, 50)],
    Before = cluster:proc_status(OsPid, "Threads"),
    [gen_server:send_request(Server, {hold_worker, self(), 60000}) || Server <- Servers],
    [holding, holding] = [next(), next()],
    ?assertEqual([], supervisor:which_children(Supervisor)),
    ?assertEqual(Before, cluster:proc_status(OsPid, "Threads")),
    cluster:signal(#{os_pid => OsPid}, "KILL").

a_cancellable_call_whose_caller_gave_up_while_it_waited_for_a_worker_is_not_run() ->
    Check = fun(Where) ->
        Ledger = start(typed_ledger, 0, Where),
        0 = call(Ledger, get),
        Holding = gen_server:send_request(start(system, ok, Where), {hold_worker, self(), 500}),
        holding = next(),
        ?assertExit({timeout, _}, probe_ledger:add_one(Ledger, 0)),
        {reply, _} = gen_server:receive_response(Holding, 5000),
        ?assertEqual(0, call(Ledger, get))
    end,
    in_vm(#{env => [{"PROBE_WORKERS", "1"}]}, fun() -> lists:foreach(Check, [nif, port]) end).

a_library_chooses_its_workers_and_their_stack() ->
    Env = [{"PROBE_WORKERS", "5"}, {"PROBE_STACK", integer_to_list(128 bsl 20)}],
    Check = fun(Where) ->
        ?assertEqual(1, call(start(runner, undefined, Where), {recurse, 16})),
        Tasks = lists:concat(["/proc/", call(start(system, ok, Where), os_pid), "/task/*/comm"]),
        ?assertEqual(5, length([Task || Task <- filelib:wildcard(Tasks), file:read_file(Task) =:= {ok, <<"erl-bridge\n">>}]))
    end,
    in_vm(#{env => Env}, fun() -> lists:foreach(Check, [nif, port]) end),
    Check({node, map_get(node, cluster:rust(#{env => Env}))}).

%% Each worker's stack takes a gibibyte of the address space, which has room for none.
a_shortage_of_threads_fails_one_start_with_its_cause() ->
    in_vm(#{env => [{"PROBE_STACK", integer_to_list(1 bsl 30)}, {"PROBE_WORKERS", "2"}]}, fun() ->
        Limit = limiter(),
        Limit("as", (cluster:proc_status(os:getpid(), "VmSize") bsl 10) + (900 bsl 20)),
        {error, {host_down, {load_failed, Text}}} = try_start(nif),
        ?assertMatch({match, _}, re:run(Text, "cannot start threads: .*os error 11")),
        Limit("as", unlimited),
        ?assertEqual(1, call(start(probe, #{}, nif), incr))
    end).

a_program_that_cannot_have_its_threads_says_so() ->
    in_vm(#{env => [{"PROBE_STACK", integer_to_list(1 bsl 60)}]}, fun() ->
        {error, {host_down, {start_failed, _}} = Reason} = try_start(port),
        ?assertMatch({match, _}, re:run(erl_bridge:format_error(Reason), "cannot start threads: .*os error.*Try again")),
        os:unsetenv("PROBE_STACK"),
        ?assertEqual(1, call(start(probe, #{}, port), incr))
    end).

%% Each round has one more descriptor, so the shortage meets each step of the start in turn.
a_shortage_of_descriptors_fails_one_start_with_its_cause() ->
    [in_vm(#{under => ["prlimit", "--nofile=128"]}, fun() ->
         [{module, _} = code:ensure_loaded(Module) || Module <- [probe_native, subject, re]],
         Reasons = start_with_ever_more(Where, take_descriptors([])),
         ?assertNotEqual([], Reasons),
         [?assertMatch({{match, _}, _}, {re:run(erl_bridge:format_error(Reason), "emfile|Too many open files"), Reason}) || Reason <- Reasons]
     end) || Where <- [nif, port]].

take_descriptors(Taken) ->
    case file:open("/dev/null", [read, raw]) of
        {ok, File} -> take_descriptors([File | Taken]);
        {error, emfile} -> Taken
    end.

start_with_ever_more(Where, [File | Taken]) ->
    case try_start(Where) of
        {ok, Probe} ->
            lists:foreach(fun file:close/1, Taken),
            ?assertEqual(1, call(Probe, incr)),
            [];
        {error, Reason} ->
            ok = file:close(File),
            [Reason | start_with_ever_more(Where, Taken)]
    end.

a_blocking_job_waits_out_a_shortage_and_a_large_binary_is_freed_in_it() ->
    in_vm(#{env => [{"PROBE_STACK", integer_to_list(1 bsl 30)}, {"PROBE_WORKERS", "2"}]}, fun() ->
        [Runner, Lab] = [start(runner, undefined, nif), start(lab, ok, nif)],
        Limit = limiter(),
        Limit("as", (cluster:proc_status(os:getpid(), "VmSize") bsl 10) + (900 bsl 20)),
        Request = gen_server:send_request(Runner, blocking),
        {Taker, Taken} = spawn_monitor(fun() -> receive <<_:(4 bsl 20)/binary>> -> ok end end),
        ok = call(Lab, {flood, Taker, 1, 4 bsl 20}),
        normal = down(Taken),
        garbage_collect(Lab),
        ?assertEqual(timeout, gen_server:wait_response(Request, 200)),
        Limit("as", unlimited),
        ?assertEqual({reply, ok}, gen_server:wait_response(Request, 5000))
    end).

%% Sets one of this VM's soft limits.
limiter() ->
    fun(Resource, Value) -> "" = os:cmd(lists:concat(["prlimit --pid ", os:getpid(), " --", Resource, "=", Value, ":"])) end.

in_vm(Options, Fun) ->
    cluster:on(cluster:beam(Options), fun() -> {ok, _} = application:ensure_all_started(probe), Fun() end).

try_start(Where) -> erl_bridge:start({probe_native, probe}, #{}, [{placement, Where}]).

start(Server, Arg, Where) ->
    {ok, Pid} = subject:start_link(Where, Server, Arg, []),
    Pid.
