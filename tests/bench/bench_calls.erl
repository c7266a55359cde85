%% A small gen_server:call by every route: the round trip with one caller, and the rate with 64.
-module(bench_calls).
-export([calls/0, init/1, handle_call/3, handle_cast/2]).
-import(bench, [row/3]).

calls() ->
    Routes = floors() ++ [{Name, bench:start(Placement, probe)} || {Name, Placement} <- bench:placements()] ++
        [{own_pid, {probe, element(2, subject:placement())}}],
    Figures = bench:interleaved(25, [{Name, fun() -> measure(Server) end} || {Name, Server} <- Routes]),
    bench:heading("Calls: round trip and its 99th percentile in microseconds, calls a second with 64 callers"),
    [io:format("~-20s ~8.2f ~8.1f ~10b~n", [Name, Trip, Tail, round(Rate)])
     || {Name, _} <- Routes, {Trip, Tail, Rate} <- [map_get(Name, Figures)]],
    Ratio = fun(Index, Ours, Floor) -> element(Index, map_get(Ours, Figures)) / element(Index, map_get(Floor, Figures)) end,
    [row(io_lib:format("~s / ~s, ~s", [Ours, Floor, What]), Ratio(case What of trip -> 1; rate -> 3 end, Ours, Floor), Target)
     || {Ours, What, Floor, Target} <- [
        {inline, trip, local_gen_server, {at_most, 1.5}},
        {nif, trip, nif_with_channel, {at_most, 1}}, {nif, rate, nif_with_channel, {at_least, 1.3}},
        {port, trip, raw_port_echo, {at_most, 1.6}}, {port, rate, raw_port_echo, {at_least, 1.5}},
        {node, trip, remote_gen_server, {at_most, 1}}, {node, rate, erl_interface, {at_least, 2}},
        {own_pid, trip, remote_gen_server, {at_most, 1}}, {own_pid, rate, remote_gen_server, {at_least, 0.9}}]].

measure(Server) -> {1.0e6 / rate(Server, 1, 5000), tail(Server), rate(Server, 64, 500)}.

rate(Server, Callers, Calls) ->
    Work = fun() -> [gen_server:call(Server, {echo, 1}) || _ <- lists:seq(1, Calls)] end,
    {Micros, _} = timer:tc(fun() ->
        [receive {'DOWN', R, _, _, Why} -> normal = Why end || {_, R} <- [spawn_monitor(Work) || _ <- lists:seq(1, Callers)]]
    end),
    Callers * Calls * 1.0e6 / Micros.

tail(Server) ->
    Once = fun() ->
        Start = erlang:monotonic_time(nanosecond),
        gen_server:call(Server, {echo, 1}),
        (erlang:monotonic_time(nanosecond) - Start) / 1000
    end,
    bench:percentile(99, [Once() || _ <- lists:seq(1, 2000)]).

floors() ->
    Bin = persistent_term:get(bin),
    ok = floor_nif:load(Bin ++ "/libfloor_nif"),
    {ok, Local} = gen_server:start_link(?MODULE, [], []),
    Args = ["-setcookie", "baseline", "-pa", filename:dirname(code:which(?MODULE))],
    {ok, _, Peer} = peer:start_link(#{name => bench_peer, host => "127.0.0.1", longnames => true, args => Args}),
    {ok, Remote} = erpc:call(Peer, gen_server, start, [?MODULE, [], []]),
    open_port({spawn_executable, Bin ++ "/ei_echo"}, [{args, ["ei", atom_to_list(node())]}]),
    contract:eventually(fun() -> lists:member('ei@127.0.0.1', nodes(hidden)) end),
    Echo = {spawn_executable, Bin ++ "/port_echo"},
    [{local_gen_server, Local},
     {nif_in_process, spawn_link(fun() -> inline(floor_nif:inline_new()) end)},
     {nif_with_channel, spawn_link(fun() -> hop(floor_nif:hop_new(self())) end)},
     {raw_port_echo, spawn_link(fun() -> port(open_port(Echo, [{packet, 4}, binary, nouse_stdio])) end)},
     {remote_gen_server, Remote},
     {erl_interface, {echo, 'ei@127.0.0.1'}}].

init(_) -> {ok, none}.
handle_call(Request, _, State) -> {reply, Request, State}.
handle_cast(_, State) -> {noreply, State}.

inline(Counter) ->
    receive {'$gen_call', From, Request} -> gen_server:reply(From, floor_nif:inline_call(Counter, Request)) end,
    inline(Counter).

hop(Mailbox) ->
    receive
        {'$gen_call', From, Request} -> floor_nif:hop_send(Mailbox, {From, Request});
        {_, {From, Reply}} -> gen_server:reply(From, Reply)
    end,
    hop(Mailbox).

port(Port) ->
    receive
        {'$gen_call', From, Request} -> port_command(Port, term_to_binary({From, Request}));
        {Port, {data, Data}} -> {From, Reply} = binary_to_term(Data), gen_server:reply(From, Reply)
    end,
    port(Port).
