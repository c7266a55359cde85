%% What plain functions do in only one placement.
-module(placed_function_cases).
-placements([port]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(methods, [key/0]).

a_crash_of_the_program_is_an_exit_and_the_next_call_starts_it_again() ->
    Text = methods:text(),
    {First, _, _} = Text:place(),
    ?assertExit({{host_down, _}, _}, Text:abort()),
    {Second, _, _} = Text:place(),
    ?assertNotEqual(First, Second).

a_handle_in_the_vm_is_found_by_its_number_if_its_term_has_no_resource_of_its_own() ->
    Buffer = probe_text:buffer(key()),
    Push = fun(Resource) -> probe_buffer:push(Buffer#{resource := Resource}, "a") end,
    Others = [holder, text, make_ref(), atomics:new(1, [])],
    ?assertEqual([<<"a">>, <<"aa">>, <<"aaa">>, <<"aaaa">>], lists:map(Push, Others)),
    ?assertEqual(<<"aaaab">>, probe_buffer:push(Buffer, "b")).

a_handle_in_the_vm_is_dropped_when_it_is_collected() ->
    Key = key(),
    _ = probe_text:buffer(Key),
    garbage_collect(),
    eventually(fun() -> probe_text:dropped(Key) =:= [<<"buffer">>] end).
