%% The pause that a caller sees while its server moves between hosts that are running, or is reloaded.
-module(bench_moves).
-export([moves/0]).
-import(bench, [row/3]).

-define(ROUNDS, 100).
-define(RELOADS, 10).

moves() ->
    Placements = bench:placements(),
    %% These keep the hosts running.
    [bench:start(Placement, probe) || {_, Placement} <- Placements],
    bench:heading("Moves: the longest call of one caller during a move, in milliseconds; median and 99th percentile"),
    Tails = [
        begin
            Probe = bench:start(From, probe),
            Move = fun(Placement) -> fun() -> ok = erl_bridge:move(Probe, Placement) end end,
            Pauses = [begin Pause = pause(Probe, Move(To)), (Move(From))(), Pause end || _ <- lists:seq(1, ?ROUNDS)],
            io:format("~-8s to ~-8s ~8.2f ~8.2f~n", [FromName, ToName, bench:median(Pauses), bench:percentile(98, Pauses)]),
            gen_server:stop(Probe),
            bench:percentile(98, Pauses)
        end
     || {FromName, From} <- Placements, {ToName, To} <- Placements, From =/= To
    ],
    row("the worst pair's 99th percentile, ms", lists:max(Tails), {at_most, 5}),
    bench:heading("Reloads: the median of that pause and of the whole reload in milliseconds, and the kilobytes that each keeps"),
    [reloads(Name, Placement) || {Name, Placement} <- Placements, Name =/= node].

reloads(Name, Placement) ->
    Probe = bench:start(Placement, probe),
    Reload = fun() -> ok = erl_bridge:reload(probe_native) end,
    Reload(),
    Before = memory(),
    {Micros, Pauses} = lists:unzip([timer:tc(fun() -> pause(Probe, Reload) end) || _ <- lists:seq(1, ?RELOADS)]),
    [Anonymous, Mapped] = lists:zipwith(fun(Now, Then) -> (Now - Then) div ?RELOADS end, memory(), Before),
    io:format("~-8s ~8.2f ~8.1f ~8b of heap ~8b of mapped file~n", [Name, bench:median(Pauses), bench:median(Micros) / 1000, Anonymous, Mapped]),
    gen_server:stop(Probe).

memory() ->
    timer:sleep(500),
    [cluster:proc_status(os:getpid(), Field) || Field <- ["RssAnon", "RssFile"]].

pause(Probe, Disturb) ->
    Parent = self(),
    Caller = spawn_link(fun() -> gen_server:call(Probe, incr), Parent ! calling, call(Probe, Parent, 0) end),
    receive calling -> ok end,
    Disturb(),
    Caller ! stop,
    receive {longest, Micros} -> Micros / 1000 end.

call(Probe, Parent, Longest) ->
    {Micros, _} = timer:tc(gen_server, call, [Probe, incr]),
    receive
        stop -> Parent ! {longest, max(Micros, Longest)}
    after 0 -> call(Probe, Parent, max(Micros, Longest))
    end.
