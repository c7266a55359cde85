%% Runs each route of a workload in turn, round after round, and prints the medians.
%%
%% The machine's speed can change from one second to the next. So a ratio is taken within each round,
%% and its median is reported.
-module(workloads_report).
-export([watch/1, report/3, each/2, with_cpu/2, micros/1, median/1]).

%% Where a target is out of reach, a route may take this many times as long as its floor.
-define(OVER_FLOOR, 1.15).

%% Counts the CPU time of this OS process and of those below it from now on.
watch(OsPid) -> persistent_term:put(?MODULE, family(OsPid)).

family(Pid) -> [Pid | lists:flatmap(fun family/1, string:lexemes(os:cmd("pgrep -P " ++ Pid), "\n"))].

%% A route is a name, or `{Name, Peer, Target}' with perhaps a floor last.
report(Name, Routes, Work) ->
    Names = [if is_atom(Route) -> Route; true -> element(1, Route) end || Route <- Routes],
    Count = list_to_integer(os:getenv("WORKLOAD_REPEATS", "21")),
    [_Warming | Rounds] = [maps:from_list([{Route, alone(Work, Route)} || Route <- Names]) || _ <- lists:seq(0, Count)],
    Figure = fun(Route, Index) -> median([element(Index, map_get(Route, Round)) || Round <- Rounds]) end,
    Ratio = fun(Route, Peer) -> median([element(1, map_get(Route, Round)) / element(1, map_get(Peer, Round)) || Round <- Rounds]) end,
    [io:format("~-16s ~-15s ~10.3f us   cpu ~10.3f us~s~n", [Name, Its, Figure(Its, 1), Figure(Its, 2), verdict(Route, Ratio)])
     || {Its, Route} <- lists:zip(Names, Routes)].

verdict({Route, Peer, Target}, Ratio) ->
    Times = Ratio(Route, Peer),
    io_lib:format("  ~6.2f of ~s, at most ~p: ~s", [Times, Peer, Target, if Times =< Target -> met; true -> 'MISSED' end]);
verdict({Route, Peer, Target, Floor}, Ratio) ->
    case {Ratio(Route, Peer) =< Target, Ratio(Floor, Peer) * ?OVER_FLOOR > Target} of
        {false, true} -> io_lib:format("  ~6.2f of ~s;~s", [Ratio(Route, Peer), Peer, verdict({Route, Floor, ?OVER_FLOOR}, Ratio)]);
        _ -> verdict({Route, Peer, Target}, Ratio)
    end;
verdict(_Route, _Ratio) ->
    "".

%% In a process of its own, so that no heap or mailbox is left from the measurement before.
alone(Work, Route) ->
    {_, Ref} = spawn_monitor(fun() -> exit({shutdown, Work(Route)}) end),
    receive {'DOWN', Ref, _, _, Why} -> {shutdown, {_, _} = Cost} = Why, Cost end.

%% Microseconds of time and of CPU for each of so many operations.
each(Count, Work) -> with_cpu(Count, fun() -> micros(Work) / Count end).

%% Reading the CPU time costs some, which is taken off.
with_cpu(Count, Work) ->
    First = cpu(),
    Before = cpu(),
    Result = Work(),
    {Result, max(0, cpu() - Before - (Before - First)) / Count}.

micros(Work) ->
    Start = erlang:monotonic_time(nanosecond),
    Work(),
    (erlang:monotonic_time(nanosecond) - Start) / 1000.

%% Microseconds that the live threads of this VM and of its port programs have run.
cpu() ->
    lists:sum([list_to_integer(Ns) / 1000 || Pid <- persistent_term:get(?MODULE), File <- filelib:wildcard("/proc/" ++ Pid ++ "/task/*/schedstat"),
                                             {ok, Text} <- [prim_file:read_file(File)],
                                             [Ns | _] <- [string:lexemes(binary_to_list(Text), " ")]]).

median(Figures) -> lists:nth(length(Figures) div 2 + 1, lists:sort(Figures)).
