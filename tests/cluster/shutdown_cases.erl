%% A C-node that shuts down stops, in order, what BEAM nodes have placed on it.
-module(shutdown_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

%% Each takes longer than the next to terminate, so stopping them at once would reverse the order.
later_processes_stop_before_earlier_ones_and_the_root_last() ->
    [begin
         #{node := Node} = Rust = rust(),
         remote(Node, #{tag => own, trap => true}),
         Children = [spec(Node, Tag, Ms) || {Tag, Ms} <- [{a, 50}, {b, 100}]],
         Monitors = [monitor(process, Pid) || Pid <- [place(Node, probe, arg(first, 0)),
                                                      place(Node, supervisor, {#{}, Children}),
                                                      place(Node, probe, arg(last, 150))]],
         signal(Rust, Signal),
         ?assertEqual([{Tag, shutdown} || Tag <- [last, b, a, first, own]], [terminated(5000) || _ <- lists:seq(1, 5)]),
         [?assertEqual({host_down, shutdown}, down(Monitor)) || Monitor <- Monitors],
         ?assertEqual(0, status(Rust)),
         flush(100)
     end || Signal <- ["TERM", "INT"]].

terminate_can_call_the_beam_what_it_sends_arrives_and_every_state_is_dropped() ->
    #{node := Node} = Rust = rust(),
    [Placed, Own] = [filename:join(cluster:folder(), "ledger") || _ <- [1, 2]],
    {ok, _} = supervisor:start_child({root, Node}, #{id => own, start => {ledger, start_link, [{self(), Own}]}}),
    place(Node, ledger, {self(), Placed}),
    signal(Rust, "TERM"),
    [begin
         gen_server:reply(terminating(5000), 30),
         ?assertEqual(lists:seq(1, 30), [receive {Number, <<_:(1 bsl 20)/binary>>} -> Number after 5000 -> lost end || _ <- lists:seq(1, 30)])
     end || _ <- [Placed, Own]],
    ?assertEqual(0, status(Rust)),
    [?assertEqual({ok, <<"dropped">>}, file:read_file(File)) || File <- [Placed, Own]].

nothing_new_is_placed_meanwhile() ->
    #{node := Node} = Rust = rust(),
    place(Node, ledger, {self(), filename:join(cluster:folder(), "ledger")}),
    signal(Rust, "TERM"),
    From = terminating(5000),
    Options = [{placement, {node, Node}}, {host_timeout, 200}],
    ?assertEqual({error, {host_down, {nodedown, Node}}}, erl_bridge:start({probe_native, probe}, arg(late, 0), Options)),
    gen_server:reply(From, 0),
    ?assertEqual(0, status(Rust)),
    ?assertEqual([], [Tag || {started, Tag, _} <- flush(100)]).

%% One restart for each child is all that the intensity allows.
a_beam_supervisor_restarts_its_children_once_when_the_node_returns() ->
    #{node := Node} = Rust = rust(),
    Children = [(spec(Node, Restart, 0))#{restart => Restart} || Restart <- [permanent, transient]],
    {ok, _} = subject:start_link(beam, supervisor, {#{intensity => 2, period => 60}, Children}, []),
    [?NEXT({started, Tag, _}) || Tag <- [permanent, transient]],
    signal(Rust, "TERM"),
    ?assertEqual([{transient, shutdown}, {permanent, shutdown}], [terminated(5000), terminated(5000)]),
    ?assertEqual(0, status(Rust)),
    rust(#{node => Node}),
    ?assertMatch([{started, permanent, _}, {started, transient, _}], lists:sort([next(), next()])),
    quiet().

they_are_stopped_too_when_the_root_fails_or_rust_shuts_the_node_down() ->
    [begin
         #{node := Node} = rust(),
         [place(Node, probe, arg(Tag, Ms)) || {Tag, Ms} <- [{first, 0}, {last, 100}]],
         Stop(Node),
         ?assertEqual([{last, shutdown}, {first, shutdown}], [terminated(5000), terminated(5000)])
     end || Stop <- [fun(Node) -> gen_server:stop({root, Node}) end, fun(Node) -> erpc:cast(Node, probe, shut_down, []) end]].

a_second_signal_cuts_it_short() ->
    #{node := Node} = Rust = rust(),
    Monitor = monitor(process, place(Node, ledger, {self(), filename:join(cluster:folder(), "ledger")})),
    signal(Rust, "TERM"),
    terminating(5000),
    signal(Rust, "TERM"),
    ?assertEqual({1, {host_down, shutdown}}, {status(Rust), down(Monitor)}).

terminated(Ms) -> receive {terminated, Tag, Reason} -> {Tag, Reason} after Ms -> error(not_terminated) end.

terminating(Ms) -> receive {'$gen_call', From, {terminating, shutdown}} -> From after Ms -> error(not_terminating) end.

flush(Ms) -> receive Message -> [Message | flush(Ms)] after Ms -> [] end.

place(Node, Server, Arg) ->
    {ok, Pid} = erl_bridge:start_link({probe_native, Server}, Arg, [{placement, {node, Node}}]),
    Pid.

arg(Tag, Ms) -> #{observer => self(), tag => Tag, trap => true, terminate_ms => Ms}.

spec(Node, Tag, Ms) ->
    #{id => Tag, start => {subject, start_link, [{node, Node}, probe, arg(Tag, Ms), [{host_timeout, 30000}]]}}.
