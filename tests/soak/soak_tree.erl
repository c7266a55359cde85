%% The tree that the storm strikes. Every process in it is registered under its id.
-module(soak_tree).
-export([start/1, find/1, await_whole/1, settle/1, abort_spare/0, describe/1, start_node/1]).

-define(INTENSITY, 1000000).

%% OTP and Rust supervisors, each under and over the other kind, with every strategy that has
%% fixed children. `placed' is a Rust process in the placement under test.
shape() ->
    {top, beam, one_for_one, [
        {r1, placed}, {r2, placed}, {b1, beam},
        {s1, placed, rest_for_one, [
            {r3, placed}, {b2, beam},
            {s2, beam, one_for_all, [{r4, placed}, {b3, beam}]},
            {s3, placed, one_for_all, [{b4, beam}, {r5, placed}]}
        ]},
        {s4, typed, one_for_one, [{r6, placed}, {b5, beam}, {r7, placed}]}
    ]}.

%% On a C-node, also a tree of the program's own, whose Rust processes have no proxy.
own_shape(Node) -> {{s5, Node}, typed, rest_for_one, [{{n1, Node}, placed}, {b6, beam}, {{n2, Node}, placed}]}.

start(node) ->
    Node = cluster:name(soaked),
    spawn_link(?MODULE, start_node, [Node]),
    start({node, Node}, [own_shape(Node)], [aborts, disconnects]);
start(port) -> start(port, [], [aborts]);
start(Placement) -> start(Placement, [], []).

start(Placement, Own, HostFaults) ->
    #{start := {M, F, A}} = spec(shape(), Placement),
    {ok, _} = apply(M, F, A),
    Below = lists:append([descendants(Shape) || Shape <- [shape() | Own]]),
    Tree = #{placement => Placement, host_faults => HostFaults, roots => [shape() | Own],
             workers => [Id || {Id, _} <- Below], rust => [Id || {Id, placed} <- Below, is_atom(Id)],
             movers => [r2, r3, r4, r6], supervisors => [Id || {Id, _, _, _} <- Below]},
    await_whole(Tree),
    %% The baseline has the library's threads in every placement.
    ok = erl_bridge:move(r2, nif, 30000),
    Tree.

%% Brings every process back to its own placement, and to the code of the last reload.
settle(Tree) ->
    await_whole(Tree),
    [ok = supervisor:terminate_child(top, Id) || Id <- [r2, s1, s4]],
    [{ok, _} = supervisor:restart_child(top, Id) || Id <- [r2, s1, s4]],
    ok = erl_bridge_port_groups:stop(probe_native, spare),
    await_whole(Tree),
    contract:eventually(fun() -> not lists:any(fun waits_for_an_old_copy/1, processes()) end).

waits_for_an_old_copy(Pid) ->
    case process_info(Pid, current_stacktrace) of
        {_, Stack} -> lists:keymember(erl_bridge_next_hosts, 1, Stack);
        undefined -> false
    end.

abort_spare() ->
    [gen_server:send_request(Pid, abort) || {ok, Pid} <- [erl_bridge:start({probe_native, probe}, #{}, [{placement, {port, spare}}])]].

descendants({_, _, _, Children}) -> Children ++ lists:append([descendants(Child) || Child <- Children]);
descendants(_) -> [].

spec({Id, Where}, Placement) ->
    #{id => Id, start => start_function(Id, Where, probe, arg(Id), Placement)};
spec({Id, typed, _, _} = Shape, Placement) ->
    #{id => Id, type => supervisor, start => start_function(Id, placed, typed_tree, typed(Shape), Placement)};
spec({Id, Where, Strategy, Children}, Placement) ->
    Arg = {#{strategy => Strategy, intensity => ?INTENSITY, period => 1}, [spec(Child, Placement) || Child <- Children]},
    #{id => Id, type => supervisor, start => start_function(Id, Where, supervisor, Arg, Placement)}.

start_function(Id, beam, Type, Arg, _) -> {subject, start_link, [beam, Type, Arg, [{name, {local, Id}}]]};
start_function(Id, placed, Type, Arg, Placement) -> {subject, start_link, [Placement, Type, Arg, [{name, {local, Id}}]]}.

typed({Root, typed, Strategy, Children}) ->
    Child = fun
        ({Id, placed}) -> {named, id(Id), arg(Id), id(Id)};
        ({Id, beam}) ->
            {M, F, A} = start_function(Id, beam, probe, arg(Id), beam),
            if is_atom(Root) -> {beam, Id, {M, F, list_to_tuple(A)}}; true -> {on, Id, {M, F, list_to_tuple(A)}, node()} end
    end,
    {Strategy, ?INTENSITY, lists:map(Child, Children)}.

arg(Id) -> #{trap => lists:member(id(Id), [r2, r3, r5, r6, b2, b3, b6, n1])}.

id({Name, _Node}) -> Name;
id(Name) -> Name.

%% Stands for the service manager that starts the program again.
start_node(Node) ->
    {_, Ref} = spawn_monitor(fun() ->
        Program = cluster:program(["node", "--name", Node], [{"ERL_BRIDGE_LOG", "off"}]),
        keep_own_tree(Program, Node)
    end),
    receive
        {'DOWN', Ref, _, _, 134} -> start_node(Node);
        {'DOWN', Ref, _, _, Why} -> exit({the_program_ended, Why})
    end.

keep_own_tree(Program, Node) ->
    cluster:is_running(Program) orelse exit(cluster:status(Program)),
    cluster:attempt(fun() -> cluster:task(Node, start_tree, [s5, typed(own_shape(Node))]) end),
    down(monitor(process, {s5, Node})),
    timer:sleep(5),
    keep_own_tree(Program, Node).

down(Ref) -> receive {'DOWN', Ref, _, _, _} -> ok end.

find({_, _} = Remote) -> try gen_server:call(Remote, self, 30000) catch exit:{Why, _} when Why =/= timeout -> undefined end;
find(Name) -> whereis(Name).

%% Every supervisor lists just its children, by the pids that hold their names, and they all answer.
await_whole(Tree) -> await_whole(Tree, 1500).

await_whole(#{roots := Roots} = Tree, Tries) ->
    try
        lists:foreach(fun check/1, Roots)
    catch
        _:Why when Tries =:= 0 -> exit({not_whole, Why});
        _:_ -> timer:sleep(20), await_whole(Tree, Tries - 1)
    end.

%% What each supervisor lists, for the report of a failure.
describe(#{roots := Roots, supervisors := Supervisors}) ->
    [{Id, cluster:attempt(fun() -> gen_server:call(Id, which_children, 1000) end)}
     || Id <- [element(1, Root) || Root <- Roots] ++ Supervisors].

check({Id, _, _, Children}) ->
    Listed = lists:sort([{Child, Pid} || {Child, Pid, _, _} <- gen_server:call(Id, which_children)]),
    Named = lists:sort([{id(element(1, Child)), find(element(1, Child))} || Child <- Children]),
    Listed =:= Named orelse error({Id, Listed, Named}),
    lists:foreach(fun check/1, Children);
check({Id, _}) ->
    whole = gen_server:call(Id, {echo, whole}).
