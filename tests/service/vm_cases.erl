%% The VM stops, restarts and changes its name under busy Rust children. Each case has VMs of its own.
-module(vm_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

-define(PLACEMENTS, [inline, nif, port]).

halt_ends_a_vm_whose_children_are_busy() -> in_vms(halts, 7).

init_stop_shuts_busy_children_down_and_ends_the_vm() -> in_vms(stops, 0).

%% Each of these VMs boots four times, which on a busy machine takes longer than one wait allows.
init_restart_leaves_no_thread_behind_inline() -> in_vm([], restarts, inline, 4, 0).

init_restart_leaves_no_thread_behind_in_nif() -> in_vm([], restarts, nif, 4, 0).

init_restart_leaves_no_thread_or_program_behind_in_port() -> in_vm([], restarts, port, 4, 0).

the_applications_stop_and_start_and_leave_nothing_behind() -> in_vms(cycles, 0).

distribution_starts_and_stops_under_a_live_tree() -> in_vms(renames, 0).

a_panic_is_one_exit_when_stderr_is_closed_or_full() ->
    [in_vms(["sh", "-c", "exec \"$@\" " ++ Redirection, "sh"], panics, 0) || Redirection <- ["2>&-", "2>/dev/full"]].

a_panic_on_a_c_node_is_one_exit_when_its_stderr_is_closed_or_full() ->
    [begin
         Node = cluster:name(rust),
         cluster:program(["sh", "-c", "exec \"$@\" " ++ Redirection, "sh"], ["node", "--name", Node], []),
         one_exit({node, Node}),
         eventually(fun() -> is_list(cluster:attempt(fun() -> supervisor:which_children({root, Node}) end)) end),
         ?assertExit({{{panic, _}, _}, _}, call(cluster:remote(Node, #{}), panic)),
         ?NEXT({terminated, probe, _}),
         ?assertEqual(1, call({probe, Node}, incr))
     end || Redirection <- ["2>&-", "2>/dev/full"]].

in_vms(Script, Status) -> in_vms([], Script, Status).

in_vms(Under, Script, Status) -> [in_vm(Under, Script, Placement, 1, Status) || Placement <- ?PLACEMENTS].

in_vm(Under, Script, Placement, Boots, Status) ->
    Erl = [filename:join([code:root_dir(), "bin", "erl"]), "-noshell", "+sbwt", "none", "-setcookie", erlang:get_cookie(),
           "-erl_bridge", "stop_timeout", "1000", "-kernel", "logger_level", "none",
           "-pa", filename:dirname(code:which(?MODULE)), "-s", ?MODULE, script, Script],
    Vm = cluster:run(Under ++ Erl ++ [Placement], []),
    Ended = cluster:status(Vm, Boots),
    ?assertEqual({Placement, Status, "passed\n"}, {Placement, Ended, binary_to_list(cluster:output(Vm))}).

%%% Inside those VMs

script([Script, Placement]) ->
    spawn(fun() ->
        process_flag(trap_exit, true),
        try
            {ok, _} = application:ensure_all_started(probe),
            ?MODULE:Script(Placement)
        catch
            Class:Reason:Stack -> io:format("~0P~n", [{Class, Reason, Stack}, 30]), halt(1)
        end
    end).

passed(Status) -> io:format("passed~n"), halt(Status).

halts(Placement) ->
    busy(Placement, 60000),
    passed(7).

%% `init' ends the applications first and this process later, so the application `last' waits for it.
stops(Placement) ->
    ok = application:load({application, last, [{mod, {?MODULE, {last, self()}}}]}),
    ok = application:start(last),
    busy(Placement, 60000),
    init:stop(),
    receive {terminated, first, shutdown} -> ok end,
    io:format("passed~n"),
    receive {'$gen_call', From, may_stop} -> gen_server:reply(From, ok) end.

%% The script runs again at each boot, and only the environment remembers the earlier ones.
restarts(Placement) ->
    Earlier = binary_to_term(base64:decode(os:getenv("EARLIER", base64:encode_to_string(term_to_binary([]))))),
    OsPid = busy(Placement, 300),
    case lists:reverse(Earlier) of
        [{Threads, _}, _, _] ->
            eventually(fun() -> cluster:proc_status(os:getpid(), "Threads") =< Threads end),
            [eventually(fun() -> not filelib:is_dir(lists:concat(["/proc/", Old])) end) || Placement =:= port, {_, Old} <- Earlier],
            passed(0);
        _ ->
            os:putenv("EARLIER", base64:encode_to_string(term_to_binary([{cluster:proc_status(os:getpid(), "Threads"), OsPid} | Earlier]))),
            init:restart()
    end.

cycles(Placement) ->
    Cycle = fun() ->
        {ok, _} = application:ensure_all_started(probe),
        busy(Placement, 100),
        [ok = application:stop(Application) || Application <- [busy, probe, erl_bridge]],
        receive {terminated, first, shutdown} -> ok after 5000 -> error(not_terminated) end
    end,
    Usage = fun() -> [cluster:proc_status(os:getpid(), "Threads"), length(processes()), length(erlang:ports())] end,
    Cycle(),
    Before = Usage(),
    [Cycle() || _ <- lists:seq(1, 4)],
    eventually(fun() -> lists:all(fun({Now, Then}) -> Now =< Then end, lists:zip(Usage(), Before)) end),
    passed(0).

panics(Placement) ->
    one_exit(Placement),
    passed(0).

one_exit(Placement) ->
    {ok, Probe} = subject:start_link(Placement, probe, #{}, []),
    Probe ! {'$gen_call', {self(), never}, panic},
    ?NEXT({'EXIT', Probe, {{panic, <<"probe panicked">>}, [{_, _, _, [{file, _}, {line, _}]} | _]}}),
    quiet(),
    {ok, Next} = subject:start_link(Placement, probe, #{}, []),
    ?assertEqual(1, call(Next, incr)),
    unlink(Next),
    exit(Next, kill).

%% The host first meets the VM under a name, and later with none and with others.
renames(Placement) ->
    Start = fun() -> {ok, _} = net_kernel:start([cluster:name(renamed), longnames]) end,
    Start(),
    Child = fun(Id, Where) -> #{id => Id, start => {subject, start_link, [Where, probe, #{observer => self(), tag => Id, trap => true}, []]}} end,
    Specs = [Child(steady, Placement), Child(rust, Placement), Child(beam, beam)],
    {ok, Tree} = subject:start_link(Placement, supervisor, {#{intensity => 100, period => 600}, Specs}, []),
    [{started, steady, Steady}, _, _] = [next() || _ <- Specs],
    {ok, Replies} = subject:start_link(Placement, replies, ok, []),
    {ok, Direct} = subject:start_link(Placement, direct_terms, ok, []),
    register(direct_terms, Direct),
    Callers = [spawn_link(fun() -> echo_until_stopped(Steady) end) || _ <- [1, 2]],
    [across(Change, Tree, Steady, Replies) || _ <- [1, 2, 3], Change <- [fun net_kernel:stop/0, Start]],
    [begin Caller ! stop, ?NEXT({'EXIT', Caller, normal}) end || Caller <- Callers],
    passed(0).

%% Ties and calls made before the change are ended after it.
across(Change, Tree, Steady, Replies) ->
    [Linked, Watched, Me, Children] = [idle(), idle(), self(), supervisor:which_children(Tree)],
    ok = call(Steady, {link, Linked}),
    Ref = call(Steady, {monitor, Watched}),
    Held = {Me, make_ref(), hd(erlang:ports()), #{Me => [Linked | Ref]}},
    Deferred = gen_server:send_request(Steady, {defer, 100, Held}),
    {_, Asker, _, _} = lists:keyfind(rust, 1, Children),
    Asking = gen_server:send_request(Asker, {call, Me, question, 5000}),
    From = receive {'$gen_call', {Asker, _} = Caller, question} -> Caller end,
    Change(),
    ?assertEqual(Me, call(Replies, caller)),
    typed_ids(Held),
    gen_server:reply(From, Held),
    ?assertEqual([{reply, {ok, Held}}, {reply, Held}], [gen_server:wait_response(Request, 5000) || Request <- [Asking, Deferred]]),
    ?assertEqual({Steady, Children}, {call(Steady, self), supervisor:which_children(Tree)}),
    exit(Linked, gone),
    ?NEXT({info, steady, {'EXIT', Linked, gone}}),
    exit(Watched, seen),
    ?NEXT({info, steady, {'DOWN', Ref, process, Watched, seen}}),
    [begin exit(Pid, kill), ?NEXT({started, Id, _}) end || {Id, Pid, _, _} <- Children, Id =/= steady].

%% In the VM, these are made as its own terms.
typed_ids({Pid, Ref, _, _} = Held) ->
    Shapes = [{ids, Pid, Ref}, {by_term, #{Held => Held}}],
    ?assertEqual([{ok, {false, Shape}} || Shape <- Shapes], [call(direct_terms, {shape, #{}, Shape}) || Shape <- Shapes]),
    ?assertEqual(Held, probe_text:echo(Held)).

echo_until_stopped(Server) ->
    Term = {self(), make_ref()},
    Term = call(Server, {echo, Term}),
    receive stop -> ok after 0 -> echo_until_stopped(Server) end.

%% Starts an application whose children are being called, wait on a timer, and hold a thread for
%% `Ms'. Returns the OS process that they run in.
busy(Placement, Ms) ->
    application:unload(busy),
    ok = application:load({application, busy, [{applications, [probe]}, {mod, {?MODULE, {Placement, self()}}}]}),
    ok = application:start(busy),
    ?NEXT({started, first, _}),
    #{called := Called, sleeping := Sleeping, holding := Holding} =
        maps:from_list([{Id, Pid} || {Id, Pid, _, _} <- supervisor:which_children(busy)]),
    [spawn(cluster, attempt, [fun() -> echo_until_stopped(Called) end]) || _ <- [1, 2]],
    Sleeping ! {'$gen_call', {self(), never}, {sleep, 60000}},
    Holding ! {'$gen_call', {self(), [alias | make_ref()]}, {hold_worker, self(), Ms}},
    ?NEXT(holding),
    call(Called, os_pid).

%% Nothing can interrupt an inline callback, so the one that holds its thread is never inline.
start(normal, {last, _} = State) ->
    {ok, Pid} = subject:start_link(beam, supervisor, {#{}, []}, []),
    {ok, Pid, State};
start(normal, {Placement, Observer}) ->
    Spec = fun(Id, Where, Server, Arg) -> #{id => Id, start => {subject, start_link, [Where, Server, Arg, []]}} end,
    Specs = [Spec(first, Placement, probe, #{observer => Observer, tag => first, trap => true}),
             Spec(called, Placement, probe, #{}), Spec(sleeping, Placement, probe, #{}),
             Spec(holding, if Placement =:= inline -> nif; true -> Placement end, system, ok)],
    subject:start_link(Placement, supervisor, {#{}, Specs}, [{name, {local, busy}}]).

stop({last, Script}) -> call(Script, may_stop);
stop(_) -> ok.
