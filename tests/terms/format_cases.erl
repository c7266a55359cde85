%% Rust reads, compares and prints the external term format as the BEAM does.
-module(format_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").
-import(random_terms, [seed/1, spelling/1, pick/1]).
-import(term_cases, [same/2]).

equality_and_hashing_agree_with_the_beams_in_any_spelling() ->
    Terms = terms(3),
    Verdicts = [
        begin
            Left = random_terms:any(),
            Right = pick([Left, random_terms:near(Left)]),
            Equal = Left =:= Right,
            Found = call(Terms, {compare_bytes, spelling(Left), spelling(Right)}),
            same({Left, Right, {Equal, Equal}}, {Left, Right, Found}),
            same({Left, Right, {Equal, Equal}}, {Left, Right, call(Terms, {compare, Left, Right})}),
            Equal
        end
     || _ <- lists:seq(1, 1000)
    ],
    ?assert(length([Verdict || Verdict <- Verdicts, Verdict]) > 300),
    ?assert(length([Verdict || Verdict <- Verdicts, not Verdict]) > 300).

a_closure_is_the_same_whichever_process_made_it() ->
    Make = fun(Free) -> fun() -> Free end end,
    Elsewhere = erpc:call(node(), fun() -> Make(1) end, 5000),
    ?assertEqual({true, true}, call(terms(0), {compare, Make(1), Elsewhere})),
    ?assertEqual({false, false}, call(terms(0), {compare, Make(2), Elsewhere})).

random_terms_come_through_eetfs_tree_unchanged() ->
    Terms = terms(4),
    [same({ok, Term}, call(Terms, {through_tree, Term})) || _ <- lists:seq(1, 1000), Term <- [random_terms:any()]].

what_is_printed_is_erlang_for_the_same_term() ->
    Terms = terms(5),
    [
        begin
            Text = unicode:characters_to_list(call(Terms, {show, Term})),
            {ok, Tokens, _} = erl_scan:string(Text ++ "."),
            same({ok, Term}, erl_parse:parse_term(Tokens))
        end
     || _ <- lists:seq(1, 1000), Term <- [random_terms:data()]
    ].

damaged_bytes_are_refused_or_are_a_term_to_the_beam_too() ->
    Terms = terms(6),
    Verdicts = [
        case call(Terms, {from_bytes, Bytes}) of
            {ok, Bytes} ->
                Term = try binary_to_term(Bytes) catch error:badarg -> error({accepted, Bytes}) end,
                same({Bytes, {true, true}}, {Bytes, call(Terms, {compare_bytes, Bytes, term_to_binary(Term)})}),
                accepted;
            {error, <<_, _/binary>>} ->
                refused
        end
     || _ <- lists:seq(1, 500), Whole <- [spelling(random_terms:data())], _ <- lists:seq(1, 10), Bytes <- [damage(Whole)]
    ],
    ?assertEqual([accepted, refused], lists:usort(Verdicts)).

arbitrary_bytes_never_cause_a_panic() ->
    Terms = terms(7),
    Tags = [67, 70, 77, 80, 82, 88, 89, 90 | lists:seq(97, 121)],
    Noise = fun() -> <<131, <<<<(pick([0, 0, 0, 1, 255, pick(Tags)]))>> || _ <- lists:seq(1, rand:uniform(40))>>/binary>> end,
    Inputs = [pick([Noise(), damage(spelling(random_terms:any()))]) || _ <- lists:seq(1, 3000)],
    ?assertEqual([error, ok], lists:usort([element(1, call(Terms, {from_bytes, Bytes})) || Bytes <- Inputs])).

bytes_that_are_no_term_get_an_error_that_says_why() ->
    Terms = terms(0),
    [
        ?assertEqual({error, list_to_binary(Text)}, call(Terms, {from_bytes, Bytes}))
     || {Bytes, Text} <- [
            {<<>>, "an encoded term starts with the byte 131"},
            {<<131, 108, 255, 255, 255, 255>>, "the bytes end inside the term"},
            {<<131, 106, 0, 0>>, "2 bytes follow the term"},
            {<<131, 82, 0>>, "tag 82 does not start a term"},
            {<<131, 119, 1, 255>>, "the term holds an invalid atom"},
            {<<131, 70, 16#7FF:12, 0:52>>, "the term holds an invalid float"},
            {<<131, 99, "1e5", 0:28/unit:8>>, "the term holds an invalid float"},
            {<<131, 116, 2:32, 97, 1, 106, 98, 1:32, 106>>, "a map has the same key twice"},
            {term_to_binary(<<0:8000>>, [compressed]), "the term is compressed; encode it without that option"}
        ]
    ].

a_term_nested_a_million_deep_is_compared_and_printed() ->
    Terms = terms(0),
    Deep = fun(Tuple, Core) -> <<131, (binary:copy(Tuple, 1000000))/binary, 97, Core>> end,
    Short = Deep(<<104, 1>>, 7),
    ?assertEqual({true, true}, call(Terms, {compare_bytes, Short, Deep(<<105, 1:32>>, 7)}, infinity)),
    Text = <<(binary:copy(<<"{">>, 1000000))/binary, "7", (binary:copy(<<"}">>, 1000000))/binary>>,
    same(Text, call(Terms, {show, binary_to_term(Short)}, infinity)),
    ?assertMatch(
        {error, <<"expected a term nested at most 256 levels deep, found {{{", _/binary>>},
        call(Terms, {through_tree, binary_to_term(Short)}, infinity)
    ).

terms(Seed) ->
    seed(Seed),
    {ok, Terms} = subject:start_link(nif, terms, ok, []),
    Terms.

damage(Bytes) ->
    At = rand:uniform(byte_size(Bytes)) - 1,
    <<Before:At/binary, Byte, After/binary>> = Bytes,
    Other = pick([0, 1, 255, Byte + 1, Byte - 1, rand:uniform(256)]),
    pick([Before, <<Before/binary, After/binary>>, <<Before/binary, Other, Byte, After/binary>>, <<Before/binary, Other, After/binary>>]).
