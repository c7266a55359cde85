%% Data as Elixir and Erlang programs send it is read as it was meant, or refused with the place and
%% the cause. The shapes are those of mapping_cases.
-module(everyday_cases).
-placements([nif]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

-import(mapping_cases, [kept/1, becomes/2, refused/2, shape/1]).

-define(OPTIONS, #{size => 3, verbose => false, label => nil}).
-define(IODATA, [<<"a">>, $b, [[<<"c">>], [] | <<"d">>]]).
-define(ISO, calendar => 'Elixir.Calendar.ISO').
-define(DATE, year => 2024, month => 2, day => 29).
-define(TIME, hour => 23, minute => 59, second => 58).

a_json_document_crosses_whole() ->
    Document = #{<<"a">> => nil, <<"b">> => [nil, true, -1, 1 bsl 63, 1.5, <<"nil">>, #{}, []], <<"__struct__">> => <<"Elixir.A">>},
    kept([{json, nil}, {json, Document}, {wrapped, nil, nil, {ok, nil}, nil}, {wrapped, 1, 1, error, [nil]}]),
    becomes({json, #{a => null, nil => [undefined, <<"null">>]}}, {json, #{<<"a">> => nil, <<"nil">> => [nil, <<"null">>]}}),
    through(json, [null], [nil]),
    becomes({json_rest, #{id => 1, a => null}}, {json_rest, #{<<"id">> => 1, <<"a">> => nil}}),
    refused({json, #{a => [1 bsl 64]}}, "at [1].a[0]: expected any valid JSON value, found 18446744073709551616"),
    refused({json, [<<255>>]}, "at [1][0]: expected any valid JSON value, found <<255>>"),
    refused({json, [1 | 2]}, "at [1]: expected a proper list, which ends in [], found 2").

null_is_still_an_atom_or_a_variant_and_never_text() ->
    [through(As, null, null) || As <- [atom, term, command]],
    not_through(text, null, ".value: expected a string, found null").

an_atom_is_never_bytes() ->
    Atoms = [nil, undefined, null, ok, true, word],
    [not_through(binary, Atom, ".value: expected a binary, found " ++ atom_to_list(Atom)) || Atom <- Atoms],
    not_through('maybe', word, ".value: expected a binary, found word"),
    through('maybe', nil, nil),
    refused({read, ok}, "at [1]: expected {ok, _}, found ok"),
    refused({read, error}, "at [1]: expected {error, _}, found error"),
    refused({read, {ok, nil}}, "at [1][1]: expected a binary, found nil"),
    refused({by_binary, #{a => 1}}, "at [1]: the key a does not fit: expected a binary, found a").

a_buffer_gives_back_the_very_term() ->
    random_terms:seed(3),
    Terms = [a, <<"a">>, nil, undefined, "ab", {1, 2}, [a | b], [], {}, #{1 => {[]}}, self(), <<1:1>>, set([1]), #{"k" => 1, a => 2}],
    [through(term, Term, Term) || Term <- Terms],
    not_through(atom, <<"a">>, ".value: expected an atom, found <<\"a\">>"),
    Rest = #{a => {1}, <<"b">> => [2], 3 => nil, {4} => self(), "c" => <<"c">>},
    becomes({term_rest, Rest#{id => 1}}, {term_rest, Rest#{<<"id">> => 1}}),
    {error, Unclear} = shape({buffered, #{as => term, value => {1}, other => [1]}}),
    ?assertNotEqual(nomatch, string:find(Unclear, "cannot tell from another")),
    Same = fun(Term) ->
        case shape({buffered, #{as => term, value => Term}}) of
            {ok, {buffered, #{value := Back}}} -> ?assertEqual(Term, Back), true;
            {error, _} -> false
        end
    end,
    ?assert(length([ok || _ <- lists:seq(1, 300), Same(random_terms:any())]) > 250).

one_of_several_structs_or_tagged_tuples_is_told_apart() ->
    Down = {'DOWN', make_ref(), process, {name, node()}, noproc},
    All = [struct('Placed', #{id => 1}), struct('Cancelled', #{id => 1}), {add, 5}, Down, {'EXIT', self(), normal}, {nodeup, a@b}, {nodedown, a@b}],
    kept([{info, Info} || Info <- [All | All]]),
    [through(info, Info, Info) || Info <- All],
    becomes({info, {nodedown, a@b, [{nodedown_reason, net_tick_timeout}]}}, {info, {nodedown, a@b}}),
    refused({info, [struct('Cancelled', #{id => x})]}, "at [1][0].id: expected an integer that fits u32, found x"),
    not_through(info, {add, x}, ".value[1]: expected an integer that fits i64, found x"),
    ?assertMatch(
        {error, <<"at [1]: expected a variant of Info, found #{id => 1}; as Placed, expected %Placed{}; as Cancelled, ", _/binary>>},
        shape({info, #{id => 1}})
    ).

one_of_keeps_the_depth_limit() ->
    {error, Text} = shape({info, lists:foldl(fun(_, Inner) -> [Inner] end, [], lists:seq(1, 5000))}),
    ?assertNotEqual(nomatch, string:find(Text, "at most 256 levels")).

an_enum_that_is_tagged_by_struct_is_elixir_structs() ->
    Events = [struct('Opened', #{id => 1}), struct('Placed', #{id => 1}), struct('Closed', #{}), struct('Configured', maps:put(id, 1, ?OPTIONS))],
    kept([{event, Event} || Event <- Events]),
    kept([{logged, Event#{body => Body}} || Event <- Events, Body <- [<<"a">>, binary:copy(<<"ab">>, 50000)]]),
    refused({event, struct('Opened', #{id => -1})}, "at [1].id: expected u32, found -1"),
    ?assertMatch({error, <<"at [1].'__struct__': expected one of Elixir.Opened, ", _/binary>>}, shape({event, struct('Other', #{id => 1})})).

text_keys_are_read_from_atoms_and_keyword_lists() ->
    [becomes({counts, Term}, {counts, #{<<"a">> => 1}}) || Term <- [#{a => 1}, [{a, 1}], [{a, 1}, {a, 2}], #{"a" => 1}]],
    through(counts, #{a => 1, true => 2}, #{<<"a">> => 1, <<"true">> => 2}),
    through(by_number, #{1 => 2}, #{1 => 2}),
    becomes({buffered, [{as, term}, {value, {1}}]}, {buffered, #{as => <<"term">>, value => {1}}}),
    becomes({options, [{"size", 3}]}, {options, ?OPTIONS}),
    refused({counts, #{1 => 1}}, "at [1]: the key 1 does not fit: expected a UTF-8 binary or a charlist, found 1").

keys_that_are_one_key_once_read_are_refused() ->
    Same = fun(First, Second) -> "expected distinct keys, found " ++ First ++ " and " ++ Second ++ ", which are read as the same key" end,
    Both = #{a => 1, <<"a">> => 2},
    [refused({Shape, Both}, "at [1]: " ++ Same("a", "<<\"a\">>")) || Shape <- [counts, json]],
    refused({counts, [{a, 1}, {"a", 2}]}, "at [1]: " ++ Same("a", "\"a\"")),
    refused({json_rest, Both#{id => 1}}, "at [1]: " ++ Same("a", "<<\"a\">>")),
    not_through(counts, Both, ".value: " ++ Same("a", "<<\"a\">>")),
    refused({by_binary, #{"a" => 1, <<"a">> => 2}}, "at [1]: " ++ Same("\"a\"", "<<\"a\">>")),
    refused({by_pair, [{{"a", nil}, 1}, {["a", undefined], 2}]}, "at [1]: " ++ Same("{\"a\",nil}", "[\"a\",undefined]")),
    refused({options, #{size => 1, <<"size">> => 2}}, "at [1]: expected the key size once, found it twice"),
    kept([{by_term, Both}, {by_pair, #{{<<"a">>, nil} => 1, {<<"a">>, 0} => 2, {<<>>, 97} => 3}}]).

an_unknown_key_of_any_type_is_ignored_unless_the_struct_denies_it() ->
    Unknown = maps:from_keys([0, 1, -1, 1 bsl 63, 1.5, {a}, [a], [], #{}, self(), <<255>>, nil, true], [a | b]),
    becomes({options, Unknown#{size => 3}}, {options, ?OPTIONS}),
    through(options, Unknown#{size => 3}, ?OPTIONS),
    becomes({event, struct('Opened', Unknown#{id => 1})}, {event, struct('Opened', #{id => 1})}),
    ?assertMatch({ok, {flattened, #{<<"id">> := 1, <<"size">> := 3}}}, shape({flattened, Unknown#{id => 1, size => 3}})),
    refused({user, #{name => "a", 0 => 1}}, "at [1]: the key 0 does not fit: expected only the keys name, age, found another").

a_set_is_read_from_a_map_set_and_from_the_module_sets() ->
    Sets = [set([1, 2]), maps:put(version, 2, set([1, 2])), sets:from_list([1, 2], [{version, 2}])],
    [becomes({set, Set}, {set, [1, 2]}) || Set <- Sets],
    becomes({set, set(lists:seq(1, 100))}, {set, lists:seq(1, 100)}),
    through(set, set([1, 2]), [1, 2]),
    refused({set, set([a])}, "at [1][0]: expected an integer that fits i64, found a"),
    refused({set, #{1 => 2}}, "at [1]: expected a list or a set, found #{1 => 2}"),
    refused({numbers, #{1 => []}}, "at [1]: expected a list or a set, found #{1 => []}").

iodata_is_bytes_and_chardata_is_text() ->
    becomes({binary, ?IODATA}, {binary, <<"abcd">>}),
    becomes({bytes, ?IODATA}, {bytes, "abcd"}),
    through(binary, ?IODATA, <<"abcd">>),
    becomes({text, [$é, <<"☺"/utf8>>, [$☺ | <<"a">>]]}, {text, <<"é☺☺a"/utf8>>}),
    becomes({binary, lists:foldl(fun(_, Inner) -> [Inner] end, "a", lists:seq(1, 100000))}, {binary, <<"a">>}),
    [?assertMatch({error, <<"at [1]: expected a binary or iodata, ", _/binary>>}, shape({binary, Bad})) || Bad <- [[256], [-1], [1 | 2], [a], [{1}], [<<1:1>>]]],
    [?assertMatch({error, _}, shape({text, Bad})) || Bad <- [[<<255>>], [16#D800], [$a | $b], $a, [nil]]],
    not_through(binary, {1, 2}, ".value: expected a binary, found {1,2}").

a_struct_is_read_from_its_record() ->
    becomes({options, {options, 3, false, undefined}}, {options, ?OPTIONS}),
    becomes({user, {strict_user, "ann", 3}}, {user, #{name => <<"ann">>, age => 3}}),
    becomes({info, {move, 1, 2}}, {info, {move, #{x => 1, y => 2}}}),
    becomes({info, {wait, 1}}, {info, {wait, #{seconds => 1}}}),
    refused({user, {strict_user, "ann"}}, "at [1]: expected a record with more fields, found {strict_user,\"ann\"}"),
    refused({user, {strict_user, "a", 3, 4}}, "at [1]: expected 3 elements, found {strict_user,\"a\",3,4}"),
    refused({user, {strict_user, "ann", x}}, "at [1][2]: expected an integer that fits u8, found x"),
    refused({user, {pet, "rex", 3}}, "at [1]: expected a map, a keyword list or the record for struct StrictUser, found {pet,\"rex\",3}").

what_a_buffer_cannot_take_is_refused_with_its_place_or_read_unbuffered() ->
    not_through(text, "ab", ".value: expected a string, found \"ab\""),
    not_through(options, #{size => big}, ".value.size: expected u32, found big"),
    not_through(bytes, [1.5, 1.5], ": expected u8, found floating point `1.5` (in .value[0] or .value[1])"),
    not_through(command, {add, 1}, ".value: expected an atom, found {add,1}"),
    refused({flattened, #{id => 1, size => -3}}, "at [1].size: expected u32, found -3"),
    through(unbuffered, {"é", [{size, 3}], {error, no}}, {<<"é"/utf8>>, ?OPTIONS, {error, no}}),
    not_through(unbuffered, {"é", [{size, x}], ok}, ".value[1].size: expected an integer that fits u32, found x").

dates_and_times_are_elixirs_structs_and_are_also_read_from_erlangs_tuples() ->
    Date = struct('Date', #{?ISO, ?DATE}),
    Time = struct('Time', #{?ISO, ?TIME, microsecond => {120000, 2}}),
    Naive = struct('NaiveDateTime', #{?ISO, ?DATE, ?TIME, microsecond => {0, 0}}),
    Zoned = struct('DateTime', Naive#{time_zone => <<"Europe/Paris">>, zone_abbr => <<"CET">>, utc_offset => 3600, std_offset => 0}),
    kept([{date, Date}, {date, Date#{year := -4}}, {time, Time}, {naive, Naive}, {zoned, Zoned}]),
    through(date, Date, Date),
    becomes({date, {2024, 2, 29}}, {date, Date}),
    becomes({naive, {{2024, 2, 29}, {23, 59, 58}}}, {naive, Naive}),
    refused({date, {2100, 2, 29}}, "at [1]: expected a Date that exists, found {2100,2,29}"),
    refused({time, {24, 0, 0}}, "at [1]: expected a Time that exists, found {24,0,0}"),
    refused({date, Date#{calendar := other}}, "at [1].calendar: expected Calendar.ISO, found other"),
    refused({date, Date#{day := nil}}, "at [1].day: expected an integer that fits u8, found nil"),
    ?assertMatch({error, <<"at [1]: expected %NaiveDateTime{}, ", _/binary>>}, shape({naive, Zoned})).

struct(Name, Fields) -> Fields#{'__struct__' => list_to_atom("Elixir." ++ atom_to_list(Name))}.

set(Members) -> struct('MapSet', #{map => maps:from_keys(Members, [])}).

%% The value goes through serde's buffer, as a field of an internally tagged enum.
through(As, Value, Expected) ->
    becomes({buffered, #{as => As, value => Value}}, {buffered, #{as => atom_to_binary(As), value => Expected}}).

not_through(As, Value, Text) -> refused({buffered, #{as => As, value => Value}}, "at [1]" ++ Text).
