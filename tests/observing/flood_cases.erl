%% A Logger that does not keep up costs bounded memory, and holds up no server.
-module(flood_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

%% 24 MB, which is three times what may wait.
-define(LINES, 6000).
-define(PADDING, 4000).

a_burst_arrives_whole_and_in_order_though_logger_was_stuck() ->
    with_stuck_logger(fun(P) ->
        ok = call(P, {log, blocking, 5000, 50}, infinity),
        release(erl_bridge_log),
        [?NEXT({line, Number}) || Number <- lists:seq(1, 5000)],
        quiet()
    end).

a_flood_from_a_callback_is_bounded_and_counted() -> flood(callback).

a_flood_from_a_blocking_job_is_bounded_and_counted() -> flood(blocking).

%% On a C-node, such a thread logs to standard error.
a_flood_from_a_thread_is_bounded_and_counted() ->
    case subject:placement() of
        {node, _} -> with_stuck_logger(fun(P) -> ok = call(P, {log, thread, 1, 0}), release(erl_bridge_log), quiet() end);
        _ -> flood(thread)
    end.

a_flood_drops_no_crash_report_and_no_error() ->
    with_stuck_logger(fun(P) ->
        ok = call(P, {log, blocking, ?LINES, ?PADDING}, infinity),
        ok = call(P, log_error),
        ?assertExit({{rust_error, _}, _}, call(P, fail)),
        receive {crashed, P} -> ok end,
        release(erl_bridge_log),
        receive {other, <<"an error">>} -> ok end,
        receive {dropped, _} -> ok end
    end).

the_window_opens_again_after_the_writer_is_lost() ->
    with_stuck_logger(fun(P) ->
        ok = call(P, {log, blocking, ?LINES, ?PADDING}, infinity),
        kill(whereis(erl_bridge_log)),
        ok = supervisor:terminate_child(erl_bridge_sup, log),
        {ok, _} = supervisor:restart_child(erl_bridge_sup, log),
        eventually(fun() -> ok = call(P, {log, callback, 1, 0}), receive {dropped, _} -> true after 0 -> false end end),
        ok = call(P, {log, callback, 1, 0}),
        receive {line, 1} -> ok end
    end).

%% It unlinks first, so that the kill uses up none of its supervisor's restarts.
kill(Writer) ->
    Writer ! unlink,
    receive {unlinked, Writer} -> exit(Writer, kill) end.

flood(Logger) ->
    with_stuck_logger(fun(P) ->
        ok = call(P, {log, Logger, ?LINES, ?PADDING}, infinity),
        ?assertEqual(1, call(trees:start(probe, #{}), incr)),
        release(erl_bridge_log),
        {Written, Dropped} = count(0),
        ?assertEqual(?LINES, Written + Dropped),
        ?assert(Written * ?PADDING > 4 bsl 20 andalso Written * ?PADDING < 9 bsl 20)
    end).

count(Written) ->
    case next() of
        {line, Number} when Number =:= Written + 1 -> count(Number);
        {dropped, Count} ->
            %% The notice is sent when half of what waited is written, and so comes after all of it.
            {Written, Count}
    end.

%% The process that writes is held in a handler until `release/1'.
with_stuck_logger(Run) ->
    ok = logger:add_handler(?MODULE, ?MODULE, #{config => self()}),
    logger:remove_handler(default),
    logged:set_level(warning),
    try
        P = trees:start(lab, ok),
        ok = call(P, log_pid),
        ?NEXT(stuck),
        Run(P)
    after
        release(erl_bridge_log),
        logger:set_primary_config(level, none),
        logger:remove_handler(?MODULE)
    end.

release(Writer) -> Writer ! release.

log(#{meta := #{me := _}}, #{config := Case}) ->
    Case ! stuck,
    receive
        release -> ok;
        unlink -> unlink(whereis(erl_bridge_sup)), Case ! {unlinked, self()}, timer:sleep(infinity)
    end;
log(#{meta := #{number := Number}}, #{config := Case}) -> Case ! {line, Number};
log(#{meta := #{dropped := Count}}, #{config := Case}) -> Case ! {dropped, Count};
log(#{msg := {report, #{label := {gen_server, terminate}}}, meta := #{pid := Pid}}, #{config := Case}) -> Case ! {crashed, Pid};
log(#{msg := {"~ts", [<<"an error">> = Text]}}, #{config := Case}) -> Case ! {other, Text};
log(_, _) -> ok.
