%% A seeded storm of faults on a mixed tree, under calls. It passes if
%%
%% - every call gets exactly one reply, the right one, or one exit;
%% - every fault ends its victim, and every move and reload returns, with `ok' or for a cause that is in the storm;
%% - the tree ends whole;
%% - processes, ports, threads, descriptors and memory return to their baseline.
-module(soak).
-export([main/1]).

-define(STRIKERS, 4).
-define(CALLERS, 3).
%% One fault in this many strikes the program or the connection.
-define(HOST_FAULTS, 200).
%% A storm has so many reloads, since each keeps a copy of the library in memory.
-define(RELOADS, 4).
%% Nothing takes this long unless it is lost.
-define(PATIENCE, 30000).

main([Name, Seed, Faults]) ->
    logger:set_primary_config(level, none),
    {_, Ref} = spawn_monitor(fun() -> exit({passed, run(Name, list_to_integer(Seed), list_to_integer(Faults))}) end),
    receive
        {'DOWN', Ref, _, _, {passed, Report}} ->
            io:format("soak ~s, seed ~s: passed~n~ts", [Name, Seed, Report]),
            halt(0);
        {'DOWN', Ref, _, _, Why} ->
            io:format("FAILED soak ~s, seed ~s~n  ~P~n", [Name, Seed, Why, 60]),
            halt(1)
    end.

run(Name, Seed, Faults) ->
    {ok, _} = application:ensure_all_started(probe),
    Tree = soak_tree:start(list_to_atom(Name)),
    %% A first, small storm loads the code and starts the threads that the baseline must include.
    storm(Tree, Seed + 1, 2 * ?HOST_FAULTS),
    Baseline = soak_usage:measure(Tree),
    {Micros, Counts} = timer:tc(fun() -> storm(Tree, Seed, Faults) end),
    Final = soak_usage:await(Tree, Baseline, ?RELOADS),
    io_lib:format("  in ~b s: ~s~n  baseline and end: ~s~n", [
        Micros div 1000000,
        lists:join(", ", [io_lib:format("~b ~s", [Count, What]) || {What, Count} <- lists:sort(maps:to_list(Counts))]),
        lists:join(", ", [io_lib:format("~s ~b ~b", [What, Before, map_get(What, Final)]) || {What, Before} <- lists:sort(maps:to_list(Baseline))])
    ]).

storm(Tree, Seed, Faults) ->
    Callers = [job({Seed, 0, N}, fun() -> calls(Tree, #{}, #{}) end) || N <- lists:seq(1, ?CALLERS)],
    Strikers = [job({Seed, 1, N}, fun() -> strikes(Tree, lists:seq(N, Faults, ?STRIKERS), Faults) end) || N <- lists:seq(1, min(Faults, ?STRIKERS))],
    Struck = [result(Striker) || Striker <- Strikers],
    soak_tree:settle(Tree),
    Called = [result(Caller) || Caller <- Callers, stop =:= (Caller ! stop)],
    lists:foldl(fun(Counts, Sum) -> maps:merge_with(fun(_, A, B) -> A + B end, Counts, Sum) end, #{}, Struck ++ Called).

job(Seed, Fun) ->
    Parent = self(),
    spawn_link(fun() -> rand:seed(exsss, Seed), Parent ! {self(), Fun()} end).

result(Job) -> receive {Job, Result} -> Result end.

count(What, Counts) -> maps:update_with(What, fun(N) -> N + 1 end, 1, Counts).

pick(List) -> lists:nth(rand:uniform(length(List)), List).

%%% Faults

strikes(Tree, Numbers, Faults) ->
    lists:foldl(fun(N, Counts) -> count(strike(Tree, choose(Tree, N, Faults)), Counts) end, #{}, Numbers).

%% A new program forgets what the last one leaked, so the second half of a storm has no abort and no reload.
choose(#{movers := Movers}, N, Faults) when N rem (Faults div (2 * ?RELOADS) + 1) =:= 0, N =< Faults div 2 + ?RELOADS ->
    {reloads, pick(Movers)};
choose(#{host_faults := [_ | _] = Kinds, rust := Rust, movers := Movers} = Tree, N, Faults) when N rem ?HOST_FAULTS =:= 0 ->
    case [Kind || Kind <- Kinds, Kind =/= aborts orelse N =< Faults div 2] of
        [] -> choose(Tree, 1, Faults);
        Allowed -> {lists:nth(1 + N div ?HOST_FAULTS rem length(Allowed), Allowed), pick(Rust -- Movers)}
    end;
choose(#{workers := Workers, supervisors := Supervisors, movers := Movers}, _, _) ->
    case rand:uniform(10) of
        1 -> {pick([kills, stops]), pick(Supervisors)};
        2 -> {moves, pick(Movers)};
        _ -> {pick([kills, panics, stops]), pick(Workers)}
    end.

%% A fault counts only if it is what ended its victim. One that comes too late is tried again.
strike(#{placement := Home}, {moves, Victim}) ->
    Placement = pick([Home, inline, nif, {port, spare}]),
    outcome(moves, failed_moves, disturbed(Victim, fun() -> move(Victim, Placement, ?PATIENCE) end));
strike(_Tree, {reloads, Victim}) ->
    outcome(reloads, failed_reloads, disturbed(Victim, fun() -> erl_bridge:reload(probe_native, ?PATIENCE) end));
strike(Tree, Fault) ->
    strike(Tree, Fault, erlang:monotonic_time(millisecond) + ?PATIENCE).

strike(Tree, {Kind, Victim} = Fault, Deadline) ->
    erlang:monotonic_time(millisecond) < Deadline orelse exit({never_came_back, Fault, soak_tree:describe(Tree)}),
    case soak_tree:find(Victim) of
        undefined ->
            timer:sleep(1),
            strike(Tree, Fault, Deadline);
        Pid ->
            Ref = monitor(process, Pid),
            inflict(Kind, Pid, Tree),
            receive
                {'DOWN', Ref, _, _, Reason} ->
                    case is_cause(Kind, Reason) of
                        true -> Kind;
                        false -> strike(Tree, Fault, Deadline)
                    end
            after ?PATIENCE -> exit({survived, Fault, soak_tree:describe(Tree)})
            end
    end.

%% A victim that is being restarted is waited for.
move(Victim, Placement, Tries) ->
    case erl_bridge:move(Victim, Placement, ?PATIENCE) of
        {error, Why} when Why =:= noproc orelse Why =:= starting, Tries > 0 -> timer:sleep(1), move(Victim, Placement, Tries - 1);
        Result -> Result
    end.

%% Now and then a kill, or the loss of a program, comes in the middle.
disturbed(Victim, Fun) ->
    Job = job(rand:uniform(1 bsl 32), Fun),
    Kind = rand:uniform(20),
    [erlang:yield() || _ <- lists:seq(1, rand:uniform(500))],
    if
        Kind =< 4 -> [exit(Pid, kill) || Pid <- [soak_tree:find(Victim)], is_pid(Pid)];
        Kind =:= 5 -> soak_tree:abort_spare();
        true -> ok
    end,
    result(Job).

outcome(Done, _Failed, ok) -> Done;
outcome(Done, Failed, {error, {Step, _Which, Why}}) when Step =:= cannot_move; Step =:= cannot_restart -> outcome(Done, Failed, {error, Why});
outcome(_Done, Failed, {error, Why}) when element(1, Why) =:= exited; element(1, Why) =:= host_down -> Failed;
outcome(Done, _Failed, Other) -> exit({Done, Other}).

inflict(kills, Pid, _) -> exit(Pid, kill);
inflict(panics, Pid, _) -> Pid ! {'$gen_call', nobody(), panic};
inflict(stops, Pid, _) -> Pid ! {system, nobody(), {terminate, {shutdown, soak}}};
inflict(aborts, Pid, _) -> Pid ! {'$gen_call', nobody(), abort};
%% A server that has answered is past its start, where it would only wait for the connection.
inflict(disconnects, Pid, #{placement := {node, Node}}) ->
    cluster:attempt(fun() -> gen_server:call(Pid, incr, ?PATIENCE) end),
    disconnect_node(Node).

nobody() -> {self(), [alias | make_ref()]}.

is_cause(kills, killed) -> true;
is_cause(panics, {{panic, _}, _}) -> true;
is_cause(stops, {shutdown, soak}) -> true;
is_cause(aborts, {host_down, _}) -> true;
is_cause(disconnects, {host_down, _}) -> true;
is_cause(_, _) -> false.

%%% Calls

%% `Late' holds the calls that ended in `noconnection'. As in OTP, those may still be answered, once.
calls(#{workers := Workers, rust := [Relay | _]} = Tree, Late, Counts) ->
    receive
        stop -> receive Stray -> exit({second_outcome, Stray}) after 100 -> Counts end;
        {Tag, _} when is_map_key(Tag, Late) -> calls(Tree, maps:remove(Tag, Late), Counts);
        Stray -> exit({second_outcome, Stray})
    after 0 ->
        Payload = {make_ref(), rand:bytes(rand:uniform(200))},
        {Target, Request, Reply} =
            case {rand:uniform(4), pick(Workers)} of
                {1, Other} when Other =/= Relay -> {Relay, {call, Other, {echo, Payload}, ?PATIENCE div 2}, {ok, Payload}};
                {_, Worker} -> {Worker, {echo, Payload}, Payload}
            end,
        Tag = make_ref(),
        case call(pick([alias, Tag]), Target, Request) of
            {reply, Reply} -> calls(Tree, Late, count(replies, Counts));
            {reply, {error, Why}} when Why =/= timeout, element(1, Request) =:= call -> calls(Tree, Late, count(exits, Counts));
            {exit, noconnection} -> calls(Tree, Late#{Tag => []}, count(exits, Counts));
            {exit, _} -> timer:sleep(1), calls(Tree, Late, count(exits, Counts));
            Wrong -> exit({wrong_outcome, Target, Request, Wrong})
        end
    end.

%% An alias is what `gen_server' uses. It hides a second or late reply, which a plain tag shows.
call(alias, Target, Request) ->
    try {reply, gen_server:call(Target, Request, ?PATIENCE)} catch
        exit:{timeout, _} -> none;
        exit:{Reason, _} -> {exit, Reason}
    end;
call(Tag, Name, Request) when not is_pid(Name) ->
    case soak_tree:find(Name) of
        undefined -> {exit, noproc};
        Pid -> call(Tag, Pid, Request)
    end;
call(Tag, Pid, Request) ->
    Ref = monitor(process, Pid),
    erlang:send(Pid, {'$gen_call', {self(), Tag}, Request}, [noconnect]),
    receive
        {Tag, Reply} -> demonitor(Ref, [flush]), {reply, Reply};
        {'DOWN', Ref, _, _, Reason} -> {exit, Reason}
    after ?PATIENCE -> none
    end.
