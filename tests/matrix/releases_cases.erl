%% One C-node among BEAM nodes of different releases: this one, and one from each root.
%% The BEAM nodes are not connected to each other, so whatever passes between them passes through Rust.
-module(releases_cases).
-export([
    each_release_is_answered_in_its_own_way/0,
    terms_and_calls_pass_from_each_release_to_every_other/0,
    the_loss_of_one_release_reaches_the_others_and_harms_none/0
]).
%% These run on the peers.
-export([use/1, relay/2, hold/2, watch/2, seen/1]).
-include("contract.hrl").

each_release_is_answered_in_its_own_way() ->
    {Node, Peers} = cluster(),
    Counts = [peer:call(Peer, ?MODULE, use, [Node], 30000) || {Peer, _} <- Peers],
    ?assertEqual(lists:seq(1, length(Peers)), Counts),
    [?assertEqual([Node], peer:call(Peer, erlang, nodes, [connected])) || {Peer, _} <- Peers].

terms_and_calls_pass_from_each_release_to_every_other() ->
    {Node, Peers} = cluster(),
    [{ok, _} = peer:call(Peer, gen_server, start, [{local, on_beam}, probe_ref, #{}, []]) || {Peer, _} <- Peers],
    [ok = peer:call(Peer, ?MODULE, relay, [Node, To], 30000) || {Peer, From} <- Peers, {_, To} <- Peers, From =/= To].

the_loss_of_one_release_reaches_the_others_and_harms_none() ->
    {Node, [{Lost, _} | Others]} = cluster(),
    peer:call(Lost, ?MODULE, hold, [Node, held]),
    [peer:call(Peer, ?MODULE, watch, [Node, held]) || {Peer, _} <- Others],
    unlink(Lost),
    peer:cast(Lost, erlang, halt, []),
    [?assertEqual(noconnection, peer:call(Peer, ?MODULE, seen, [witness], 30000)) || {Peer, _} <- Others],
    [?assert(is_integer(peer:call(Peer, ?MODULE, use, [Node], 30000))) || {Peer, _} <- Others].

%% Returns the C-node, and a peer of each release that is connected to it.
cluster() ->
    {Node, _} = subject:foreign_node(),
    Enter = filename:absname("tests/matrix/enter"),
    Root = fun(Suite) -> filename:join([os:getenv("MATRIX_ROOTS"), Suite, "root"]) end,
    Probe = fun(Suite) -> filename:join([os:getenv("CARGO_TARGET_DIR"), "matrix", Suite, "probe"]) end,
    Roots = [
        peer({Enter, [Root(Suite), "erl"]}, Probe(Suite))
     || Suite <- string:lexemes(os:getenv("MATRIX_SUITES"), " ")
    ],
    Peers = Roots ++ [peer({os:find_executable("erl"), []}, os:getenv("ERL_LIBS"))],
    Releases = lists:usort([peer:call(Peer, erlang, system_info, [otp_release]) || {Peer, _} <- Peers]),
    ?assertMatch([_, _ | _], Releases),
    [pong = peer:call(Peer, net_adm, ping, [Node], 30000) || {Peer, _} <- Peers],
    {Node, Peers}.

peer(Exec, Libraries) ->
    {ok, Peer, Node} = peer:start_link(#{
        exec => Exec,
        name => peer:random_name(),
        host => "127.0.0.1",
        longnames => true,
        connection => standard_io,
        wait_boot => 45000,
        args => ["-setcookie", atom_to_list(erlang:get_cookie()), "-kernel", "logger_level", "none"],
        env => [{"ERL_LIBS", Libraries}]
    }),
    {Peer, Node}.

%% The replies of `sys' and the signal that reaches an alias differ between releases.
use(Node) ->
    Count = call({probe, Node}, incr),
    ?assertMatch(#{count := Count}, sys:get_state({probe, Node})),
    ?assertMatch([_ | _], supervisor:which_children({root, Node})),
    Sample = sample(),
    ?assertEqual(Sample, erpc:call(Node, probe, echo, [Sample])),
    {ok, _} = application:ensure_all_started(probe),
    Child = erl_bridge:child_spec({probe_native, probe}, #{observer => self()}, [{placement, {node, Node}}]),
    {ok, Supervisor} = subject:start_link(beam, supervisor, {#{}, [Child]}, []),
    ?NEXT({started, probe, First}),
    exit(First, kill),
    ?NEXT({started, probe, Second}),
    ?assertEqual(Sample, call(Second, {echo, Sample})),
    ok = gen_server:stop(Supervisor),
    Count.

relay(Node, To) ->
    Sample = sample(),
    ?assertEqual({ok, Sample}, call({probe, Node}, {call, {on_beam, To}, {echo, Sample}, 20000}, 25000)),
    ?assertEqual([Node], nodes(connected)).

%% Each of these has been encoded in more than one way.
sample() ->
    Many = maps:from_list([{list_to_atom([Letter]), Letter} || Letter <- lists:seq($0, $z)]),
    [self(), make_ref(), alias(), hd(erlang:ports()), 'été', '☺', Many, fun lists:sort/1, 1 bsl 3000, <<1:3>>, 0.1].

%% Starts a process on the C-node that is linked to one here.
hold(Node, Id) ->
    Spec = #{id => Id, start => {probe, start_link, [#{}]}, restart => temporary},
    {ok, Pid} = supervisor:start_child({root, Node}, Spec),
    ok = call(Pid, {link, idle()}).

watch(Node, Id) ->
    {Id, Pid, _, _} = lists:keyfind(Id, 1, supervisor:which_children({root, Node})),
    {ok, Watcher} = gen_server:start({local, watcher}, probe_ref, #{observer => relay_to_asker()}, []),
    _ = call(Watcher, {monitor, Pid}),
    %% The reply shows that the monitor has arrived.
    {ok, Pid} = call(Watcher, {call, Pid, self, 5000}).

relay_to_asker() ->
    Pid = spawn(fun() ->
        receive {info, _, {'DOWN', _, _, _, Reason}} -> receive {ask, From} -> From ! Reason end end
    end),
    register(witness, Pid),
    Pid.

seen(Witness) ->
    Witness ! {ask, self()},
    next().
