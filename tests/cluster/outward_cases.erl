%% What Rust does on BEAM nodes: calls, functions, global names and children.
-module(outward_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

it_casts_to_beam_servers_and_drops_a_late_reply() ->
    #{node := Node} = rust(),
    {ok, Server} = subject:start_link(beam, probe, #{observer => self(), tag => beam}, []),
    ?NEXT({started, beam, Server}),
    ok = call(lab(Node), {cast, Server, hello}),
    ?NEXT({cast, beam, hello}),
    Probe = remote(Node, #{}),
    ?assertEqual({error, timeout}, call(Probe, {call, Server, {sleep, 200}, 10})),
    ?assertEqual({ok, 1}, call(Probe, {call, Server, incr, 5000})),
    quiet().

erpc_tells_a_result_from_each_kind_of_failure() ->
    #{node := Node} = rust(),
    Lab = lab(Node),
    ?assertEqual({ok, [1, 2, 3]}, erpc(Lab, fun() -> lists:seq(1, 3) end)),
    ?assertEqual({error, <<"the function threw ball">>}, erpc(Lab, fun() -> throw(ball) end)),
    ?assertEqual({error, <<"the function exited with gone">>}, erpc(Lab, fun() -> exit(gone) end)),
    ?assertEqual({error, <<"the function's process ended with killed">>}, erpc(Lab, fun() -> exit(self(), kill) end)),
    ?assertMatch({error, <<"the function raised undef in ", _/binary>>}, call(Lab, {erpc, node(), no, such, {}})).

what_a_function_prints_appears_on_the_programs_stdout() ->
    #{node := Node} = Rust = rust(),
    Print = fun() ->
        ok = io:format("one ~p ~ts~n", [{2, three}, "été ✓"]),
        ok = io:put_chars("été\n"),
        ok = io:put_chars([<<"✓"/utf8>>, [$\n]]),
        ok = file:write(group_leader(), <<"caf", 233, "\n">>),
        ok = io:requests([{put_chars, unicode, "fi"}, {put_chars, unicode, "ve\n"}]),
        ?assertError(badarg, io:format(lists:concat(["~p", "~p"]), [])),
        {io:get_line("? "), io:columns()}
    end,
    ?assertEqual({ok, {eof, {error, enotsup}}}, erpc(lab(Node), Print)),
    logged(Rust, "one {2,three} été ✓\nété\n✓\ncafé\nfive\n").

what_a_function_logs_appears_in_the_programs_log() ->
    #{node := Rust} = Program = rust(),
    #{node := Node} = Beam = beam(),
    on(Beam, fun() -> logger:set_primary_config(level, info) end),
    Log = fun() ->
        logger:warning("stock is ~p", [low]),
        logger:notice("~ as it is"),
        logger:error(#{shelf => 7}),
        spawn(erlang, error, [spilled]),
        down(monitor(process, proc_lib:spawn(erlang, exit, [dropped])))
    end,
    {ok, _} = call(lab(Rust), {erpc, Node, erlang, apply, {Log, []}}),
    [logged(Program, lists:concat([Level, " beam: ", Node, ": ", Text]))
     || {Level, Text} <- [{"WARN", "stock is low"}, {"INFO", "~ as it is"}, {"ERROR", "shelf: 7"},
                          {"ERROR", "Error in process.*spilled"}, {"ERROR", "crasher.*dropped"}]].

it_finds_calls_and_monitors_a_global_name() ->
    #{node := Node} = rust(),
    Name = {global, {any, make_ref()}},
    [Lab, Probe] = [lab(Node), remote(Node, #{})],
    ?assertEqual({nil, {error, noproc}}, {call(Lab, {whereis, Name}), call(Probe, {call, Name, incr, 5000})}),
    {ok, Server} = subject:start_link(beam, probe, #{}, [{name, Name}]),
    Ref = call(Probe, {monitor, Name}),
    ?assertEqual({Server, {ok, 1}}, {call(Lab, {whereis, Name}), call(Probe, {call, Name, incr, 5000})}),
    ?assertMatch({error, <<"the name is held by ", _/binary>>}, call(Lab, {register, Name})),
    unlink(Server),
    exit(Server, gone),
    ?NEXT({info, probe, {'DOWN', Ref, process, Server, gone}}).

a_child_takes_its_global_name_again_at_each_restart() ->
    #{node := Node} = rust(),
    Name = make_ref(),
    {ok, _} = task(Node, start_tree, [tree, {one_for_one, 20, [{named, a, #{observer => self()}, {global, Name}}]}]),
    [begin
         ?NEXT({started, probe, Pid}),
         ?assertEqual(Pid, call({global, Name}, self)),
         exit(Pid, kill)
     end || _ <- lists:seq(1, 20)].

a_global_name_returns_to_each_node_that_connects_again() ->
    [#{node := A} = OnA, #{node := B} = OnB] = [beam(), beam()],
    on(OnA, fun() -> pong = net_adm:ping(B), global:sync() end),
    #{node := Rust} = rust(#{args => ["--connect", A, "--connect", B]}),
    Lab = lab(Rust),
    ok = call(Lab, {register, {global, lab}}),
    [begin
         on(Beam, fun() -> Ref = monitor(process, Lab), disconnect_node(Rust), down(Ref), sys:get_state(global_name_server) end),
         [on(Any, fun() -> eventually(fun() -> global:whereis_name(lab) =:= Lab end) end) || Any <- [OnA, OnB]]
     end || Beam <- [OnA, OnB]].

a_process_whose_global_name_was_taken_meanwhile_is_killed() ->
    #{node := Node} = Beam = beam(),
    #{node := Rust} = Program = rust(#{args => ["--connect", Node]}),
    Lab = lab(Rust),
    Ref = monitor(process, Lab),
    ok = call(Lab, {register, {global, lab}}),
    on(Beam, fun() -> yes = global:re_register_name(lab, idle()), disconnect_node(Rust) end),
    ?assertEqual(killed, down(Ref)),
    logged(Program, "has taken the global name lab").

a_hidden_shell_is_not_asked_for_global_names() ->
    #{node := Rust} = rust(),
    on(beam(#{node => name(a_shell), args => ["-hidden"]}), fun() -> pong = net_adm:ping(Rust) end),
    [Lab, Name] = [lab(Rust), make_ref()],
    ok = call(Lab, {register, {global, Name}}),
    ?assertEqual(Lab, global:whereis_name(Name)).

a_child_on_a_beam_node_is_restarted_and_stopped_there() ->
    #{node := Node} = rust(),
    {ok, Tree} = task(Node, start_tree, [tree, {one_for_one, 1, [far(a, node(), #{observer => self(), trap => true})]}]),
    ?NEXT({started, probe, First}),
    ?assertEqual(node(), node(First)),
    exit(First, kill),
    ?NEXT({started, probe, Second}),
    ?assertMatch([{a, Second, worker, _}], supervisor:which_children(Tree)),
    ok = gen_server:stop(Tree),
    ?NEXT({terminated, probe, shutdown}).

%% An intensity of 0 allows no restart at all.
children_wait_for_their_node_without_using_up_the_intensity() ->
    #{node := Rust} = Program = rust(),
    Node = name(beam),
    {ok, Tree} = task(Rust, start_tree, [tree, {one_for_one, 0, [far(a, Node, #{}), {rust, b, #{}}, far(c, Node, #{})]}]),
    Children = fun() -> lists:sort([{Id, Pid} || {Id, Pid, _, _} <- supervisor:which_children(Tree)]) end,
    logged(Program, "waits for"),
    [begin
         eventually(fun() -> [a, c] =:= [Id || {Id, restarting} <- Children()] end),
         Beam = beam(#{node => Node}),
         eventually(fun() -> [Node, Rust, Node] =:= [node(Pid) || {_, Pid} <- Children(), is_pid(Pid)] end),
         Far = [Pid || {Id, Pid} <- Children(), Id =/= b],
         ?assertEqual([1, 1], on(Beam, fun() -> [call(Pid, incr) || Pid <- Far] end)),
         cluster:halt(Beam)
     end || _ <- [first, again]].

a_child_ends_before_its_successor_starts_when_the_connection_drops() ->
    #{node := Node} = rust(),
    Arg = #{observer => self(), trap => true, terminate_ms => 300},
    {ok, _} = task(Node, start_tree, [tree, {one_for_one, 0, [far(a, node(), Arg)]}]),
    ?NEXT({started, probe, _}),
    disconnect_node(Node),
    ?NEXT({terminated, probe, shutdown}),
    ?NEXT({started, probe, _}),
    quiet().

%% A start begins with a call to the application controller, which holds it while the connection is lost.
a_start_that_outlives_its_connection_leaves_no_process_behind() ->
    #{node := Rust} = rust(),
    on(beam(), fun() ->
        {ok, _} = application:ensure_all_started(erl_bridge),
        Controller = whereis(application_controller),
        Holds = fun(N) -> eventually(fun() -> process_info(Controller, message_queue_len) =:= {message_queue_len, N} end) end,
        Keepers = fun() -> [Pid || Pid <- processes(), {initial_call, {erl_bridge_keeper, _, _}} <- [process_info(Pid, initial_call)]] end,
        {ok, _} = task(Rust, start_tree, [tree, {one_for_one, 1, [far(a, node(), #{observer => self()})]}]),
        ?NEXT({started, probe, First}),
        erlang:suspend_process(Controller),
        exit(First, kill),
        Holds(1),
        disconnect_node(Rust),
        Holds(2),
        erlang:resume_process(Controller),
        ?NEXT({started, probe, _}),
        eventually(fun() -> length(Keepers()) =:= 1 end),
        quiet()
    end).

a_node_without_erl_bridge_is_named_in_the_error() ->
    #{node := Rust} = rust(),
    #{node := Node} = beam(#{env => [{"ERL_LIBS", ""}]}),
    {error, Text} = task(Rust, start_tree, [tree, {one_for_one, 5, [far(a, Node, #{})]}]),
    ?assertNotEqual(nomatch, string:find(Text, atom_to_list(Node) ++ " does not have the erl_bridge application"), Text).

erpc(Lab, Fun) -> call(Lab, {erpc, node(), erlang, apply, {Fun, []}}).

far(Id, Node, Arg) -> {on, Id, {probe, start_link, {Arg}}, Node}.
