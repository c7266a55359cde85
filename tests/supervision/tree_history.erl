%% Plays a random history on a random tree, and returns all that could be seen of it.
%%
%% After each step it waits until the tree is at rest, so a seed always gives the same trace.
-module(tree_history).
-export([play/2]).
-import(tree_plan, [pick/1, release/0]).

-define(STEPS, 30).
-define(IDS, [a, b, c, d, e]).

-record(game, {placement, gate, root, monitor}).

play(Seed, Placement) ->
    rand:seed(exsss, Seed),
    Gate = tree_gate:start_link(),
    #{children := [#{path := First} | _] = Children} = Plan = tree_plan:root(),
    [tree_gate:script(Gate, map_get(path, pick(Children)), [pick([ignore, ignore, {stop, early}])])
     || First =/= [template], rand:uniform(5) =:= 1],
    {Module, Function, Arguments} = tree_plan:start(Plan, Placement, Gate),
    Trace = case apply(Module, Function, Arguments) of
        {ok, Root} ->
            unlink(Root),
            rest(boot, ok, ?STEPS, #game{placement = Placement, gate = Gate, root = Root, monitor = monitor(process, Root)});
        Failure ->
            [{boot, Failure, tree_gate:drain(Gate, [])}]
    end,
    gen_server:stop(Gate),
    Trace.

%% Ends a step, and takes the next.
rest(Step, Result, Left, #game{gate = Gate} = Game) ->
    {Nodes, End} = look(Game, erlang:monotonic_time(second) + 10),
    {Events, Ends, Replies} = tree_gate:drain(Gate, [Pid || {_, Pid, _} <- Nodes]),
    Seen = {Step, plain(Result), in_order(Step, Events), Ends, lists:map(fun plain/1, Replies), Nodes, End},
    [named(Seen, tree_gate:names(Gate)) | if End =:= running -> step(Nodes, Left, Game); true -> [] end].

step(_, 0, #game{root = Root} = Game) ->
    rest(stop, gen_server:stop(Root), 0, Game);
step(Nodes, Left, Game) ->
    Workers = [{Path, Pid} || {Path, Pid, worker} <- Nodes, is_pid(Pid)],
    Supervisors = [{Path, Pid, Flags} || {Path, Pid, #{} = Flags} <- Nodes],
    {Step, Result} = case rand:uniform(10) of
        N when N =< 5, Workers =/= [] -> crash_worker(pick(Workers), Nodes, Game);
        6 when tl(Supervisors) =/= [] -> crash_supervisor(pick(tl(Supervisors)), Nodes, Game);
        _ -> manage(pick(Supervisors), Workers, Left, Game)
    end,
    rest(Step, Result, Left - 1, Game).

%%% Steps

crash_worker({Path, Pid}, Nodes, Game) ->
    Paths = [Other || {Other, _, worker} <- Nodes],
    [sabotage(Victim, Game) || Victim <- [Path, pick(Paths)], rand:uniform(3) =:= 1],
    How = pick([kill, kill, boom, boom, normal, shutdown, {shutdown, done}]),
    crash({How, Path}, Pid, fun() -> gen_server:call(Pid, {stop, How}) end).

crash_supervisor({Path, Pid, _}, Nodes, Game) ->
    [sabotage(Other, Game) || {Other, _, worker} <- Nodes, rand:uniform(6) =:= 1],
    How = pick([kill, boom, normal, shutdown]),
    crash({How, Path}, Pid, fun() -> gen_server:stop(Pid, How, infinity) end).

crash({How, _} = Step, Pid, Stop) ->
    Monitor = monitor(process, Pid),
    if How =:= kill -> exit(Pid, kill); true -> Stop() end,
    {Step, contract:down(Monitor)}.

%% Spoils the next starts of a worker.
sabotage(Path, #game{gate = Gate}) ->
    Id = lists:last(Path),
    Modes = case is_integer(Id) of
        %% Before OTP 27, `simple_one_for_one' lists `undefined' as a pid if a restart is ignored.
        true -> [ignore || release() >= 27];
        false -> [ignore, {intrude, {pick([terminate_child, restart_child, delete_child]), pick([Id, Id | ?IDS])}}]
    end,
    Common = [{stop, flaky}, {stop, flaky}, {intrude, pick([which_children, count_children])}],
    tree_gate:script(Gate, Path, [pick(Common ++ Modes) || _ <- lists:seq(1, rand:uniform(3))]).

manage({Path, Pid, #{simple := true}}, Workers, Left, #game{gate = Gate}) ->
    Subjects = [template, other, {pid, Gate}, {pid, dead()}] ++ [{pid, Own} || {At, Own} <- Workers, lists:droplast(At) =:= Path, _ <- [1, 2]],
    case {rand:uniform(2), pick(Subjects)} of
        {1, _} ->
            tree_gate:script(Gate, Path ++ [Left], [pick([ok, ok, ok, ok, ignore, {stop, refused}])]),
            Probe = tree_plan:probe(Path ++ [Left], pick([true, false]), Gate),
            {{start_child, Path ++ [Left]}, supervisor:start_child(Pid, [Probe, []])};
        {2, {pid, Subject}} -> request(Path, Pid, Subject);
        {2, Subject} -> request(Path, Pid, Subject)
    end;
manage({Path, Pid, _}, _, _, #game{gate = Gate, placement = Placement}) ->
    Id = pick(?IDS),
    [tree_gate:script(Gate, Path ++ [Id], [pick([ignore, {stop, refused}, {stop, {already_started, Gate}}])]) || rand:uniform(4) =:= 1],
    case rand:uniform(3) of
        %% It may be significant where that is not allowed.
        1 -> Spec = tree_plan:spec(tree_plan:child(Path ++ [Id], 1, pick([never, any_significant])), Placement, Gate),
             {{start_child, Path ++ [Id]}, supervisor:start_child(Pid, Spec)};
        _ -> request(Path, Pid, Id)
    end.

request(Path, Pid, Subject) ->
    Verb = pick([terminate_child, terminate_child, restart_child, restart_child, delete_child, get_childspec]
                ++ [which_child || release() >= 28]),
    {{Verb, Path, Subject}, gen_server:call(Pid, {Verb, Subject}, infinity)}.

dead() ->
    {Pid, Monitor} = spawn_monitor(fun() -> ok end),
    contract:down(Monitor),
    Pid.

%%% Looking

%% The tree is at rest when each supervisor answers, and lists no child that is dead or restarting.
look(#game{root = Root, monitor = Monitor, gate = Gate} = Game, Deadline) ->
    try
        {walk([], Root, Gate), running}
    catch
        _:Unrest when Unrest =:= unrest; is_tuple(element(2, Unrest)) ->
            erlang:monotonic_time(second) < Deadline orelse error({never_at_rest, Unrest}),
            case is_process_alive(Root) of
                true -> look(Game, Deadline);
                false -> {[], contract:down(Monitor)}
            end
    end.

walk(Path, Supervisor, Gate) ->
    Children = lists:reverse(supervisor:which_children(Supervisor)),
    [throw(unrest) || {_, Pid, _, _} <- Children, Pid =:= restarting orelse is_pid(Pid) andalso not is_process_alive(Pid)],
    Simple = supervisor:get_childspec(Supervisor, template) =/= {error, not_found},
    Below = case Simple of
        true -> Names = tree_gate:names(Gate), lists:sort([{element(1, map_get(Pid, Names)), Pid, worker} || {undefined, Pid, _, _} <- Children]);
        false -> lists:append([if Type =:= supervisor, is_pid(Pid) -> walk(Path ++ [Id], Pid, Gate); true -> [{Path ++ [Id], Pid, Type}] end
                               || {Id, Pid, Type, _} <- Children])
    end,
    Counts = supervisor:count_children(Supervisor),
    %% A restart may have come between the two answers.
    Children =:= lists:reverse(supervisor:which_children(Supervisor)) orelse throw(unrest),
    [{Path, Supervisor, #{simple => Simple, counts => Counts}} | Below].

%%% What may differ between two runs

%% Children that stop side by side have no order: those of `simple_one_for_one', and the orphans of
%% a supervisor that was killed.
in_order({kill, Victim}, Events) ->
    IsOrphan = fun({What, Path, _}) -> What =:= terminated andalso lists:prefix(Victim, Path) end,
    {Orphans, Others} = lists:partition(IsOrphan, Events),
    lists:sort(Orphans) ++ in_order(other, Others);
in_order(Step, [First | Rest] = Events) ->
    case lists:splitwith(fun(Event) -> batch(Event) =:= batch(First) andalso batch(First) =/= none end, Events) of
        {[], _} -> [First | in_order(Step, Rest)];
        {Batch, Later} -> lists:sort(Batch) ++ in_order(Step, Later)
    end;
in_order(_, []) ->
    [].

batch({What, Path, _}) ->
    case What =:= terminated andalso is_integer(lists:last(Path)) of
        true -> lists:droplast(Path);
        false -> none
    end.

%% Start functions and modules name the placement.
plain({ok, #{start := {_, _, Arguments}} = Spec}) -> {ok, Spec#{start := Arguments =/= undefined, modules := []}};
plain({ok, {Id, Pid, Type, _}}) -> {ok, {Id, Pid, Type}};
plain([{undefined, _, _, _} | _] = Instances) -> lists:sort([is_pid(Pid) || {_, Pid, _, _} <- Instances]);
plain([{_, _, _, _} | _] = Children) -> [{Id, Pid, Type} || {Id, Pid, Type, _} <- Children];
plain({error, {Reason, Child}}) when element(1, Child) =:= child ->
    {ok, Version} = application:get_key(stdlib, vsn),
    case {Reason, [list_to_integer(Part) || Part <- string:split(Version, ".", all)] < [5, 1]} of
        %% Before OTP 26.1 this reason came with the child's record too.
        {{already_started, _}, true} -> {error, Reason};
        _ -> {error, {Reason, setelement(4, Child, start)}}
    end;
plain(Result) -> Result.

named(Pid, Names) when is_pid(Pid) -> maps:get(Pid, Names, pid);
named(Tuple, Names) when is_tuple(Tuple) -> list_to_tuple(named(tuple_to_list(Tuple), Names));
named(List, Names) when is_list(List) -> [named(Item, Names) || Item <- List];
named(Other, _) -> Other.
