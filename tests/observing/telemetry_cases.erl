%% Events go to a module `telemetry', if there is one.
-module(telemetry_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_start_and_a_stop_are_told() ->
    with_telemetry(fun() ->
        {ok, P} = subject:start_link(probe, #{}),
        Facts = #{pid => P, library => probe_native, name => probe, placement => subject:placement()},
        ?assertMatch({#{system_time := _}, Facts}, event([process, start], P)),
        exit(P, shutdown),
        {#{duration := _}, Stopped} = event([process, stop], P),
        ?assertEqual(Facts#{reason => shutdown}, Stopped)
    end).

a_kill_is_a_crash_and_the_restart_is_told() ->
    with_telemetry(fun() ->
        {ok, Sup} = subject:start_link(supervisor, {#{}, [child(a, placed, #{})]}),
        P = receive {started, a, Pid} -> Pid end,
        exit(P, kill),
        ?assertMatch({_, #{reason := killed}}, event([process, crash], P)),
        ?assertMatch({_, #{id := a, name := supervisor}}, event([supervisor, restart], Sup))
    end).

observer_sees_the_servers_name() ->
    P = probe(#{}),
    ?assertEqual({probe_native, probe, 1}, proc_lib:translate_initial_call(P)),
    list_to_integer(erlang:system_info(otp_release)) < 27 orelse
        ?assertEqual({probe_native, probe}, apply(proc_lib, get_label, [P])).

event(Name, Pid) ->
    receive {telemetry, [erl_bridge | Name], Measurements, #{pid := Pid} = Metadata} -> {Measurements, Metadata}
    after 5000 -> error({no_event, Name})
    end.

%% Hex cannot be a dependency of the tests, so this stands for the one function that is used.
with_telemetry(Run) ->
    Source = ["-module(telemetry).", "-export([execute/3]).",
              "execute(E, Ms, M) -> [P ! {telemetry, E, Ms, M} || P <- [whereis(telemetry_case)], is_pid(P)]."],
    {ok, telemetry, Code} = compile:forms([element(2, erl_parse:parse_form(element(2, erl_scan:string(S)))) || S <- Source]),
    {module, _} = code:load_binary(telemetry, "telemetry", Code),
    register(telemetry_case, self()),
    try Run() after code:delete(telemetry), code:purge(telemetry), unregister(telemetry_case) end.
