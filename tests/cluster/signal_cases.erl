%% Every signal of the distribution protocol, to and from a C-node.
-module(signal_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

it_sends_to_pids_names_and_aliases() ->
    #{node := Node} = rust(),
    register(?FUNCTION_NAME, self()),
    Alias = alias(),
    [begin ok = call({probe, Node}, {send, To, To}), ?NEXT(To) end || To <- [self(), {?FUNCTION_NAME, node()}, Alias]],
    unalias(Alias),
    [ok = call({probe, Node}, {send, To, unseen}) || To <- [Alias, {nobody, node()}]],
    quiet().

a_large_message_crosses_whole() ->
    #{node := Node} = rust(),
    Large = {binary:copy(rand:bytes(1021), 20000), lists:seq(1, 20000)},
    ?assert(Large =:= call({probe, Node}, {echo, Large}, 30000)).

%% So many ties take longer to tell than a supervisor takes to act.
an_exit_is_told_before_anything_that_its_supervisor_then_does() ->
    #{node := Node} = rust(),
    Tie = fun(Child) -> [erlang:monitor(process, Child) || _ <- lists:seq(1, 5000)], ok = call(Child, {link, self()}) end,
    Told = fun() -> lists:usort([element(1, next()) || _ <- lists:seq(1, 5001)]) end,
    Spec = #{id => extra, start => {probe, start_link, [#{observer => self(), trap => true}]}},
    {ok, First} = supervisor:start_child({root, Node}, Spec),
    ?NEXT({started, probe, First}),
    Tie(First),
    ok = call(First, {stop, crash}),
    ?NEXT({terminated, probe, crash}),
    ?assertEqual(['DOWN', 'EXIT'], Told()),
    {started, probe, Second} = next(),
    Tie(Second),
    Stopping = gen_server:send_request({root, Node}, {terminate_child, extra}),
    ?NEXT({terminated, probe, shutdown}),
    ?assertEqual(['DOWN', 'EXIT'], Told()),
    ?assertEqual({reply, ok}, gen_server:wait_response(Stopping, 5000)).

traced_signals_arrive_like_any_other() ->
    #{node := Node} = rust(),
    Probe = remote(Node, #{trap => true}),
    Me = self(),
    Traced = spawn(fun() ->
        seq_trace:set_token(label, {any, <<"term">>}),
        link(Probe),
        Probe ! by_pid,
        {probe, Node} ! {'$gen_call', {Me, by_name}, incr},
        exit(Probe, signal),
        seq_trace:set_token(label, 1),
        spawn_request(Node, probe, sleep, [0], [{reply, no}]),
        exit(gone)
    end),
    Expected = [{by_name, 1} | [{info, probe, Info} || Info <- [by_pid, {'EXIT', Traced, signal}, {'EXIT', Traced, gone}]]],
    ?assertEqual(lists:sort(Expected), lists:sort([next() || _ <- Expected])),
    seq_trace:set_token(label, 2),
    ?assertEqual(hello, erpc:call(Node, probe, echo, [hello])),
    seq_trace:set_token(label, 3),
    ?assertEqual(1, call(Probe, incr)).

%% A BEAM chooses among these by its release and by the moment, so a script sends them all.
every_form_of_a_send_an_exit_and_a_down_is_understood() ->
    #{node := Node} = Rust = rust(),
    To = remote(Node, #{trap => true}),
    Lab = lab(Node),
    {Socket, From} = scripted:connect(Rust),
    Token = {0, label, 1, From, 0},
    Expect = fun(Frame, Info) -> scripted:send(Socket, Frame), ?assertEqual({Frame, {info, probe, Info}}, {Frame, next()}) end,
    [Expect([Control, hello], hello)
     || Control <- [{2, '', To}, {12, '', To, Token}, {22, From, To}, {23, From, To, Token}, {37, 0, From, To}, {37, 3, From, To, Token}]],
    [Expect(Frame, {'EXIT', From, why})
     || Frame <- [[{8, From, To, why}], [{18, From, To, Token, why}], [{26, From, To}, why], [{27, From, To, Token}, why], [{37, 16, From, To}, why]]],
    [begin scripted:send(Socket, [{1, From, To}]), Expect(Frame, {'EXIT', From, why}) end
     || Frame <- [[{3, From, To, why}], [{13, From, To, Token, why}], [{24, From, To}, why], [{25, From, To, Token}, why]]],
    [begin
         Ref = call(To, {monitor, From}),
         [{19, To, From, Ref}] = scripted:recv(Socket),
         Expect(Down(Ref), {'DOWN', Ref, process, From, why})
     end || Down <- [fun(Ref) -> [{21, From, To, Ref, why}] end, fun(Ref) -> [{28, From, To, Ref}, why] end]],
    [begin
         Request = gen_server:send_request(To, {call, From, question, 5000}),
         [{19, To, From, Ref}] = scripted:recv(Socket),
         [_, {'$gen_call', {To, [alias | Alias] = Tag}, question}] = scripted:recv(Socket),
         scripted:send(Socket, [Control(Alias), {Tag, answer}]),
         ?assertEqual({reply, {ok, answer}}, gen_server:wait_response(Request, 5000)),
         [{20, To, From, Ref}] = scripted:recv(Socket)
     end || Control <- [fun(A) -> {33, From, A} end, fun(A) -> {34, From, A, Token} end, fun(A) -> {37, 4, From, A} end]],
    ok = call(Lab, {register, named}),
    [begin scripted:send(Socket, [Control, {ping, From}]), ?assertEqual([{2, '', From}, pong], scripted:recv(Socket)) end
     || Control <- [{6, From, '', named}, {16, From, '', named, Token}, {37, 8, From, named}]].

it_sends_to_an_alias_in_the_form_that_the_peer_offered() ->
    #{node := Node} = Rust = rust(),
    Probe = call({probe, Node}, self),
    [begin
         {Socket, Pid} = scripted:connect(Rust, name(scripted), scripted:flags() bor Flag),
         Name = atom_to_binary(node(Pid)),
         Alias = binary_to_term(<<131, 90, 3:16, 119, (byte_size(Name)), Name/binary, 77:32, 1:32, 2:32, 3:32>>),
         scripted:send(Socket, [{2, '', Probe}, {'$gen_call', {Pid, [alias | Alias]}, {echo, hello}}]),
         ?assertEqual([Control(Alias), {[alias | Alias], hello}], scripted:recv(Socket))
     end || {Flag, Control} <- [{0, fun(A) -> {33, Probe, A} end}, {1 bsl 37, fun(A) -> {37, 4, Probe, A} end}]].

an_unlink_is_acknowledged_and_outlasts_an_exit_that_crosses_it() ->
    #{node := Node} = Rust = rust(),
    Probe = remote(Node, #{}),
    {Socket, Pid} = scripted:connect(Rust),
    Id = (1 bsl 64) - 1,
    [scripted:send(Socket, [Control]) || Control <- [{1, Pid, Probe}, {35, Id, Pid, Probe}]],
    ?assertEqual([{36, Id, Probe, Pid}], scripted:recv(Socket)),
    [ok = call(Probe, {Verb, Pid}) || Verb <- [link, unlink]],
    ?assertMatch([[{1, Probe, Pid}], [{35, _, Probe, Pid}]], [scripted:recv(Socket), scripted:recv(Socket)]),
    [scripted:send(Socket, Frame) || Frame <- [[{3, Pid, Probe, crash}], [{2, '', Probe}, still_there]]],
    ?NEXT({info, probe, still_there}).

both_ends_agree_on_a_link_however_links_and_unlinks_cross() ->
    #{node := Node} = rust(),
    Probe = remote(Node, #{trap => true}),
    rand:seed(exsss, 35),
    Either = fun() -> element(rand:uniform(2), {link, unlink}) end,
    [begin
         Moves = [{Either(), Either()} || _ <- lists:seq(1, 4)],
         {Pid, Ref} = spawn_monitor(fun() ->
             [begin gen_server:send_request(Probe, {Theirs, self()}), erlang:Ours(Probe) end || {Theirs, Ours} <- Moves],
             [call(Probe, incr) || _ <- [their_moves, our_acknowledgements]],
             exit({linked, process_info(self(), links) =/= {links, []}})
         end),
         {linked, Linked} = Reason = down(Ref),
         Linked andalso ?assertEqual({info, probe, {'EXIT', Pid, Reason}}, next())
     end || _ <- lists:seq(1, 200)],
    quiet().

it_monitors_by_pid_and_by_name_and_takes_a_monitor_back() ->
    #{node := Node} = rust(),
    Probe = remote(Node, #{}),
    [Watched, Name, Nobody] = [idle(), {?FUNCTION_NAME, node()}, {nobody, node()}],
    register(?FUNCTION_NAME, Watched),
    [ByName, ByPid, Missing] = [call(Probe, {monitor, Target}) || Target <- [Name, Watched, Nobody]],
    ?NEXT({info, probe, {'DOWN', Missing, process, Nobody, noproc}}),
    ok = call(Probe, {demonitor, ByPid}),
    eventually(fun() -> process_info(Watched, monitored_by) =:= {monitored_by, [Probe]} end),
    exit(Watched, seen),
    ?NEXT({info, probe, {'DOWN', ByName, process, Name, seen}}),
    quiet().

exit_signals_follow_the_rules_of_otp_in_both_directions() ->
    #{node := Node} = rust(),
    [Trapping, Plain] = [remote(Node, #{trap => Trap}) || Trap <- [true, false]],
    Me = self(),
    [exit(Pid, normal) || Pid <- [Plain, Trapping]],
    ?NEXT({info, probe, {'EXIT', Me, normal}}),
    Linked = spawn(fun() -> link(Trapping), exit(kill) end),
    ?NEXT({info, probe, {'EXIT', Linked, kill}}),
    ok = call(Plain, {exit, Me, hello}),
    ?NEXT({'EXIT', Plain, hello}),
    {Victim, Ref} = spawn_monitor(fun() -> process_flag(trap_exit, true), timer:sleep(infinity) end),
    ok = call(Plain, {exit, Victim, kill}),
    ?assertEqual(killed, down(Ref)),
    [begin Watch = monitor(process, Pid), exit(Pid, Signal), ?assertEqual(Reason, down(Watch)) end
     || {Pid, Signal, Reason} <- [{Trapping, kill, killed}, {Plain, crash, crash}]].

a_spawn_request_is_answered_before_its_link_and_monitor_fire() ->
    #{node := Node} = rust(),
    Id = spawn_request(Node, probe, fail, [boom], [link, {monitor, [{tag, gone}]}, {priority, high}]),
    ?NEXT({spawn_reply, Id, ok, Pid}),
    ?assertEqual([{'EXIT', Pid, boom}, {gone, Id, process, Pid, boom}], lists:sort([next(), next()])).

a_lost_connection_fires_noconnection_on_every_link_monitor_and_call() ->
    #{node := Rust} = rust(),
    #{node := Node} = Beam = beam(),
    [Trapping, Plain, Caller, Lab] = [remote(Rust, #{trap => true}), remote(Rust, #{}), remote(Rust, #{}), lab(Rust)],
    Far = on(Beam, fun() -> register(far, spawn(fun() -> link(Plain), timer:sleep(infinity) end)), whereis(far) end),
    Linker = on(Beam, fun() -> spawn(fun() -> link(Trapping), timer:sleep(infinity) end) end),
    Watch = monitor(process, Plain),
    ok = call(Trapping, {link, Far}),
    [ByPid, ByName] = [call(Trapping, {monitor, Target}) || Target <- [Far, {far, Node}]],
    Call = gen_server:send_request(Caller, {call, Far, question, 30000}),
    Erpc = gen_server:send_request(Lab, {erpc, Node, timer, sleep, {30000}}),
    on(Beam, fun() ->
        eventually(fun() -> length(element(2, process_info(Far, monitored_by))) =:= 3 end),
        eventually(fun() -> [] =/= [P || P <- processes(), {group_leader, L} <- [process_info(P, group_leader)], node(L) =:= Rust] end),
        1 = call({probe, Rust}, incr),
        Refs = [monitor(process, Pid) || Pid <- [Far, Linker]],
        disconnect_node(Rust),
        ?assertEqual([noconnection, noconnection], [down(Ref) || Ref <- Refs])
    end),
    ?assertEqual({reply, {error, {nodedown, Node}}}, gen_server:wait_response(Call, 5000)),
    ?assertMatch({reply, {error, <<"there is no connection to ", _/binary>>}}, gen_server:wait_response(Erpc, 5000)),
    ?assertEqual(noconnection, down(Watch)),
    Expected = [{'EXIT', Far, noconnection}, {'EXIT', Linker, noconnection},
                {'DOWN', ByPid, process, Far, noconnection}, {'DOWN', ByName, process, {far, Node}, noconnection}],
    ?assertEqual(lists:sort(Expected), lists:sort([element(3, next()) || _ <- Expected])),
    quiet().

a_node_that_cannot_be_reached_is_noconnection() ->
    #{node := Rust} = rust(),
    Probe = remote(Rust, #{trap => true}),
    [begin
         Pid = scripted:pid(Node, 1),
         ok = call(Probe, {link, Pid}),
         ?NEXT({info, probe, {'EXIT', Pid, noconnection}}),
         Ref = call(Probe, {monitor, {far, Node}}),
         ?NEXT({info, probe, {'DOWN', Ref, process, {far, Node}, noconnection}})
     end || Node <- [name(absent), 'short@localhost', 'nonode@nohost']].
