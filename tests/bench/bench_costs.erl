%% Everything but the small call: starts, memory, large messages, restarts and idleness.
-module(bench_costs).
-export([rust/0, binaries/0, decode/0, children/0, restart/0, idle/0, schedulers/0, stream/0]).
-import(bench, [row/3, heading/1, interleaved/2, start/2, start/3]).
-import(gen_server, [call/2, call/3]).

rust() ->
    Peers = [tokio, tokio_ack, ractor, kameo, bridge, bridge_timeout],
    Figures = interleaved(9, [{Peer, fun() -> bench:program("actors", [atom_to_list(Peer)]) end} || Peer <- Peers]),
    heading("No BEAM: a call and a start with its first call in nanoseconds, an idle actor in bytes"),
    [io:format("~-20s ~8b ~8b ~8b~n", [Peer | [round(F) || F <- tuple_to_list(map_get(Peer, Figures))]]) || Peer <- Peers],
    #{bridge := {Call, Start, Idle}, ractor := {Ractor, _, _}, kameo := {Kameo, KameoStart, _}} = Figures,
    row("call / the faster of ractor and kameo", Call / min(Ractor, Kameo), {at_most, 1}),
    row("kameo's start and first call / ours", KameoStart / Start, {at_least, 3}),
    row("an idle process, KB", Idle / 1000, {at_most, 2.5}).

binaries() ->
    heading("Echo of a binary"),
    [begin
         P = start(Placement, probe),
         Echo = fun(Size) ->
             Binary = binary:copy(<<1>>, Size),
             fun() -> {micros(fun() -> [byte_size(call(P, {echo, Binary})) || _ <- lists:seq(1, 1000)] end) / 1000} end
         end,
         #{small := {Small}, large := {Large}} = interleaved(9, [{small, Echo(1024)}, {large, Echo(16 bsl 20)}]),
         row(io_lib:format("~s: 16 MB (~.1f us) / 1 KB (~.1f us)", [Placement, Large, Small]), Large / Small, {at_most, 2})
     end || Placement <- [inline, nif]].

