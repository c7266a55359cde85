%% Tasks whose owner and supervisor are on different nodes, and what else a C-node runs for erpc.
-module(remote_task_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-import(erl_bridge_task, [await/1, yield/2]).

a_supervisor_on_another_beam_node_runs_tasks_there_until_the_node_is_lost() ->
    Args = ["-setcookie", atom_to_list(erlang:get_cookie()), "-pa", filename:dirname(code:which(?MODULE))],
    {ok, Peer, Node} = peer:start(#{name => peer:random_name(), host => "127.0.0.1", longnames => true,
                                    connection => standard_io, args => Args}),
    {ok, _} = erpc:call(Node, application, ensure_all_started, [probe]),
    {ok, Supervisor} = erpc:call(Node, erl_bridge, start, [{probe_native, task_supervisor}, [], []]),
    Jobs = [{erlang, node, []}, {{probe_native, add}, [1, 2]}],
    [Node, 3] = await(erl_bridge_batch:async(Supervisor, Jobs, [])),
    Task = erl_bridge_task_supervisor:async_nolink(Supervisor, {probe_native, ask}, [self(), far], []),
    Node = node(element(1, tasking:asked(far))),
    peer:stop(Peer),
    {exit, {nodedown, Node}} = yield(Task, 5000).

erpc_runs_a_blocking_function_on_a_c_node() ->
    {node, Node} = subject:placement(),
    42 = erpc:call(Node, probe, multiply, [6, 7]),
    {'EXIT', {{exception, {panic, <<"probe panicked">>}, [{probe, crash_blocking, 0, _}]}, _}} =
        catch erpc:call(Node, probe, crash_blocking, []).

a_c_node_describes_its_own_processes() ->
    {node, Node} = subject:placement(),
    Describe = fun(Pid) -> erpc:call(Node, erl_bridge_tree, native, [Pid]) end,
    #{name := 'Probe', queue := 0, supervisor := false} = Describe(gen_server:call({probe, Node}, self)),
    {status, Root, _, _} = sys:get_status({root, Node}),
    #{name := supervisor, supervisor := true} = Describe(Root),
    {Ended, Monitor} = spawn_monitor(Node, probe, echo, [1]),
    normal = contract:down(Monitor),
    [undefined = Describe(Other) || Other <- [Ended, self(), no_pid]].
