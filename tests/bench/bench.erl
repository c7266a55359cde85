%% Runs the benchmarks, and has what they share.
-module(bench).
-export([main/1, interleaved/2, median/1, percentile/2, row/3, heading/1, start/2, start/3, placements/0, program/2, program/3]).

-define(ALL, [calls, rust, binaries, decode, children, restart, idle, schedulers, stream, moves]).

main([Bin | Chosen]) ->
    logger:set_primary_config(level, none),
    persistent_term:put(bin, Bin),
    subject:select(node),
    [run(Name) || Name <- ?ALL, Chosen =:= [] orelse lists:member(atom_to_list(Name), Chosen)],
    halt().

%% In a process of its own, so that what it has started ends with it.
run(Name) ->
    Module = if Name =:= calls -> bench_calls; Name =:= moves -> bench_moves; true -> bench_costs end,
    {_, Ref} = spawn_monitor(fun() -> Module:Name(), exit(shutdown) end),
    receive
        {'DOWN', Ref, _, _, shutdown} -> timer:sleep(500);
        {'DOWN', Ref, _, _, Why} -> io:format("~s failed: ~P~n", [Name, Why, 30]), halt(1)
    end.

%% Measures each subject once a round. Each gives a tuple of figures; this gives their medians.
interleaved(Rounds, Subjects) ->
    All = [{Name, Measure()} || _ <- lists:seq(1, Rounds), {Name, Measure} <- Subjects],
    maps:from_list([{Name, medians(proplists:get_all_values(Name, All))} || {Name, _} <- Subjects]).

medians([First | _] = Tuples) ->
    list_to_tuple([median([element(I, Tuple) || Tuple <- Tuples]) || I <- lists:seq(1, tuple_size(First))]).

median(Figures) -> percentile(50, Figures).

percentile(Percent, Figures) -> lists:nth(length(Figures) * Percent div 100 + 1, lists:sort(Figures)).

heading(Text) -> io:format("~n## ~s~n", [Text]).

%% A figure and its target.
row(What, Figure, {Relation, Target}) ->
    Met = case Relation of at_most -> Figure =< Target; at_least -> Figure >= Target end,
    io:format("~-58s ~9.2f  ~s ~p: ~s~n", [What, float(Figure), Relation, Target, if Met -> "met"; true -> "MISSED" end]).

placements() -> [{inline, inline}, {nif, nif}, {port, port}, {node, subject:placement()}].

start(Placement, Server) -> start(Placement, Server, #{}).

start(Placement, Server, Arg) ->
    {ok, Pid} = subject:start_link(Placement, Server, Arg, []),
    Pid.

%% The term that one of the Rust programs prints.
program(Name, Args) -> program([], Name, Args).

program(Under, Name, Args) ->
    Output = os:cmd(lists:join(" ", Under ++ [["'", persistent_term:get(bin), "/", Name, "'"] | Args])),
    {ok, Tokens, _} = erl_scan:string(Output),
    {ok, Term} = erl_parse:parse_term(Tokens),
    Term.