decode() ->
    Bytes = term_to_binary([#{id => N, name => integer_to_binary(N), price => N / 4, stocked => true} || N <- lists:seq(1, 100000)]),
    File = filename:join(filename:dirname(code:which(?MODULE)), "maps"),
    ok = file:write_file(File, Bytes),
    Beam = fun() -> {bench:median([alone(fun() -> micros(fun() -> binary_to_term(Bytes) end) end) || _ <- lists:seq(1, 9)])} end,
    #{beam := {Theirs}, rust := {Ours}} = interleaved(5, [{beam, Beam}, {rust, fun() -> {bench:program("decode", [File])} end}]),
    heading("100,000 small maps"),
    row(io_lib:format("typed decode (~b us) / binary_to_term (~b us)", [Ours, Theirs]), Ours / Theirs, {at_most, 1}).

children() ->
    heading("A dynamic supervisor: microseconds for a start and for a stop"),
    %% On one core, or waking threads would take most of the time, and hide any growth.
    NoBeam = fun(Count) -> list_to_tuple([F / 1000 || F <- tuple_to_list(bench:program(["taskset -c 0"], "actors", ["children", integer_to_list(Count)]))]) end,
    [begin
         Figures = interleaved(1, [{Count, fun() -> Measure(Count) end} || Count <- [10000 | Counts]]),
         [io:format("~-8s ~8b children ~8.1f ~8.1f~n", [Name, Count, Start, Stop]) || {Count, {Start, Stop}} <- lists:sort(maps:to_list(Figures))],
         [row(io_lib:format("~s: ~s at ~b / at 10000", [Name, What, Count]),
              element(I, map_get(Count, Figures)) / element(I, map_get(10000, Figures)), {at_most, 1.5})
          || Count <- Counts, {I, What} <- [{1, start}, {2, stop}]]
     end || {Name, Measure, Counts} <- [{nif, fun children/1, [100000]}, {no_beam, NoBeam, [100000, 1000000]}]].

children(Count) ->
    alone(fun() ->
        Sup = start(nif, dynamic_supervisor, []),
        Spec = erl_bridge:child_spec({probe_native, probe}, #{}, []),
        {Starting, Pids} = timer:tc(fun() -> [element(2, {ok, _} = erl_bridge_dynamic_supervisor:start_child(Sup, Spec)) || _ <- lists:seq(1, Count)] end),
        Stopping = micros(fun() -> [ok = erl_bridge_dynamic_supervisor:terminate_child(Sup, Pid) || Pid <- Pids] end),
        {Starting / Count, Stopping / Count}
    end).

restart() ->
    heading("From a kill to the replacement's first answer: median and 99th percentile in microseconds"),
    Trees = [{otp, beam, beam}] ++ [{Name, beam, Placement} || {Name, Placement} <- bench:placements()] ++ [{rust_supervisor, nif, nif}],
    Figures = interleaved(5, [{Name, fun() -> alone(fun() -> restart(Sup, Child) end) end} || {Name, Sup, Child} <- Trees]),
    [io:format("~-20s ~8b ~8b~n", [Name | tuple_to_list(map_get(Name, Figures))]) || {Name, _, _} <- Trees],
    row("nif / OTP's own", element(1, map_get(nif, Figures)) / element(1, map_get(otp, Figures)), {at_most, 3}).

restart(Supervisor, Placement) ->
    Spec = #{id => a, start => {subject, start_link, [Placement, probe, #{observer => self()}, []]}},
    start(Supervisor, supervisor, {#{intensity => 1000, period => 1}, [Spec]}),
    Started = fun() -> receive {started, _, Pid} -> 1 = call(Pid, incr), Pid end end,
    Kill = fun(_, Pid) -> timer:tc(fun() -> exit(Pid, kill), Started() end) end,
    {Times, _} = lists:mapfoldl(Kill, Started(), lists:seq(1, 500)),
    {bench:median(Times), bench:percentile(99, Times)}.

%% Each size is from a new VM, whose memory has never been used for anything else. They differ by what
%% its allocators keep.
idle() ->
    heading("Idle children"),
    Args = ["-pa", filename:dirname(code:which(?MODULE))],
    Sizes = [begin
                 {ok, Peer, _} = peer:start_link(#{connection => standard_io, args => Args}),
                 Size = peer:call(Peer, erlang, apply, [fun memory/0, []], infinity),
                 peer:stop(Peer),
                 Size
             end || _ <- lists:seq(1, 5)],
    row(io_lib:format("a process with its proxy, KB resident (~.2f to ~.2f)", [lists:min(Sizes), lists:max(Sizes)]),
        bench:median(Sizes), {at_most, 6}),
    [begin
         [First | _] = [start(Placement, probe) || _ <- lists:seq(1, 1000)],
         Pids = lists:usort([list_to_integer(os:getpid()), call(First, os_pid)]),
         timer:sleep(1000),
         Before = cpu(Pids),
         timer:sleep(5000),
         row(io_lib:format("~s: 1,000 children and their VM, percent of a core", [Name]), (cpu(Pids) - Before) / 5.0e7, {at_most, 1})
     end || {Name, Placement} <- bench:placements()].

memory() ->
    {ok, _} = application:ensure_all_started(probe),
    start(nif, probe),
    Before = resident(os:getpid()),
    lists:foreach(fun(_) -> call(start(nif, probe), incr) end, lists:seq(1, 50000)),
    timer:sleep(3000),
    (resident(os:getpid()) - Before) / 50000 / 1000.

cpu(Pids) ->
    lists:sum([binary_to_integer(hd(string:split(Text, " ")))
               || Pid <- Pids, File <- filelib:wildcard(lists:concat(["/proc/", Pid, "/task/*/schedstat"])),
                  {ok, Text} <- [file:read_file(File)]]).

%% The control shows that a NIF call that does hold a scheduler is seen.
schedulers() ->
    heading("Five echoes of 100 MB in nif: how often long_schedule reports the proxy for 1 ms or more"),
    long_schedules("control: 5 ms inline", start(inline, load), fun(P) -> call(P, {block, 5}) end),
    [begin
         persistent_term:put(?MODULE, Make()),
         Echo = fun(P) -> [alone(fun() -> is_list(call(P, {echo, persistent_term:get(?MODULE)}, infinity)) end) || _ <- lists:seq(1, 5)] end,
         long_schedules(Name, start(nif, probe), Echo)
     end || {Name, Make} <- [{"one binary", fun() -> binary:copy(<<1>>, 100000000) end},
                             {"20 binaries", fun() -> [binary:copy(<<1>>, 5000000) || _ <- lists:seq(1, 20)] end},
                             {"2,000 binaries", fun() -> [binary:copy(<<1>>, 50000) || _ <- lists:seq(1, 2000)] end}]],
    persistent_term:erase(?MODULE).

long_schedules(Name, Proxy, Run) ->
    erlang:system_monitor(self(), [{long_schedule, 1}]),
    Run(Proxy),
    Reports = reports(Proxy),
    erlang:system_monitor(undefined),
    io:format("~-24s ~4b reports, at most ~b ms, from ~w~n",
              [Name, length(Reports), lists:max([0 | [Ms || {Ms, _} <- Reports]]), lists:usort([At || {_, At} <- Reports])]).

reports(Proxy) ->
    receive
        {monitor, Proxy, long_schedule, Info} ->
            [{proplists:get_value(timeout, Info), proplists:get_value(in, Info)} | reports(Proxy)];
        {monitor, _, long_schedule, _} ->
            reports(Proxy)
    after 100 -> []
    end.

stream() ->
    heading("1 GB streamed to a slow reader: MB that resident memory grew between the first tenth and the end"),
    [begin
         Pids = lists:usort([list_to_integer(os:getpid()), call(start(Placement, probe), os_pid)]),
         Resident = fun() -> lists:sum(lists:map(fun resident/1, Pids)) end,
         Read = fun({N, _}, Seen) -> N rem 100 =:= 0 andalso timer:sleep(1), [Resident() || N rem 10000 =:= 0] ++ Seen end,
         Seen = erl_bridge_stream:fold(Read, [], call(start(Placement, load), {stream, 100000, 10000, done, nil})),
         io:format("~-20s ~8.1f~n", [Name, (lists:max(Seen) - lists:last(Seen)) / 1.0e6])
     end || {Name, Placement} <- bench:placements()].

resident(OsPid) -> 1024 * cluster:proc_status(OsPid, "VmRSS").

micros(Run) -> element(1, timer:tc(Run)).

%% In a new process, whose heap and links go with it.
alone(Run) ->
    {_, Ref} = spawn_monitor(fun() -> exit({shutdown, Run()}) end),
    receive {'DOWN', Ref, _, _, Reason} -> {shutdown, Result} = Reason, Result end.
