%% A panic anywhere gives exactly one exit, with its message, file and line.
-module(panic_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

in_init() ->
    {error, Reason} = subject:start_link(probe, #{init => panic}),
    is_panic(<<"probe panicked">>, Reason),
    quiet().

in_decoding() -> exits(decoding, fun(P) -> gen_server:send_request(P, {undecodable, x}) end).

in_encoding() -> exits(encoding, fun(P) -> gen_server:send_request(P, {unencodable, panic}) end).

in_a_subtask() -> exits(subtask, fun(P) -> gen_server:send_request(P, {panic_in, subtask}) end).

in_a_blocking_job() -> exits(blocking, fun(P) -> gen_server:send_request(P, {panic_in, blocking}) end).

in_terminate() -> exits(terminate, fun(P) -> ok = call(P, {panic_in, terminate}), sys:terminate(P, normal) end).

in_the_states_drop() -> exits(drop, fun(P) -> ok = call(P, {panic_in, drop}), sys:terminate(P, normal) end).

in_the_drop_of_a_killed_state_it_is_logged() ->
    killed_with_a_panic_in_drop(fun(_) -> ok end),
    %% The server then sees the kill itself. An inline one cannot be killed during a callback.
    Hold = fun(P) -> gen_server:send_request(P, {hold_until_ended, self()}), receive holding -> ok end end,
    [killed_with_a_panic_in_drop(Hold) || subject:placement() =/= inline].

killed_with_a_panic_in_drop(Before) ->
    logged:during(warning, fun() ->
        {ok, P} = subject:start_link(lab, ok),
        ok = call(P, {panic_in, drop}),
        Before(P),
        exit(P, kill),
        receive {'EXIT', P, Why} -> ?assertEqual(killed, Why) end,
        logged:next("panicked while it was dropped\nReason: a panic in drop at .*lab.rs:\\d+: panic in drop")
    end).

in_showing_the_state_it_fails_only_that() ->
    {ok, P} = subject:start_link(lab, ok),
    ok = call(P, {panic_in, state}),
    ?assertError({callback_failed, _, {error, {{panic, <<"panic in state">>}, _}}}, sys:get_state(P)),
    P ! {ping, self()},
    ?NEXT(pong).

exits(Place, Cause) ->
    {ok, P} = subject:start_link(lab, ok),
    Cause(P),
    Reason = receive {'EXIT', P, Why} -> Why after 5000 -> error(still_alive) end,
    is_panic(<<"panic in ", (atom_to_binary(Place))/binary>>, Reason),
    receive {'EXIT', _, _} = Second -> error(Second) after 100 -> ok end.

is_panic(Message, Reason) ->
    ?assertMatch({{panic, Message}, [{_, _, _, [{file, [_ | _]}, {line, Line}]}]} when Line > 0, Reason).
