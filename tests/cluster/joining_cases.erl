%% How a C-node finds its peers, is found by them, and comes back.
-module(joining_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

the_first_send_dials_and_what_waited_keeps_its_order() ->
    #{node := Rust} = rust(),
    #{node := Node} = Beam = beam(),
    Inbox = inbox(Beam),
    [gen_server:send_request({probe, Rust}, {send, {inbox, Node}, N}) || N <- lists:seq(1, 200)],
    ?assertEqual(lists:seq(1, 200), take(Beam, Inbox, 200)),
    ?assertEqual({[], [Rust]}, on(Beam, fun() -> {nodes(), nodes(hidden)} end)).

short_names_work_in_both_directions() ->
    both_ways(beam(#{node => cluster:name(beam, "localhost")}), #{node => cluster:name(rust, "localhost")}).

a_bare_name_gets_the_host_that_sname_gives() ->
    {ok, Host} = inet:gethostname(),
    Rust = rust(#{node => bare, args => ["--bind", "127.0.0.1"]}),
    ?assertEqual([list_to_binary(Host)], logged(Rust, "bare@(\\S+) listens")).

a_bare_name_to_join_is_on_the_same_host_and_its_own_name_is_passed_over() ->
    [Own, Other] = [name(rust), node()],
    [Bare, _] = string:split(atom_to_list(Other), "@"),
    Rust = rust(#{node => Own, args => ["--connect", Own, "--connect", Bare, "--connect", Other]}),
    eventually(fun() -> lists:member(Own, nodes(hidden)) end),
    ?assertEqual({ok, [Other]}, {task(Own, connect, [Own]), task(Own, nodes, [])}),
    ?assertEqual(nomatch, string:find(cluster:output(Rust), "WARN")).

ipv6_works_in_both_directions() ->
    case gen_tcp:listen(0, [inet6, {ip, {0, 0, 0, 0, 0, 0, 0, 1}}]) of
        {ok, _} ->
            Flags = "-start_epmd false -proto_dist inet6_tcp -kernel inet_dist_use_interface {0,0,0,0,0,0,0,1}",
            Beam = beam(#{node => cluster:name(beam, "::1"), env => [{"ERL_FLAGS", Flags}]}),
            both_ways(Beam, #{node => cluster:name(rust, "::1")});
        {error, _} ->
            io:format("NOT RUN: the case of IPv6, as this machine has no ::1~n")
    end.

it_runs_on_a_fixed_port_with_no_epmd() ->
    [Port, NoEpmd] = [free_port(), [{"ERL_EPMD_PORT", integer_to_list(free_port())}]],
    Args =
        case list_to_integer(erlang:system_info(otp_release)) of
            Release when Release < 28 -> ["-erl_epmd_port", Port];
            _ -> ["-kernel", "erl_epmd_node_listen_port", Port]
        end,
    both_ways(beam(#{args => Args, env => NoEpmd}),
              #{node => cluster:name(rust, "127.0.0.2"), args => ["--no-epmd", "--port", Port], env => NoEpmd}).

it_registers_again_after_epmd_restarts() ->
    Port = free_port(),
    Env = [{"ERL_EPMD_PORT", integer_to_list(Port)}],
    Epmd = cluster:epmd(Port),
    #{node := Node} = Rust = rust(#{env => Env}),
    cluster:kill(Epmd),
    logged(Rust, "no EPMD answers"),
    cluster:epmd(Port),
    on(beam(#{env => Env}), fun() -> eventually(fun() -> net_adm:ping(Node) =:= pong end) end).

%% While `net_kernel' is suspended, the BEAM's own dial and the C-node's both wait in its mailbox.
both_sides_can_dial_at_once_whichever_name_is_greater() ->
    #{node := Node} = Beam = beam(#{node => name(middle)}),
    Inbox = inbox(Beam),
    [begin
         #{node := Rust} = Program = rust(#{node => name(Prefix)}),
         Waiting = fun(N) -> eventually(fun() -> element(2, process_info(whereis(net_kernel), message_queue_len)) >= N end) end,
         on(Beam, fun() -> sys:suspend(net_kernel), {probe, Rust} ! {'$gen_call', {Inbox, out}, incr}, Waiting(1) end),
         ok = call({probe, Rust}, {send, {inbox, Node}, in}),
         on(Beam, fun() -> Waiting(2), sys:resume(net_kernel) end),
         ?assertEqual([in, {out, 1}], lists:sort(take(Beam, Inbox, 2))),
         ?assertEqual(nomatch, string:find(cluster:output(Program), "has ended"))
     end || Prefix <- [a, z]].

two_rust_nodes_that_dial_each_other_at_once_lose_nothing() ->
    [#{node := A}, #{node := B}] = [rust(), rust()],
    [OnA, OnB] = [remote(A, #{tag => a}), remote(B, #{tag => b})],
    [begin
         [gen_server:send_request(From, {send, To, Round}) || {From, To} <- [{OnA, OnB}, {OnB, OnA}]],
         [receive {info, Tag, Round} -> ok after 5000 -> error({lost, Tag, Round}) end || Tag <- [a, b]],
         ok = task(A, disconnect, [B]),
         eventually(fun() -> task(B, nodes, []) =:= [node()] end)
     end || Round <- lists:seq(1, 100)].

two_rust_nodes_call_link_and_run_each_others_tasks() ->
    [#{node := A}, #{node := B} = Second] = [rust(), rust()],
    [OnA, OnB] = [remote(A, #{trap => true}), remote(B, #{})],
    ?assertEqual({ok, 1}, call(OnA, {call, {probe, B}, incr, 5000})),
    ?assertEqual({ok, [1 | 2]}, call(lab(A), {erpc, B, probe, echo, {[1 | 2]}})),
    ok = call(OnA, {link, OnB}),
    {ok, 1} = call(OnA, {call, OnB, incr, 5000}),
    exit(OnB, crash),
    ?NEXT({info, probe, {'EXIT', OnB, crash}}),
    Ref = call(OnA, {monitor, {probe, B}}),
    {ok, 2} = call(OnA, {call, {probe, B}, incr, 5000}),
    cluster:kill(Second),
    ?NEXT({info, probe, {'DOWN', Ref, process, {probe, B}, noconnection}}).

it_joins_a_node_that_starts_later_and_reports_each_up_and_down() ->
    [Node, Me] = [name(beam), node()],
    #{node := Rust} = Program = rust(#{args => ["--connect", Node]}),
    logged(Program, "knows no such node; it will be dialled again"),
    task(Rust, watch_nodes, [self()]),
    ?NEXT({nodeup, Me}),
    [begin
         Beam = beam(#{node => Node}),
         ?assertEqual({nodeup, Node}, receive Up -> Up after 15000 -> timeout end),
         ?assertEqual([Node, Me], task(Rust, nodes, [])),
         cluster:halt(Beam),
         ?NEXT({nodedown, Node})
     end || _ <- [first, again]],
    ?assertEqual([Me], task(Rust, nodes, [])).

the_pause_between_dials_doubles() ->
    Node = name(scripted),
    Listener = scripted:listen(Node),
    cluster:program(["node", "--name", name(rust), "--connect", Node], []),
    Try = fun() ->
        Socket = scripted:accept(Listener),
        Now = erlang:monotonic_time(millisecond),
        ok = gen_tcp:close(Socket),
        Now
    end,
    [_, _, A, B, C, D] = [Try() || _ <- lists:seq(1, 6)],
    ?assertMatch([First, Second, Third] when First >= 150 andalso Second >= 300 andalso Third >= 600, [B - A, C - B, D - C]).

a_pid_of_an_earlier_start_is_noproc() ->
    #{node := Node} = First = rust(),
    Old = call({probe, Node}, self),
    Lost = monitor(process, Old),
    cluster:kill(First),
    noconnection = down(Lost),
    rust(#{node => Node}),
    New = call({probe, Node}, self),
    ?assertEqual(pid_to_list(Old), pid_to_list(New), "the pids must differ in their creation alone"),
    ?assertExit({noproc, _}, call(Old, incr)),
    link(Old),
    ?NEXT({'EXIT', Old, noproc}),
    exit(Old, kill),
    ?assertEqual(1, call(New, incr)).

it_listens_on_the_address_of_its_host_alone_unless_bound() ->
    Open = fun(#{port := Port}) -> [N || N <- [1, 2, 3], {ok, _} <- [gen_tcp:connect({127, 0, 0, N}, Port, [])]] end,
    ?assertEqual([2], Open(rust(#{node => cluster:name(rust, "127.0.0.2")}))),
    ?assertEqual([3], Open(rust(#{args => ["--bind", "127.0.0.3"]}))).

a_new_connection_under_a_name_replaces_the_stale_one() ->
    #{node := Node} = Rust = rust(),
    Probe = remote(Node, #{}),
    {Stale, Pid} = scripted:connect(Rust),
    eventually(fun() -> lists:member(node(Pid), task(Node, nodes, [])) end),
    Ref = call(Probe, {monitor, Pid}),
    {Fresh, Pid} = scripted:connect(Rust, node(Pid)),
    ?NEXT({info, probe, {'DOWN', Ref, process, Pid, noconnection}}),
    scripted:closed(Stale),
    ok = call(Probe, {send, Pid, hello}),
    ?assertEqual([{2, '', Pid}, hello], scripted:recv(Fresh)).

it_gets_in_where_a_beam_holds_a_stale_connection_under_its_name() ->
    [Name, _] = string:split(atom_to_list(node()), "@"),
    {port, Port, _} = erl_epmd:port_please(Name, {127, 0, 0, 1}),
    Node = name(rust),
    {Stale, _} = scripted:connect(#{port => Port}, Node),
    eventually(fun() -> lists:member(Node, nodes(hidden)) end),
    rust(#{node => Node, args => ["--connect", node()]}),
    scripted:closed(Stale),
    ?assertEqual(1, call({probe, Node}, incr)).

a_shell_with_no_name_of_its_own_is_given_one() ->
    #{node := Node} = rust(),
    Call = fun() ->
        true = net_kernel:connect_node(Node),
        {call({probe, Node}, incr), atom_to_list(node())}
    end,
    ?assertMatch({1, "dynamic-" ++ _}, on(beam(#{node => 'undefined@127.0.0.1'}), Call)).

%% The BEAM dials one C-node, and is dialled by the next.
both_ways(#{node := Node} = Beam, Options) ->
    #{node := Rust} = First = rust(Options),
    ?assertEqual({ok, 1}, on(Beam, fun() -> {call({probe, Rust}, {send, self(), hello}), call({probe, Rust}, incr)} end)),
    cluster:kill(First),
    rust(Options#{args => ["--connect", Node | maps:get(args, Options, [])]}),
    ?assertEqual(1, on(Beam, fun() -> eventually(fun() -> nodes(hidden) =:= [Rust] end), call({probe, Rust}, incr) end)).

%% A process there, named `inbox', that keeps its messages.
inbox(Beam) -> on(Beam, fun() -> register(inbox, spawn(fun Keep() -> receive {take, To} -> To ! receive Any -> Any end, Keep() end end)), whereis(inbox) end).

take(Beam, Inbox, Count) -> on(Beam, fun() -> [begin Inbox ! {take, self()}, next() end || _ <- lists:seq(1, Count)] end).
