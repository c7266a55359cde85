%% A global name has one holder, and a look-up waits for nobody that it does not need.
-module(global_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

a_name_returns_to_a_member_that_is_not_joined() ->
    [#{node := Joined}, Other] = Members = members([beam, beam]),
    #{node := Rust} = rust(#{args => ["--connect", Joined]}),
    Lab = holder(Rust, lab),
    [begin
         agree(Members, lab, Lab),
         forget(Other, Lab)
     end || _ <- [first, again]],
    agree(Members, lab, Lab),
    ?assertEqual(no, on(Other, fun() -> global:register_name(lab, idle()) end)).

%% The C-node listens where its name does not point, as behind NAT.
a_name_reaches_a_member_that_cannot_dial_the_c_node() ->
    [#{node := Joined} = First] = members([beam]),
    #{node := Rust} = rust(#{args => ["--connect", Joined, "--bind", "127.0.0.2"]}),
    Pid = on(First, fun() -> Lab = lab(Rust), ok = call(Lab, {register, {global, lab}}), Lab end),
    Late = beam(),
    on(Late, fun() -> pong = net_adm:ping(Joined), global:sync() end),
    eventually(fun() -> on(Late, fun() -> timer:sleep(20), nodes(hidden) end) =:= [Rust] end),
    agree([First, Late], lab, Pid).

%% As `global' does, the holder on the node with the lesser name is kept.
a_second_holder_that_took_a_forgotten_name_leaves_one_alive() ->
    [begin
         [#{node := Joined}, Other] = Members = members([beam, Prefix]),
         #{node := Rust} = Program = rust(#{args => ["--connect", Joined]}),
         Lab = holder(Rust, lab),
         agree(Members, lab, Lab),
         signal(Program, "STOP"),
         forget(Other, Lab),
         Rival = on(Other, fun() -> Pid = idle(), yes = global:register_name(lab, Pid), Pid end),
         signal(Program, "CONT"),
         logged(Program, "WARN.* has taken the global name lab"),
         one_is_left(Members, Other, Lab, Rival)
     end || Prefix <- [a, z]].

a_conflict_between_two_clusters_that_meet_leaves_one_holder_alive() ->
    [begin
         [[#{node := Joined} = Home], [Other]] = [members([HomePrefix]), members([Prefix])],
         #{node := Rust} = rust(#{args => ["--connect", Joined]}),
         Lab = holder(Rust, lab),
         Rival = on(Other, fun() -> Pid = idle(), yes = global:register_name(lab, Pid), pong = net_adm:ping(Joined), Pid end),
         one_is_left([Home, Other], Other, Lab, Rival)
     end || {HomePrefix, Prefix} <- [{a, b}, {a, z}, {z, a}]].

a_name_that_the_cluster_has_forgotten_is_not_given_to_a_second_rust_process() ->
    [#{node := Joined} = Beam] = members([beam]),
    #{node := Rust} = rust(#{args => ["--connect", Joined]}),
    Lab = holder(Rust, lab),
    Second = lab(Rust),
    task(Rust, watch_nodes, [self()]),
    cluster:halt(Beam),
    receive {nodedown, Joined} -> ok end,
    ?assertMatch({error, <<"the name is held by ", _/binary>>}, call(Second, {register, {global, lab}})),
    agree([beam(#{node => Joined})], lab, Lab).

a_name_that_was_handed_over_is_left_alone_when_a_node_connects() ->
    [#{node := Joined} = Beam] = members([z]),
    #{node := Rust} = rust(#{args => ["--connect", Joined]}),
    [Lab, Kept] = [holder(Rust, lab), holder(Rust, kept)],
    Heir = on(Beam, fun() -> Pid = idle(), yes = global:re_register_name(lab, Pid), Pid end),
    on(beam(#{args => ["-hidden"]}), fun() -> pong = net_adm:ping(Rust) end),
    ?assertEqual([Heir, Kept], [call(Lab, {whereis, {global, Name}}) || Name <- [lab, kept]]),
    quiet(),
    ?assertEqual({Heir, true}, on(Beam, fun() -> {global:whereis_name(lab), is_process_alive(Heir)} end)).

%% A suspended name server holds up whatever registers a name, and no look-up.
a_look_up_waits_for_no_registration_and_no_restoring() ->
    [#{node := Joined} = Beam] = members([beam]),
    #{node := Rust} = rust(#{args => ["--connect", Joined]}),
    Lab = holder(Rust, lab),
    Far = on(Beam, fun() -> Pid = idle(), yes = global:register_name(far, Pid), sys:suspend(global_name_server), Pid end),
    on(Beam, fun() -> disconnect_node(Rust), eventually(fun() -> nodes(hidden) =:= [Rust] end) end),
    Request = gen_server:send_request(lab(Rust), {register, {global, second}}),
    ?assertEqual(Far, call(Lab, {whereis, {global, far}})),
    ?assertEqual(timeout, gen_server:wait_response(Request, 0)),
    on(Beam, fun() -> sys:resume(global_name_server) end),
    ?assertEqual({reply, ok}, gen_server:wait_response(Request, 5000)),
    agree([Beam], lab, Lab).

%% Each call gives up after 5 s, and the C-node would wait 10 s for an answer.
a_silent_peer_delays_no_look_up() ->
    #{node := Node} = Rust = rust(),
    {Socket, _} = scripted:connect(Rust, name(a_silent)),
    Name = make_ref(),
    Lab = holder(Node, Name),
    ?assertEqual(Lab, call(Lab, {whereis, {global, Name}})),
    ?assertEqual({error, timeout}, gen_tcp:recv(Socket, 0, 0)).

a_stopped_member_delays_no_look_up() ->
    [#{node := Joined} = First, _] = members([beam, beam]),
    #{node := Rust} = rust(#{args => ["--connect", Joined]}),
    Lab = holder(Rust, lab),
    Program = #{os_pid => on(First, fun os:getpid/0)},
    eventually(fun() -> length(task(Rust, nodes, [])) =:= 3 end),
    signal(Program, "STOP"),
    try ?assertEqual([Lab, nil], [call(Lab, {whereis, {global, Name}}) || Name <- [lab, absent]])
    after signal(Program, "CONT")
    end.

a_hidden_shell_does_not_stand_in_for_a_cluster_that_is_down() ->
    #{node := Rust} = rust(#{args => ["--connect", name(absent)]}),
    Result = on(beam(#{args => ["-hidden"]}), fun() -> call(lab(Rust), {register, {global, lab}}) end),
    ?assertMatch({error, <<"cannot register ", _/binary>>}, Result).

%% One cluster, of which the caller's node is no member.
members(Prefixes) ->
    [#{node := First} | Others] = Members = [beam(#{node => name(Prefix)}) || Prefix <- Prefixes],
    [on(Other, fun() -> pong = net_adm:ping(First), global:sync() end) || Other <- Others],
    Members.

holder(Rust, Name) ->
    Lab = lab(Rust),
    ok = call(Lab, {register, {global, Name}}),
    Lab.

%% Returns once the member has dropped the name.
forget(Member, Pid) ->
    on(Member, fun() ->
        Ref = monitor(process, Pid),
        true = disconnect_node(node(Pid)),
        noconnection = down(Ref),
        sys:get_state(global_name_server)
    end).

agree(Members, Name, Pid) ->
    [on(Member, fun() -> eventually(fun() -> timer:sleep(20), global:whereis_name(Name) =:= Pid end) end) || Member <- Members].

one_is_left(Members, Beam, Lab, Rival) ->
    [Kept, Killed] = lists:sort(fun(A, B) -> node(A) < node(B) end, [Lab, Rival]),
    IsAlive = fun(Pid) -> on(Beam, fun() -> erpc:call(node(Pid), erlang, is_process_alive, [Pid]) end) end,
    eventually(fun() -> not IsAlive(Killed) end),
    agree(Members, lab, Kept),
    ?assert(IsAlive(Kept)).
