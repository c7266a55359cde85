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

a_stuck_handler_delays_no_start_and_no_restart_and_loses_no_event() ->
    with_telemetry(fun() ->
        Case = self(),
        handle(fun
            ([_, process, start], #{name := lab}) -> Case ! {stuck, self()}, receive go -> ok end;
            (_, _) -> ok
        end),
        {ok, _} = subject:start_link(lab, ok),
        %% The events of earlier cases' processes may come between these messages.
        Handler = receive {stuck, Stuck} -> Stuck end,
        {ok, Sup} = subject:start_link(supervisor, {#{}, [child(a, placed, #{})]}),
        Old = receive {started, a, First} -> First end,
        New = erl_bridge_test:kill_child(Sup, a),
        Handler ! go,
        [event(Name, Pid) || {Name, Pid} <- [{[process, start], Old}, {[process, crash], Old}, {[process, start], New}, {[supervisor, restart], Sup}]]
    end).

a_handler_may_call_the_process_start_another_or_die() ->
    with_telemetry(fun() ->
        Case = self(),
        handle(fun
            ([_, supervisor, restart], #{pid := Sup}) -> Case ! {counted, supervisor:count_children(Sup)}, exit(self(), kill);
            ([_, process, start], #{name := lab, pid := Lab}) -> Case ! {called, call(Lab, {whereis, nobody}), subject:start_link(probe, #{})};
            (_, _) -> ok
        end),
        {ok, Sup} = subject:start_link(supervisor, {#{}, [#{id => a, start => {gen_event, start_link, []}}]}),
        erl_bridge_test:kill_child(Sup, a),
        {ok, _} = subject:start_link(lab, ok),
        receive {counted, [{specs, 1}, {active, 1} | _]} -> ok end,
        receive {called, _, {ok, _}} -> ok end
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

handle(Handler) -> persistent_term:put(telemetry_case, Handler).

%% Hex cannot be a dependency of the tests, so this stands for the one function that is used.
with_telemetry(Run) ->
    Source = ["-module(telemetry).", "-export([execute/3]).",
              "execute(E, Ms, M) -> (persistent_term:get(telemetry_case))(E, M), [P ! {telemetry, E, Ms, M} || P <- [whereis(telemetry_case)], is_pid(P)]."],
    {ok, telemetry, Code} = compile:forms([element(2, erl_parse:parse_form(element(2, erl_scan:string(S)))) || S <- Source]),
    {module, _} = code:load_binary(telemetry, "telemetry", Code),
    register(telemetry_case, self()),
    handle(fun(_, _) -> ok end),
    try Run() after code:delete(telemetry), code:purge(telemetry), unregister(telemetry_case) end.
