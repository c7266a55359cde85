%% The tree as data, as text and as Mermaid.
-module(tree_view_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(erl_bridge_tree, [read/1, read/2, to_text/1, to_mermaid/1]).

a_mixed_tree_shows_each_childs_language_placement_and_restarts() ->
    {Node, _} = subject:foreign_node(),
    Inner = [spec(Id, Where) || {Id, Where} <- [{a, inline}, {b, {port, group}}, {c, {node, Node}}, {d, beam}]],
    Root = start(beam, [spec(first, nif), supervisor(inner, port, Inner), (spec(off, beam))#{restart => transient}]),
    ok = supervisor:terminate_child(Root, off),
    [restart(Root, b) || _ <- [1, 2]],
    Tree = read(Root, [{timeout, 20000}]),
    ?assertMatch(
        #{id := Root, pid := Root, type := supervisor, language := erlang, mailbox := 0, children := [
            #{id := first, type := worker, language := rust, placement := nif, mailbox := 0},
            #{id := inner, type := supervisor, language := rust, placement := port, children := [
                #{id := a, placement := inline, restarts := 0},
                #{id := b, placement := {port, group}, restarts := 2},
                #{id := c, placement := {node, Node}, restarts := 0},
                #{id := d, language := erlang, restarts := 0}
            ]},
            #{id := off, pid := undefined}
        ]},
        Tree
    ),
    Lines = [
        "PID  erlang supervisor, mailbox 0\n",
        "|-- first PID  rust worker, nif, mailbox 0\n",
        "|-- inner PID  rust supervisor, port, mailbox 0\n",
        "|   |-- a PID  rust worker, inline, mailbox 0, restarts 0\n",
        "|   |-- b PID  rust worker, port group, mailbox 0, restarts 2\n",
        ["|   |-- c PID  rust worker, node '", atom_to_list(Node), "', mailbox 0, restarts 0\n"],
        "|   `-- d PID  erlang worker, mailbox 0, restarts 0\n",
        "`-- off  not running\n"
    ],
    ?assertEqual(iolist_to_binary(Lines), without_pids(to_text(Tree))).

