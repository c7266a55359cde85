%% What happens to the children when their program or node fails, and to the program when its VM does.
-module(host_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(cluster, [on/2]).

%%% The VM ends

the_program_and_its_group_end_with_the_vm_however_it_ends() ->
    [begin
         Beam = cluster:beam(#{args => ["-erl_bridge", "stop_timeout", "300"]}),
         {Vm, OsPids} = on(Beam, fun() ->
             {ok, _} = application:ensure_all_started(probe),
             System = detached(system),
             OsPids = [call(System, os_pid), call(System, {spawn, false})],
             occupy(State, detached(probe)),
             {os:getpid(), OsPids}
         end),
         ?assertEqual([true, true], [is_running(OsPid) || OsPid <- OsPids]),
         case End of
             sigkill -> signal(Vm, "KILL");
             {M, F} -> peer:cast(map_get(peer, Beam), M, F, [])
         end,
         eventually(fun() -> not is_running(Vm) end),
         within(2000, fun() -> gone(OsPids) end)
     end || {End, State} <- [{sigkill, idle}, {sigkill, flooding}, {sigkill, flooded}, {sigkill, stuck},
                             {{erlang, halt}, flooding}, {{erlang, halt}, flooded}, {{init, stop}, stuck}]].

occupy(idle, _) ->
    ok;
occupy(flooding, _) ->
    [Lab, Me] = [detached(lab), self()],
    Sink = spawn(fun() -> receive _ -> Me ! flooding end, (fun Drain() -> receive _ -> Drain() end end)() end),
    spawn(fun Again() -> call(Lab, {flood, Sink, 100, 10000}), Again() end),
    flooding = next();
occupy(flooded, Probe) ->
    [spawn(fun Again() -> call(Probe, {echo, <<0:8000000>>}), Again() end) || _ <- lists:seq(1, 4)],
    call(Probe, incr);
occupy(stuck, _) ->
    Servers = [detached(system) || _ <- lists:seq(1, 2 * erlang:system_info(logical_processors) + 2)],
    [gen_server:send_request(Server, {hold_worker, self(), 60000}) || Server <- Servers],
    [holding, holding] = [next(), next()].

%% A terminal sends SIGINT to its foreground process group, which is the VM's.
ctrl_c_in_the_shell_does_not_reach_the_program() ->
    on(cluster:beam(#{args => ["+Bi"]}), fun() ->
        {ok, _} = application:ensure_all_started(probe),
        Probe = start(probe, #{}, port),
        [Vm, Program] = [stat(OsPid) || OsPid <- [os:getpid(), call(Probe, os_pid)]],
        ?assertNotEqual(map_get(session, Vm), map_get(session, Program)),
        signal("-- -" ++ map_get(group, Vm), "INT"),
        quiet(),
        ?assertEqual(1, call(Probe, incr))
    end).

%%% The program ends

every_child_exits_with_the_signal_or_status_that_ended_the_program() ->
    Bystander = start(probe, #{}, own_port(bystander)),
    [begin
         Where = own_port(Why),
         System = start(system, ok, Where),
         Children = [System, start(probe, #{trap => true}, Where), start(supervisor, {#{}, []}, Where)],
         if is_list(End) -> signal(call(System, os_pid), End); true -> gen_server:send_request(System, End) end,
         ?assertEqual([{host_down, Why} || _ <- Children], [exit_of(Child) || Child <- Children])
     end || {End, Why} <- [{segfault, {signal, sigsegv}}, {"KILL", {signal, sigkill}}, {"ALRM", {signal, sigalrm}},
                           {{exit, 0}, {exit_status, 0}}, {{exit, 3}, {exit_status, 3}}]],
    ?assertEqual(1, call(Bystander, incr)).

the_signal_is_named_even_while_messages_are_being_written() ->
    [begin
         [System, Probe] = [start(system, ok, own_port(Round)), start(probe, #{}, own_port(Round))],
         Writer = spawn_link(fun Write() -> [cast(Probe, <<0:80000>>) || _ <- lists:seq(1, 10)], erlang:yield(), Write() end),
         gen_server:send_request(System, segfault),
         ?assertEqual({host_down, {signal, sigsegv}}, exit_of(Probe)),
         exit(Writer, kill)
     end || Round <- lists:seq(1, 20)].

%% One grandchild has what any has. The other holds the port's own pipe, as after a bare `fork'.
a_grandchild_that_holds_descriptors_neither_hides_nor_outlives_the_programs_death() ->
    [begin
         System = start(system, ok, own_port(?FUNCTION_NAME)),
         Grandchild = call(System, {spawn, HoldsPipe}),
         gen_server:send_request(System, segfault),
         ?assertEqual({host_down, {signal, sigsegv}}, exit_of(System)),
         gone([Grandchild])
     end || HoldsPipe <- [false, true]].

%% The proxy is held back, so that the reply and the news of the death wait for it together.
a_last_reply_arrives_before_the_exit() ->
    [begin
         [Probe, Other] = [start(probe, #{}, Where), start(probe, #{}, Where)],
         OsPid = call(Probe, os_pid),
         Holds = fun(N) -> eventually(fun() -> element(2, process_info(Probe, message_queue_len)) >= N end) end,
         signal(OsPid, "STOP"),
         Probe ! {'$gen_call', {self(), last}, {echo, words}},
         eventually(fun() -> process_info(Probe, [status, messages]) =:= [{status, waiting}, {messages, []}] end),
         erlang:suspend_process(Probe),
         signal(OsPid, "CONT"),
         Holds(1),
         signal(OsPid, "KILL"),
         {host_down, _} = exit_of(Other),
         Holds(2),
         erlang:resume_process(Probe),
         ?NEXT({last, words}),
         ?NEXT({'EXIT', Probe, {host_down, _}})
     end || Where <- [own_port(?FUNCTION_NAME), {node, map_get(node, cluster:rust())}]].

a_reply_is_not_lost_to_a_crash_in_the_next_callback() ->
    [begin
         System = start(system, ok, own_port(?FUNCTION_NAME)),
         [System ! {'$gen_call', {self(), Call}, Call} || Call <- [os_pid, segfault]],
         ?NEXT({os_pid, _}),
         ?NEXT({'EXIT', System, {host_down, _}})
     end || _ <- lists:seq(1, 20)].

one_crash_of_the_program_costs_each_child_one_restart() ->
    Supervisor = supervise(own_port(?FUNCTION_NAME), 20),
    [hd(all_started(Supervisor)) ! {'$gen_call', {self(), never}, abort} || _ <- lists:seq(1, 20)],
    all_started(Supervisor).

%%% The node is lost

every_child_exits_with_the_cause_when_its_node_is_lost() ->
    [begin
         #{node := Node} = Rust = cluster:rust(),
         Children = [start(probe, #{trap => Trap}, {node, Node}) || Trap <- [true, false]],
         if End =:= disconnect -> disconnect_node(Node); true -> cluster:signal(Rust, End) end,
         Why = if End =:= "TERM" -> shutdown; true -> {nodedown, Node} end,
         ?assertEqual([{host_down, Why}, {host_down, Why}], [exit_of(Child) || Child <- Children])
     end || End <- ["KILL", "TERM", disconnect]].

a_restart_waits_for_the_node_so_one_loss_costs_each_child_one_restart() ->
    #{node := Node} = First = cluster:rust(),
    Supervisor = supervise({node, Node}, 3),
    all_started(Supervisor),
    cluster:kill(First),
    quiet(),
    Second = cluster:rust(#{node => Node}),
    all_started(Supervisor),
    disconnect_node(Node),
    all_started(Supervisor),
    cluster:signal(Second, "TERM"),
    0 = cluster:status(Second),
    cluster:rust(#{node => Node}),
    all_started(Supervisor).

a_start_gives_up_after_the_host_timeout_and_not_before() ->
    Node = cluster:name(absent),
    {Micros, Result} = timer:tc(fun() -> within(4000, fun() -> try_start(probe, {node, Node}, 600) end) end),
    ?assertEqual({error, {host_down, {nodedown, Node}}}, Result),
    ?assert(Micros >= 599000, Micros).

a_node_that_is_no_host_is_named_as_such() ->
    #{node := Node} = cluster:beam(#{args => ["-hidden"]}),
    ?assertEqual({error, {host_down, {not_a_host, Node}}}, try_start(probe, {node, Node}, 1000)).

%%% The wrong program

a_missing_or_broken_program_is_a_plain_error_at_once() ->
    Start = fun() -> within(3000, fun() -> try_start(probe, port, 30000) end) end,
    ?assertMatch({error, {host_down, {cannot_run, _, enoent}}}, with_program(missing, Start)),
    ?assertEqual({error, {host_down, {exit_status, 2}}}, with_program("exit 2", Start)).

%% As is one that was built from another `main'.
a_program_that_never_answers_is_given_up_and_ended() ->
    with_program("echo $$ >\"$0.pid\"; exec sleep 30", fun() ->
        ?assertEqual({error, {host_down, timeout}}, try_start(probe, port, 500)),
        {ok, Line} = file:read_file(subject:program() ++ ".pid"),
        gone([binary_to_integer(string:trim(Line))])
    end).

a_stale_program_that_lacks_the_server_says_so_at_once() ->
    [?assertMatch({error, {unknown_server, #{name := newer}}}, within(3000, fun() -> try_start(newer, Where, 30000) end))
     || Where <- [port, {node, map_get(node, cluster:rust())}]].

%% The caller stands for the proxy of a much later release.
a_host_refuses_a_wire_version_that_it_does_not_speak() ->
    #{node := Node} = cluster:rust(),
    Open = {open, 1000, #{pid => self(), starter => self(), link => false, name => undefined}, {server, probe, #{}}},
    {erl_bridge_host, Node} ! {self(), [Open]},
    ?NEXT({'$erl_bridge', [{stop, {host_down, {wire_version, #{beam := 1000, host := _}}} = Reason}]}),
    ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Reason), "version 1000")).

%%% Helpers

start(Server, Arg, Where) -> {ok, Pid} = subject:start_link(Where, Server, Arg, []), Pid.

try_start(Server, Where, Timeout) -> erl_bridge:start({probe_native, Server}, #{}, [{placement, Where}, {host_timeout, Timeout}]).

detached(Server) ->
    {ok, Pid} = erl_bridge:start({probe_native, Server}, if Server =:= probe -> #{}; true -> ok end, [{placement, port}]),
    Pid.

own_port(Name) -> {port, {?MODULE, Name}}.

exit_of(Pid) -> receive {'EXIT', Pid, Reason} -> Reason after 5000 -> error(still_alive) end.

%% Five children, and an intensity that allows each exactly `Restarts' restarts.
supervise(Where, Restarts) ->
    Start = fun(N) -> {subject, start_link, [Where, probe, #{observer => self(), tag => N}, [{host_timeout, 20000}]]} end,
    Specs = [#{id => N, start => Start(N)} || N <- lists:seq(1, 5)],
    start(supervisor, {#{intensity => 5 * Restarts, period => 600}, Specs}, beam).

all_started(Supervisor) ->
    Started = lists:sort([begin ?NEXT({started, N, Pid}), {N, Pid} end || _ <- lists:seq(1, 5)]),
    ?assertEqual(Started, lists:sort([{N, Pid} || {N, Pid, _, _} <- supervisor:which_children(Supervisor)])),
    [Pid || {_, Pid} <- Started].

%% Runs `Fun' in a VM whose copy of the application `probe' has a shell script for its program, or none.
with_program(Script, Fun) ->
    Libs = cluster:folder(),
    [Ebin, Program] = [filename:join([Libs, "probe", Path]) || Path <- ["ebin", "priv/probe"]],
    ok = filelib:ensure_dir(Program),
    ok = file:make_symlink(filename:absname(filename:dirname(code:which(probe_native))), Ebin),
    Script =:= missing orelse begin ok = file:write_file(Program, ["#!/bin/sh\n", Script]), file:change_mode(Program, 8#755) end,
    on(cluster:beam(#{args => ["-pa", Ebin]}), fun() -> {ok, _} = application:ensure_all_started(probe), Fun() end).

signal(OsPid, Signal) -> cluster:signal(#{os_pid => OsPid}, Signal).

gone(OsPids) ->
    try
        eventually(fun() -> not lists:any(fun is_running/1, OsPids) end)
    after
        [signal(OsPid, "KILL") || OsPid <- OsPids, is_running(OsPid)]
    end.

is_running(OsPid) -> not lists:member(map_get(state, stat(OsPid)), ["Z", "X"]).

stat(OsPid) ->
    case file:read_file(lists:concat(["/proc/", OsPid, "/stat"])) of
        {ok, Line} ->
            [_, Fields] = string:split(binary_to_list(Line), ") ", trailing),
            [State, _Parent, Group, Session | _] = string:lexemes(Fields, " "),
            #{state => State, group => Group, session => Session};
        {error, _} ->
            #{state => "X"}
    end.
