%% The mapping between terms and Rust types that docs/terms.md gives, seen from a real BEAM.
%% `{Shape, Value}' is decoded to the Rust type that tests/probe/src/terms/shapes.rs gives that
%% shape, and encoded again.
-module(mapping_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

-define(OPTIONS, #{size => 3, verbose => false, label => nil}).

booleans_and_integers_keep_their_value_and_their_range() ->
    kept([{flag, true}, {flag, false}, {byte, 0}, {byte, 255}, {letter, $☺}]),
    kept([{pair, N, 0.5} || N <- [-1, 256, 1 bsl 31, (-1 bsl 31) - 1, (1 bsl 63) - 1, -1 bsl 63]]),
    kept([{wide, -1 bsl 127, (1 bsl 128) - 1}, {wide, (1 bsl 127) - 1, 0}]),
    kept([{big, N} || N <- [0, -1, 1 bsl 63, -1 bsl 64, 1 bsl 5000]]),
    refused({flag, 1}, "at [1]: expected true or false, found 1"),
    refused({byte, 256}, "at [1]: expected an integer that fits u8, found 256"),
    refused({byte, -1}, "at [1]: expected an integer that fits u8, found -1"),
    refused({byte, 1.0}, "at [1]: expected an integer that fits u8, found 1.0"),
    refused({pair, 1 bsl 63, 0.5}, "at [1]: expected an integer that fits i64, found 9223372036854775808"),
    refused({letter, 16#D800}, "at [1]: expected a code point, found 55296"),
    refused({big, one}, "at [1]: expected an integer, found one").

a_float_is_also_read_from_an_integer() ->
    kept([{pair, 0, 1.7976931348623157e308}, {single, 0.25}]),
    becomes({pair, 0, 2}, {pair, 0, 2.0}),
    becomes({pair, 0, -1 bsl 70}, {pair, 0, float(-1 bsl 70)}),
    refused({single, 1.0e300}, "at [1]: expected a number that fits f32, found 1.0e300"),
    refused({single, 1 bsl 130}, "at [1]: expected a number that fits f32, found " ++ integer_to_list(1 bsl 130)),
    refused({pair, 0, nan}, "at [2]: expected a number that fits f64, found nan").

a_string_is_a_binary_and_is_also_read_from_a_charlist() ->
    kept([{text, <<>>}, {text, <<"é☺"/utf8>>}, {text, binary:copy(<<"é"/utf8>>, 50000)}]),
    [becomes({text, Text}, {text, unicode:characters_to_binary(Text)}) || Text <- ["", "été", "a☺"]],
    refused({text, <<255>>}, "at [1]: expected a UTF-8 binary or a charlist, found <<255>>"),
    refused({text, [$a | b]}, "at [1]: expected a UTF-8 binary or a charlist, found [97|b]"),
    refused({text, word}, "at [1]: expected a UTF-8 binary or a charlist, found word").

bytes_are_a_binary_or_a_list() ->
    kept([{binary, <<>>}, {binary, <<0, 255>>}, {binary, binary:copy(<<255>>, 100000)}, {bytes, [0, 255]}]),
    becomes({bytes, <<0, 255>>}, {bytes, [0, 255]}),
    refused({binary, <<1:3>>}, "at [1]: expected a binary, found <<1:3>>"),
    refused({numbers, <<1>>}, "at [1]: expected a list, found a binary").

vectors_and_sets_are_lists() ->
    kept([{numbers, []}, {numbers, "ab"}, {numbers, [1, 1000]}]),
    becomes({set, [3, 1, 3]}, {set, [1, 3]}),
    refused({numbers, [1, 2, x]}, "at [1][2]: expected an integer that fits i64, found x"),
    refused({numbers, [1 | 2]}, "at [1]: expected a proper list, which ends in [], found 2"),
    refused({numbers, {1}}, "at [1]: expected a list, found {1}").

tuples_and_arrays_are_tuples_and_are_also_read_from_lists() ->
    kept([{tuple, {a, 1}}, {point, {1, 2}}, {array, {1, 2, 3, 4}}, {empty, []}]),
    becomes({tuple, [a, 1]}, {tuple, {a, 1}}),
    becomes({array, <<1, 2, 3, 4>>}, {array, {1, 2, 3, 4}}),
    refused({tuple, {a, 1, 2}}, "at [1]: expected a tuple of size 2, found {a,1,2}"),
    refused({tuple, [a, 1, 2]}, "at [1]: expected 2 elements, found [a,1,2]"),
    refused({tuple, [a]}, "at [1]: expected a tuple of size 2, found 1 elements").

the_unit_is_ok_and_a_unit_struct_is_its_name_and_a_newtype_is_its_content() ->
    [becomes({nothing, Term}, {nothing, ok}) || Term <- [ok, nil, undefined, [], {}]],
    kept([{marker, marker}, {meters, 1.5}]),
    refused({nothing, 0}, "at [1]: expected ok, nil, undefined, [] or {}, found 0"),
    refused({marker, other}, "at [1]: expected the atom marker, found other").

none_is_nil_and_is_also_read_from_undefined() ->
    kept([{'maybe', nil}, {'maybe', 0}]),
    becomes({'maybe', undefined}, {'maybe', nil}).

a_result_is_an_ok_or_error_tuple() ->
    kept([{value, {ok, 1}}, {value, {error, <<"no">>}}, {outcome, ok}, {outcome, {error, enoent}}]),
    becomes({outcome, {ok, ok}}, {outcome, ok}),
    refused({value, ok}, "at [1]: expected {ok, _}, found ok"),
    refused({value, {fine, 1}}, "at [1]: expected {ok, Value} or {error, Reason}, found {fine,1}").

a_struct_is_a_map_and_is_also_read_from_binary_keys_keyword_lists_and_proplists() ->
    kept([{options, #{size => 3, verbose => true, label => <<"a">>}}]),
    [
        becomes({options, Term}, {options, ?OPTIONS})
     || Term <- [#{size => 3}, #{<<"size">> => 3}, #{size => 3, unknown => self()}, [{size, 3}], [{size, 3}, {size, 4}]]
    ],
    becomes({options, #{'__struct__' => 'Elixir.Any', size => 3}}, {options, ?OPTIONS}),
    becomes({options, [verbose, {size, 3}]}, {options, maps:put(verbose, true, ?OPTIONS)}),
    refused({options, #{}}, "at [1]: expected the key size, which is missing"),
    refused({options, [{size, big}]}, "at [1].size: expected an integer that fits u32, found big"),
    refused({options, [{size, 1, 2}]}, "at [1]: expected {Key, Value} or an atom, found {size,1,2}"),
    refused({options, 3}, "at [1]: expected a map or keyword list for struct Options, found 3").

a_struct_with_an_elixir_name_is_that_elixir_struct() ->
    Item = #{'__struct__' => 'Elixir.Shop.Item', name => <<"pen">>, price => 3},
    kept([{named, #{items => [Item, Item]}}]),
    refused(
        {named, #{items => [Item, Item#{price := <<"ten">>}]}},
        "at [1].items[1].price: expected an integer that fits u32, found <<\"ten\">>"
    ),
    refused({named, #{items => [#{price => 3}]}}, "at [1].items[0]: expected %Shop.Item{}, found #{price => 3}").

a_keyword_is_written_as_a_keyword_list() ->
    [becomes({keyword, Term}, {keyword, [{size, 3}, {verbose, false}, {label, nil}]}) || Term <- [?OPTIONS, [{size, 3}]]].

a_map_is_a_map_and_is_also_read_from_pairs() ->
    kept([{counts, #{}}, {counts, #{<<"a">> => 1}}, {by_term, #{1 => a, 1.0 => b, self() => #{[] => {}}}}]),
    becomes({counts, [{"a", 1}, {"a", 2}]}, {counts, #{<<"a">> => 1}}),
    becomes({by_term, [a, {b, 1}]}, {by_term, #{a => true, b => 1}}),
    refused({counts, #{<<"a">> => -1}}, "at [1][<<\"a\">>]: expected an integer that fits u64, found -1").

a_variant_is_an_atom_or_a_tagged_tuple() ->
    kept([unit, {nested, unit}, {pair, 1, 2.0}, {named, #{items => []}}]),
    refused({unit, 1}, "expected the atom unit, found {unit,1}"),
    refused({pair, 1}, "expected {pair, _, _}, found {pair,1}"),
    refused(nested, "expected {nested, _}, found nested"),
    [?assertMatch({error, <<"expected one of unit, pair, named, ", _/binary>>}, shape(Term)) || Term <- [other, 1, {}]].

atoms_pids_and_references_are_themselves() ->
    kept([{ids, self(), Ref} || Ref <- [make_ref(), alias()]]),
    kept([{tuple, {Atom, 1}} || Atom <- ['', nil, 'été', list_to_atom(lists:duplicate(255, $☺))]]),
    refused({ids, self, make_ref()}, "at [1]: expected a pid, found self"),
    refused({tuple, {<<"a">>, 1}}, "at [1][0]: expected an atom, found <<\"a\">>").

serdes_untagged_tagged_and_flattened_forms_work_with_text_for_atoms() ->
    Large = binary:copy(<<255>>, 5000),
    kept([{untagged, Term} || Term <- [1, 1 bsl 63, <<"a">>, self(), ?OPTIONS, 1.5, 1 bsl 64, fun() -> Large end]]),
    becomes({untagged, word}, {untagged, <<"word">>}),
    becomes({tagged, #{type => circle, radius => 1}}, {tagged, #{type => <<"circle">>, radius => 1.0}}),
    kept([{tagged, #{type => <<"owned">>, owner => self(), body => Body}} || Body <- [<<"a">>, Large]]),
    Keys = #{<<"id">> => 1, <<"size">> => 3, <<"verbose">> => false, <<"label">> => nil},
    becomes({flattened, #{id => 1, size => 3}}, {flattened, Keys}).

an_error_quotes_only_the_start_of_a_large_term() ->
    {error, Text} = shape({flag, lists:seq(1, 100000)}),
    ?assertMatch(<<"at [1]: expected true or false, found [1,2,3,", _:93/binary, "...">>, Text).

a_call_that_does_not_fit_ends_the_server_with_the_term_and_the_text() ->
    Expected = <<"at [1]: expected a binary, found 7">>,
    ?assertExit({{bad_message, #{got := {from_bytes, 7}, expected := Expected}}, _}, ask({from_bytes, 7})).

error_texts_make_no_atoms() ->
    Fail = fun(N) ->
        Text = integer_to_binary(N),
        {error, _} = shape({options, #{Text => 1, size => Text}}),
        {error, _} = shape({tagged, #{type => Text}}),
        ?assertExit({{bad_message, _}, _}, ask({Text, N}))
    end,
    %% Other processes load modules now and then, but not one for each error.
    Fail(0),
    Before = erlang:system_info(atom_count),
    lists:foreach(Fail, lists:seq(1, 500)),
    ?assert(erlang:system_info(atom_count) - Before < 500).

kept(Terms) -> [becomes(Term, Term) || Term <- Terms].

becomes(Term, Expected) -> ?assertEqual({ok, Expected}, shape(Term)).

refused(Term, Text) -> ?assertEqual({error, unicode:characters_to_binary(Text)}, shape(Term)).

shape(Term) -> ask({shape, Term}).

ask(Request) ->
    {ok, Terms} = subject:start_link(nif, terms, ok, []),
    Reply = call(Terms, Request),
    ok = gen_server:stop(Terms),
    Reply.