a_busy_childs_mailbox_is_counted() ->
    Root = start(nif, [(spec(Where, Where))#{shutdown => brutal_kill} || Where <- [beam, nif, port]]),
    Pids = [Pid || {_, Pid, _, _} <- supervisor:which_children(Root)],
    [gen_server:send_request(Pid, {sleep, 60000}) || Pid <- Pids],
    [cast(Pid, waiting) || Pid <- Pids, _ <- [1, 2, 3]],
    eventually(fun() -> [Length || #{mailbox := Length} <- maps:get(children, read(Root))] =:= [3, 3, 3] end).

stuck_children_are_listed_and_hang_nothing() ->
    Stuck = [supervisor({Where, N}, Where, []) || Where <- [beam, nif], N <- lists:seq(1, 30)],
    Root = start(beam, Stuck ++ [spec(frozen, nif), spec(well, beam)]),
    Frozen = [Pid || {Id, Pid, _, _} <- supervisor:which_children(Root), Id =/= well],
    [erlang:suspend_process(Pid) || Pid <- Frozen],
    #{children := Children} = Tree = within(20000, fun() -> read(Root) end),
    ?assertEqual(62, length(Children)),
    ?assertEqual([], [Child || #{children := _} = Child <- Children]),
    ?assertEqual(61, length(binary:matches(to_text(Tree), <<", no answer\n">>))),
    [erlang:resume_process(Pid) || Pid <- Frozen],
    quiet().

a_c_nodes_own_tree_is_read_by_its_name() ->
    {Node, _} = subject:foreign_node(),
    Probe = call({probe, Node}, self),
    Tree = read({root, Node}, [{timeout, 20000}]),
    ?assertMatch(
        #{type := supervisor, language := rust, placement := {node, Node}, children := [
            #{id := probe, pid := Probe, type := worker, language := rust, mailbox := 0, restarts := 0}
        ]},
        Tree
    ),
    ?assertMatch([_, _], binary:matches(to_text(Tree), iolist_to_binary([", on '", atom_to_list(Node), "', "]))),
    ?assertExit({noproc, _}, read({nobody, Node})).

a_tree_is_read_on_a_node_without_the_library() ->
    Options = #{name => peer:random_name(), host => "127.0.0.1", longnames => true, env => [{"ERL_LIBS", ""}]},
    {ok, Peer, Node} = peer:start_link(Options#{args => ["-setcookie", atom_to_list(erlang:get_cookie())]}),
    ?assertEqual(non_existing, erpc:call(Node, code, which, [erl_bridge_tree])),
    #{children := Children} = read({kernel_sup, Node}, [{timeout, 20000}]),
    ?assertMatch([#{language := erlang, children := [_ | _]}], [Child || #{id := logger_sup} = Child <- Children]),
    peer:stop(Peer),
    ?assertExit({noproc, _}, read({kernel_sup, Node})).

a_worker_is_never_asked_for_its_children() ->
    Root = start(beam, [(spec(mislabelled, nif))#{type => supervisor}]),
    #{children := [#{pid := Pid, type := worker}]} = read(Root),
    [?assertMatch(#{type := worker}, read(Worker)) || Worker <- [Pid, probe(#{})]],
    ?assertEqual(1, call(Pid, incr)),
    quiet().

a_supervisor_that_lists_itself_is_read_once() ->
    Root = start(beam, []),
    {ok, Root} = supervisor:start_child(Root, #{id => again, start => {?MODULE, itself, [x]}, type => supervisor}),
    #{children := [Again]} = read(Root),
    ?assertEqual({Root, false}, {maps:get(pid, Again), maps:is_key(children, Again)}),
    exit(Root, kill).

more_children_than_are_asked_at_once_keep_their_order() ->
    Ids = lists:seq(1, 2100),
    #{children := Children} = read(start(beam, [spec(Id, beam) || Id <- Ids]), [{timeout, 20000}]),
    ?assertEqual(Ids, [Id || #{id := Id, mailbox := 0} <- Children]).

an_id_stays_on_its_line_and_is_text_to_mermaid() ->
    Leaf = #{id => 'a"]-->b\n<é>#;', pid => restarting, type => worker},
    Tree = #{id => top, pid => undefined, type => supervisor, children => [Leaf]},
    ?assertEqual(<<"top  not running\n`-- 'a\"]-->b\\n<é>#;'  restarting\n"/utf8>>, to_text(Tree)),
    ?assertEqual(
        <<
            "flowchart LR\n"
            "    n[\"top<br/>not running\"]\n"
            "    n_1[\"#39;a#34;#93;#45;#45;#62;b#92;n#60;#233;#62;#35;#59;#39;<br/>restarting\"]\n"
            "    n --> n_1\n"
        >>,
        to_mermaid(Tree)
    ).

print_tree_writes_the_text_to_the_callers_output() ->
    Root = start(nif, [spec(only, nif)]),
    Caller = self(),
    spawn_link(fun() -> group_leader(Caller, self()), erl_bridge:print_tree(Root) end),
    ?NEXT({io_request, From, Tag, {put_chars, unicode, Module, Function, Arguments}}),
    From ! {io_reply, Tag, ok},
    ?assertEqual(to_text(read(Root)), unicode:characters_to_binary(apply(Module, Function, Arguments))).

a_missing_root_or_a_wrong_option_is_an_error() ->
    Dead = spawn_link(fun() -> ok end),
    ?NEXT({'EXIT', Dead, normal}),
    [?assertExit({noproc, {erl_bridge_tree, read, _}}, read(Root)) || Root <- [Dead, nobody, {global, nobody}]],
    ?assertError({bad_option, {timeout, -1}}, read(self(), [{timeout, -1}])).

itself(_) -> {ok, self()}.

spec(Id, Where) -> #{id => Id, start => {subject, start_link, [Where, probe, #{}, []]}}.

supervisor(Id, Where, Specs) ->
    #{id => Id, type => supervisor, start => {subject, start_link, [Where, supervisor, {#{intensity => 9}, Specs}, []]}}.

start(Where, Specs) ->
    {ok, Root} = subject:start_link(Where, supervisor, {#{}, Specs}, []),
    Root.

restart(Root, Id) ->
    Child = fun(Supervisor, Key) -> element(2, lists:keyfind(Key, 1, supervisor:which_children(Supervisor))) end,
    Inner = Child(Root, inner),
    Old = Child(Inner, Id),
    exit(Old, kill),
    eventually(fun() -> New = Child(Inner, Id), is_pid(New) andalso New =/= Old end).

without_pids(Text) -> re:replace(Text, "<\\d+\\.\\d+\\.\\d+>", "PID", [global, {return, binary}]).
