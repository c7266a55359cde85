%% What Rust logs arrives in Logger.
-module(log_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_tracing_event_has_its_level_fields_place_and_pid() ->
    logged:during(warning, fun() ->
        P = start(load, ok),
        ok = call(P, {log, tracing, <<"paid">>}),
        {Level, Text, Metadata} = logged:next("^paid"),
        ?assertEqual({warning, <<"paid order=7 paid=true who=ann pid=1">>}, {Level, Text}),
        ?assertMatch(#{pid := P, order := 7, paid := true, who := <<"ann">>, target := <<"probe::load">>}, Metadata),
        ?assertEqual("load.rs", filename:basename(map_get(file, Metadata))),
        ?assert(map_get(line, Metadata) > 0)
    end).

a_log_record_arrives_too_and_its_text_stays_text() ->
    logged:during(warning, fun() ->
        P = start(load, ok),
        Text = <<"100% ~p ~s {} été"/utf8>>,
        ok = call(P, {log, log, Text}),
        {error, Text, #{pid := P, file := File, line := _}} = logged:next("^100"),
        ?assertEqual("load.rs", filename:basename(File))
    end).

rust_filters_by_loggers_level_and_follows_it() ->
    logged:during(info, fun() ->
        P = start(load, ok),
        IsFormatted = fun() ->
            ok = call(P, {log, {debug, self()}, <<"detail">>}),
            receive formatted -> true after 0 -> false end
        end,
        ?assertNot(IsFormatted()),
        logger:set_primary_config(level, debug),
        eventually(IsFormatted),
        ?assertMatch({debug, <<"detail field=telltale">>, _}, logged:next("^detail")),
        logger:set_primary_config(level, info),
        eventually(fun() -> not IsFormatted() end)
    end).

a_crash_is_logged_once_with_name_reason_place_message_and_state() ->
    logged:during(warning, fun() ->
        {ok, P} = subject:start_link(probe, #{}, [{name, {local, crashing}}]),
        1 = call(P, incr),
        ?assertExit(_, call(P, panic)),
        receive {'EXIT', P, _} -> ok end,
        {error, _, #{pid := P}} = logged:next(
            "^Rust server probe <.*> \\({local,crashing}\\) terminating\n"
            "Reason: a panic in handle_call at .*server.rs:\\d+: probe panicked\n"
            "Last message: panic\nState: #{count => 1}$"),
        quiet()
    end).

an_error_is_logged_with_its_causes_and_a_state_is_hidden_by_default() ->
    logged:during(warning, fun() ->
        ?assertExit({{rust_error, [<<"cannot save">>, <<"disk full">>]}, _}, call(start(lab, ok), fail)),
        logged:next("Reason: an error: cannot save: disk full\n"),
        cast(start(terms, ok), unwanted),
        logged:next("Rust server terms .*State: hidden$")
    end).

the_fields_of_spans_are_metadata_and_the_innermost_counts() ->
    logged:during(warning, fun() ->
        ok = call(start(lab, ok), log_in_spans),
        ?assertMatch({_, <<"inner try=2">>, #{id := 8, 'try' := 2, user := <<"ann">>, step := <<"paying">>, line := Line}} when is_integer(Line),
                     logged:next("^inner")),
        ?assertMatch({_, _, #{id := 7} = Metadata} when not is_map_key('try', Metadata), logged:next("^outer")),
        ?assertMatch({_, _, Metadata} when not is_map_key(id, Metadata), logged:next("^outside"))
    end).

only_the_levels_that_logger_takes_are_enabled() ->
    [logged:during(Level, fun() ->
         P = start(lab, ok),
         eventually(fun() -> call(P, enabled) =:= list_to_tuple([Rank =< Count || Rank <- lists:seq(1, 5)]) end)
     end) || {Level, Count} <- [{none, 0}, {error, 1}, {notice, 2}, {info, 3}, {debug, 4}, {all, 5}]].

a_pid_prints_as_the_vm_prints_it() ->
    logged:during(warning, fun() ->
        P = start(lab, ok),
        Printed = list_to_binary(pid_to_list(P)),
        ok = call(P, log_pid),
        {_, Text, #{me := Printed}} = logged:next("^I am"),
        ?assertEqual(<<"I am ", Printed/binary, " me=", Printed/binary>>, Text),
        P ! junk,
        logged:next(["^Rust server lab \\Q", Printed, "\\E dropped an unexpected message: junk"])
    end).

a_callback_that_holds_its_thread_is_named() ->
    logged:during(warning, fun() ->
        {ok, P} = subject:start_link(load, ok, [{name, {local, stuck}}]),
        ok = call(P, {block, 2000}, 10000),
        ?assertMatch({warning, _, _}, logged:next("load <.*> \\({local,stuck}\\) has held its thread"))
    end).

start(Server, Arg) ->
    {ok, Pid} = subject:start_link(Server, Arg),
    Pid.
