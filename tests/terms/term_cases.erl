%% Any term that a real BEAM makes comes back from Rust as it went.
-module(term_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

random_terms_come_back_identical() ->
    random_terms:seed(1),
    P = probe(#{}),
    [same(Term, call(P, {echo, Term})) || _ <- lists:seq(1, 1500), Term <- [random_terms:any()]].

random_terms_are_sent_on_and_become_exit_reasons_unchanged() ->
    random_terms:seed(2),
    [
        begin
            {Tag, Term} = {random_terms:any(), random_terms:any()},
            P = probe(#{tag => Tag}),
            ok = cast(P, Term),
            same({cast, Tag, Term}, next()),
            ok = call(P, {stop, {shutdown, Term}}),
            same({terminated, Tag, {shutdown, Term}}, next()),
            same({'EXIT', P, {shutdown, Term}}, next())
        end
     || _ <- lists:seq(1, 100)
    ].

large_binaries_come_back_from_keys_closures_and_beside_what_looks_like_a_marker() ->
    P = probe(#{}),
    [A, B] = [binary:copy(<<Byte>>, 1 bsl 20) || Byte <- "ab"],
    Markers = [<<"$erl_bridge", Index:32>> || Index <- [0, 1, 99]],
    Many = maps:from_list([{<<Key, (binary:part(A, 0, 5000))/binary>>, Key} || Key <- lists:seq(1, 40)]),
    Terms = [A, [A | B], #{A => B, B => A}, Many, {fun() -> {A, Markers} end, B}, {Markers, A, Markers}, #{hd(Markers) => A}],
    [same(Term, call(P, {echo, Term})) || Term <- Terms].

%% In the VM, the smallest cross as they are and the others encoded.
terms_of_every_small_size_come_back() ->
    P = probe(#{}),
    Leaves = [a, 'é', '世', '', -1, 256, 1 bsl 59, (1 bsl 59) - 1, -(1 bsl 63), 1.5, [], {}, #{}, <<>>, <<1:1>>],
    Shapes = fun(Size) ->
        Numbers = lists:seq(1, Size),
        [Numbers, Numbers ++ tail, [256 | Numbers], list_to_tuple(Numbers), maps:from_keys(Numbers, a),
         lists:foldl(fun(_, Inner) -> {Inner} end, a, Numbers), lists:foldl(fun(_, Inner) -> [Inner] end, a, Numbers)]
        ++ [binary:copy(<<Size>>, 64 * Size + Extra) || Extra <- [0, 1]]
    end,
    [same(Term, call(P, {echo, Term})) || Term <- Leaves ++ lists:flatmap(Shapes, lists:seq(0, 70))].

%% In the VM, the library makes these terms, and the largest on a dirty scheduler.
long_lists_of_random_terms_come_back_identical() ->
    random_terms:seed(7),
    P = probe(#{}),
    Row = fun(N) -> #{id => N, list_to_atom("key_" ++ integer_to_list(N rem 6000)) => {random_terms:data(), self()}} end,
    [same(Terms, call(P, {echo, Terms})) || Size <- [2, 100, 8000], Terms <- [lists:map(Row, lists:seq(1, Size))]].

a_small_term_is_to_rust_what_its_encoding_is() ->
    {ok, Terms} = subject:start_link(terms, ok),
    [begin
         <<"{", Alone/binary>> = call(Terms, {show, {Term}}),
         %% A pid has the whole request encoded.
         <<"{", Encoded/binary>> = call(Terms, {show, {Term, self()}}),
         ?assertEqual(string:trim(Alone, trailing, "}"), string:trim(hd(string:split(Encoded, ",<", trailing)), trailing, "}"))
     end || Term <- ["text", [1, 2], [256, $a], [$a | $b], ["a", "b"], 'é', '世', 1.5, -1, #{a => "b"}, <<"bytes">>]].

a_list_longer_than_a_byte_string_can_be_comes_back() ->
    P = probe(#{}),
    [same(Text, call(P, {echo, Text})) || Size <- [65535, 65536], Text <- [lists:duplicate(Size, $a)]].

the_sign_of_zero_comes_back() ->
    <<Negative/float>> = <<1:1, 0:63>>,
    ?assertEqual(<<1:1, 0:63>>, <<(call(probe(#{}), {echo, Negative}))/float>>).

a_term_nested_a_million_deep_comes_back_and_is_dropped() ->
    P = probe(#{}),
    Deep = lists:foldl(fun(_, Inner) -> {[Inner]} end, binary:copy(<<1>>, 5000), lists:seq(1, 500000)),
    same(Deep, call(P, {echo, Deep}, 50000)),
    ?assertEqual(1, call(P, incr)).

typed_decoding_goes_to_its_depth_limit_and_refuses_what_is_deeper() ->
    {ok, Terms} = subject:start_link(terms, ok),
    Nest = fun(Depth) -> lists:foldl(fun(_, Inner) -> {nested, Inner} end, unit, lists:seq(1, Depth)) end,
    %% The reply's `{ok, _}' takes one level.
    same({ok, Nest(255)}, call(Terms, {shape, Nest(255)})),
    same({ok, Nest(256)}, call(Terms, {through_tree, Nest(256)})),
    [
        begin
            {error, Text} = call(Terms, {shape, Nest(Depth)}, 50000),
            ?assertMatch([_, <<"expected at most 256 levels of nesting">>], string:split(Text, ": "))
        end
     || Depth <- [257, 1000000]
    ].

same(Expected, Found) -> Expected =:= Found orelse error({expected, Expected, found, Found}).
