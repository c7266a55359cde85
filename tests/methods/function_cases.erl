%% Plain functions, and their handles.
-module(function_cases).
-placements([nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [text/0, key/0, async/1, await/1, cause/1]).

a_plain_function_takes_and_returns_any_term() ->
    Text = text(),
    ?assertEqual(5, Text:width(<<"héllo"/utf8>>)),
    [?assertEqual(Term, Text:echo(Term)) || Term <- [ok, {1}, self(), binary:copy(<<1>>, 100000), lists:seq(1, 1000), fun methods:text/0]].

it_runs_in_the_caller_or_with_one_option_elsewhere() ->
    Text = text(),
    Own = list_to_integer(os:getpid()),
    Places = [Text:place(), Text:place_cpu(), Text:place_io()],
    case methods:in_vm() of
        true -> ?assertEqual([{Own, false, Kind} || Kind <- [normal, cpu, io]], [{Os, Process, scheduler(Thread)} || {Os, Process, Thread} <- Places]);
        false -> [?assertNotEqual(Own, Os) || {Os, _, _} <- Places]
    end.

scheduler(Thread) ->
    Kinds = [{"dirty_cpu|dcpu", cpu}, {"dirty_io|dios", io}, {"sched", normal}],
    hd([Kind || {Pattern, Kind} <- Kinds, re:run(Thread, Pattern) =/= nomatch] ++ [Thread]).

a_failure_is_raised_in_the_caller() ->
    Text = text(),
    ?assertMatch({{Text, width, 1}, #{1 := _}}, cause(fun() -> Text:width(1) end)),
    ?assertError({rust_error, [<<"as asked">>]}, Text:fail()),
    ?assertMatch({'EXIT', {{panic, <<"as asked">>}, [{Text, panic, 0, [{file, _}, {line, _}]} | _]}}, catch Text:panic()),
    ?assertEqual(1, Text:width("a")).

its_handle_ends_when_it_is_closed_or_with_its_owner() ->
    {Text, Key} = {text(), key()},
    Buffer = Text:buffer(Key),
    <<"a">> = probe_buffer:push(Buffer, "a"),
    ?assertEqual(<<"ab">>, await(async(fun() -> probe_buffer:push(Buffer, "b") end))),
    ok = probe_buffer:close(Buffer),
    ?assertEqual({error, closed}, probe_buffer:push(Buffer, "c")),
    ?assertEqual([<<"buffer">>], Text:dropped(Key)),
    Orphan = await(async(fun() -> Text:buffer(Key) end)),
    eventually(fun() -> length(Text:dropped(Key)) =:= 2 end),
    ?assertEqual({error, closed}, probe_buffer:push(Orphan, "c")).
