%% A tree that spans two BEAM nodes and a C-node, whose cables are pulled and put back.
%%
%%   main (Rust, in the program's own tree)      top (OTP, one on each BEAM)
%%     far, on each BEAM                           placed, on the C-node
%%     a Rust server with a global name            branch, a Rust supervisor on the C-node
%%                                                   leaf, on the C-node; near, on that BEAM
%%
%% No child can run twice unseen: one on a BEAM holds a name, one in Rust holds a TCP port, and a
%% start that failed on either would be a restart more than its supervisor allows.
-module(partition_cases).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(cluster, [on/2]).

-define(RUST, 'rust@10.0.0.3').

the_tree_recovers_when_both_ends_notice_the_cut() -> cut_and_heal(4, 4, [[a], [b, a]]).

the_tree_recovers_when_only_the_beam_notices() -> cut_and_heal(4, 600, [[a]]).

the_tree_recovers_when_only_the_c_node_notices() -> cut_and_heal(600, 4, [[b]]).

%% Each of `Cuts' lists the BEAM nodes that lose the C-node together.
cut_and_heal(BeamTicks, RustTicks, Cuts) ->
    [cable(Host, up) || Host <- [a, b]],
    Beams = #{a => beam(a, 'a@10.0.0.1', BeamTicks), b => beam(b, 'b@10.0.0.2', BeamTicks)},
    #{a := #{node := A} = First, b := #{node := B}} = Beams,
    on(First, fun() -> pong = net_adm:ping(B), global:sync() end),
    Rust = cluster:rust(#{node => ?RUST, under => inside(rust), args => ["--tick-time", RustTicks, "--connect", A, "--connect", B]}),
    Losses = fun(Host) -> length([Cut || Cut <- Cuts, lists:member(Host, Cut)]) end,
    [on(map_get(Host, Beams), fun() -> top(Port, Losses(Host)) end) || {Host, Port} <- [{a, 7000}, {b, 7010}]],
    Far = fun(Node) -> {on, Node, {subject, start_link, {beam, probe, #{}, [{name, {local, far}}]}}, Node} end,
    Main = {one_for_one, 0, [Far(A), Far(B), {named, named, #{listen => 7020}, {global, named}}]},
    {ok, _} = on(First, fun() -> cluster:task(?RUST, start_tree, [main, Main]) end),
    [one_cut(Cut, Beams, Rust, BeamTicks < 600, RustTicks < 600) || Cut <- Cuts],
    cluster:kill(Rust),
    [on(Beam, fun() -> eventually(fun() -> running(probe_ref) =:= [] end) end) || Beam <- maps:values(Beams)],
    [cluster:attempt(fun() -> on(Beam, fun erlang:halt/0) end) || Beam <- maps:values(Beams)].

one_cut(Cut, Beams, Rust, BeamNotices, RustNotices) ->
    Before = maps:map(fun(_, Beam) -> on(Beam, fun() -> whole(#{}) end) end, Beams),
    Silences = fun() -> length(binary:matches(cluster:output(Rust), <<"disconnecting">>)) end,
    Earlier = Silences(),
    [cable(Host, down) || Host <- Cut],
    RustNotices andalso patiently(fun() -> Silences() =:= Earlier + length(Cut) end),
    [on(map_get(Host, Beams), fun() -> patiently(fun() -> running(probe_ref) =:= [] end) end) || BeamNotices, Host <- Cut],
    [cable(Host, up) || Host <- Cut],
    [begin
         Old = map_get(Host, Before),
         case lists:member(Host, Cut) of
             true ->
                 New = on(Beam, fun() -> whole(maps:remove(named, Old)) end),
                 ?assertEqual(map_get(named, Old), map_get(named, New));
             false ->
                 ?assertEqual(Old, on(Beam, fun() -> whole(#{}) end))
         end
     end || {Host, Beam} <- maps:to_list(Beams)].

%% Waits until every child answers and none is one of `Gone'. Returns their pids.
whole(Gone) ->
    Look = fun() ->
        Locals = [{Name, call(Name, self)} || Name <- [far, placed, leaf, near]],
        maps:from_list([{named, call({global, named}, self)} | Locals])
    end,
    patiently(fun() -> try maps:values(Look()) of Pids -> Pids -- maps:values(Gone) =:= Pids catch exit:_ -> false end end),
    #{far := Far, near := Near, leaf := Leaf, placed := Placed} = Children = Look(),
    ?assertEqual(lists:sort([Far, Near]), running(probe_ref)),
    ?assertMatch({_, Far, _, _}, lists:keyfind(node(), 1, supervisor:which_children({main, ?RUST}))),
    ?assertMatch([{branch, _, _, _}, {placed, Placed, _, _}], supervisor:which_children(top)),
    ?assertMatch([{near, Near, _, _}, {leaf, Leaf, _, _}], supervisor:which_children(branch)),
    Children.

top(Port, Losses) ->
    Spec = fun(Id, Where, Type, Arg) ->
        Options = [{name, {local, Id}} | [{host_timeout, 40000} || Where =/= beam]],
        #{id => Id, start => {subject, start_link, [Where, Type, Arg, Options]}}
    end,
    {ok, _} = application:ensure_all_started(probe),
    There = {node, ?RUST},
    Branch = {#{intensity => 0}, [Spec(leaf, There, probe, #{listen => Port}), Spec(near, beam, probe, #{})]},
    Children = [Spec(placed, There, probe, #{listen => Port + 1}), Spec(branch, There, supervisor, Branch)],
    %% A loss costs each of the two children one restart.
    {ok, Top} = subject:start_link(beam, supervisor, {#{intensity => 2 * Losses, period => 600}, Children}, [{name, {local, top}}]),
    unlink(Top),
    %% Calls are in flight at each cut, and they keep up a connection whose ends tick at different rates.
    spawn(fun Busy() -> cluster:attempt(fun() -> call(placed, incr) end), timer:sleep(50), Busy() end).

running(Module) ->
    lists:sort([Pid || Pid <- processes(), proc_lib:translate_initial_call(Pid) =:= {Module, init, 1}]).

beam(Host, Node, Ticks) ->
    cluster:beam(#{node => Node, under => inside(Host), args => ["-start_epmd", false, "-kernel", "net_ticktime", Ticks]}).

inside(Host) -> ["ip", "netns", "exec", Host].

cable(Host, State) -> "" = os:cmd(lists:concat(["ip -n rust link set to-", Host, " ", State])).

patiently(Check) -> patiently(Check, 600).

patiently(_, 0) -> error(never_true);
patiently(Check, Tries) -> Check() orelse begin timer:sleep(50), patiently(Check, Tries - 1) end.
