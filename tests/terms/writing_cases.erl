%% Whatever a Rust value writes, the VM takes it, or Rust has refused it first.
%% tests/probe/src/terms/model.rs makes the calls to serde that a model names.
-module(writing_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

-import(random_terms, [pick/1]).

-define(NEGATIVE_ZERO, (1 bsl 63)).

random_values_of_serdes_model_arrive_as_the_mapping_says_or_are_refused_in_rust() ->
    random_terms:seed(12),
    {ok, Terms} = subject:start_link(terms, ok),
    Outcomes = [check(Terms, model(3)) || _ <- lists:seq(1, 1500)],
    {Written, Refused} = lists:partition(fun(Outcome) -> Outcome =:= written end, Outcomes),
    ?assert(length(Written) > 500),
    ?assert(length(Refused) > 100).

a_key_that_comes_twice_is_named_and_the_server_goes_on() ->
    {ok, Terms} = subject:start_link(terms, ok),
    Twice = [{"type", unit}, {"size", unit}, {"type", none}],
    Zeros = [{{tuple_struct, [{float, Bits}]}, unit} || Bits <- [0, ?NEGATIVE_ZERO]],
    [
        ?assertEqual({error, <<"the map has the key ", Key/binary, " twice">>}, call(Terms, {write, Model}))
     || {Key, Model} <- [
            {<<"type">>, {struct, 'Plain', Twice}},
            {<<"t">>, {struct, 'Plain', [{[Letter], unit} || Letter <- lists:seq($a, $z) ++ "t"]}},
            {<<"type">>, {struct_variant, "tag", Twice}},
            {<<"'__struct__'">>, {struct, 'Elixir.Named', [{"__struct__", unit}]}},
            {<<"{-0.0}">>, {map, Zeros}}
        ]
    ].

a_tuple_that_is_larger_than_the_vms_is_refused() ->
    {ok, Terms} = subject:start_link(terms, ok),
    ?assertMatch({error, <<"a binary or collection holds at most", _/binary>>}, call(Terms, {write, {tuple, 1 bsl 24, []}})).

check(Terms, Model) ->
    Reply = call(Terms, {write, Model}),
    try term(Model) of
        Term ->
            ?assertEqual({Model, {ok, Term}}, {Model, Reply}),
            written
    catch
        throw:refused ->
            ?assertMatch({_, {error, _}}, {Model, Reply}),
            refused
    end.

%% Names and leaves are drawn from few values, so that keys often meet.
model(0) ->
    pick([
        {bool, true}, {signed, pick([0, 97, -1, 1 bsl 31, -1 bsl 127])}, {unsigned, pick([0, 97, (1 bsl 128) - 1])},
        {float, pick([0, 0, ?NEGATIVE_ZERO, 1, 16#3FF8 bsl 48, 16#7FF bsl 52])}, {char, pick([$a, 16#10FFFF])},
        {str, pick([<<>>, <<"a">>])}, {bytes, pick([<<"a">>, <<255>>, binary:copy(<<"a">>, 5000)])},
        {term, pick([a, "a", self(), #{a => 97}, 1 bsl 200])}, none, unit, {unit_struct, name(rare)}, {unit_variant, name(rare)}
    ]);
model(Depth) ->
    Child = fun() -> model(rand:uniform(Depth) - 1) end,
    Children = [Child() || _ <- lists:seq(1, pick([0, 1, 2, 3]))],
    case rand:uniform(13) of
        1 -> {some, Child()};
        2 -> {newtype_struct, Child()};
        3 -> {newtype_variant, name(rare), Child()};
        4 -> {seq, Children};
        5 -> {careless_seq, Children};
        6 -> {tuple, pick([2 | lists:duplicate(5, length(Children))]), Children};
        7 -> {tuple_struct, Children};
        8 -> {tuple_variant, name(rare), Children};
        9 -> {struct, pick(['Plain', 'Elixir.Named']), [{name(rare), Value} || Value <- Children]};
        10 -> {struct_variant, name(rare), [{name(rare), Value} || Value <- Children]};
        %% Beyond 32 keys, the VM builds another kind of map.
        11 -> {map, [{Key, unit} || Key <- Children ++ [{signed, N} || N <- lists:seq(65, 100)]]};
        _ -> {pick([backward_map | lists:duplicate(9, map)]), [{Key, Child()} || Key <- Children]}
    end.

name(rare) ->
    case rand:uniform(30) of
        1 -> lists:duplicate(256, $a);
        2 -> lists:duplicate(255, $☺);
        _ -> pick(["a", "b", "ok", "nil", "true", "", "é", "__struct__"])
    end.

%% The term that docs/terms.md gives for a model.
term({float, Bits}) ->
    case <<Bits:64>> of
        <<Float/float>> -> Float;
        _ -> throw(refused)
    end;
term({Leaf, Value}) when Leaf =:= bool; Leaf =:= signed; Leaf =:= unsigned; Leaf =:= char -> Value;
term({Leaf, Value}) when Leaf =:= str; Leaf =:= bytes; Leaf =:= term -> Value;
term(none) -> nil;
term(unit) -> ok;
term({Wrapper, Model}) when Wrapper =:= some; Wrapper =:= newtype_struct -> term(Model);
term({Unit, Name}) when Unit =:= unit_struct; Unit =:= unit_variant -> atom(Name);
term({newtype_variant, Tag, Model}) -> {atom(Tag), term(Model)};
term({Seq, Models}) when Seq =:= seq; Seq =:= careless_seq -> [term(Model) || Model <- Models];
term({tuple, 0, []}) -> [];
term({tuple, Length, Models}) when Length =:= length(Models) -> term({tuple_struct, Models});
term({tuple, _, _}) -> throw(refused);
term({tuple_struct, Models}) -> list_to_tuple(term({seq, Models}));
term({tuple_variant, Tag, Models}) -> list_to_tuple([atom(Tag) | term({seq, Models})]);
term({map, Pairs}) -> map([{term(Key), term(Value)} || {Key, Value} <- Pairs]);
term({backward_map, []}) -> #{};
term({backward_map, _}) -> throw(refused);
term({struct, 'Plain', Fields}) -> map([{atom(Name), term(Value)} || {Name, Value} <- Fields]);
term({struct, Module, Fields}) -> term({struct, 'Plain', [{"__struct__", {term, Module}} | Fields]});
term({struct_variant, Tag, Fields}) -> {atom(Tag), term({struct, 'Plain', Fields})}.

atom(Name) when length(Name) > 255 -> throw(refused);
atom(Name) -> list_to_atom(Name).

map(Pairs) ->
    case map_size(maps:from_keys([unsigned(Key) || {Key, _} <- Pairs], [])) =:= length(Pairs) of
        true -> maps:from_list(Pairs);
        false -> throw(refused)
    end.

%% Before OTP 27 the two zeros are one key, so Rust writes them to no release.
unsigned(Zero) when is_float(Zero), Zero == 0 -> 0.0;
unsigned(List) when is_list(List) -> [unsigned(Element) || Element <- List];
unsigned(Tuple) when is_tuple(Tuple) -> list_to_tuple(unsigned(tuple_to_list(Tuple)));
unsigned(Map) when is_map(Map) -> maps:from_list(unsigned(maps:to_list(Map)));
unsigned(Other) -> Other.
