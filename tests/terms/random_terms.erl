%% Random terms of every kind, from the calling process's `rand' seed. They favour the sizes at
%% which the external format changes its tag.
-module(random_terms).
-export([seed/1, any/0, data/0, near/1, spelling/1, pick/1]).

seed(Seed) -> rand:seed(exsss, Seed).

any() -> term(3, [fun id/0, fun function/0, fun large/0 | leaves()]).

%% No pid, port, reference or fun.
data() -> term(3, leaves()).

leaves() -> [fun integer/0, fun float/0, fun atom/0, fun bits/0, fun text/0].

term(0, Leaves) ->
    (pick(Leaves))();
term(Depth, Leaves) ->
    Child = fun() -> term(rand:uniform(Depth) - 1, Leaves) end,
    Some = fun(Sizes) -> [Child() || _ <- lists:seq(1, pick(Sizes))] end,
    Wide = [Size || Depth =:= 1, rand:uniform(8) =:= 1, Size <- [32, 33, 255, 256]],
    case rand:uniform(6) of
        1 -> Some([0, 1, 2, 5 | Wide]);
        2 -> Some([1, 3]) ++ Child();
        3 -> list_to_tuple(Some([0, 1, 2, 5 | Wide]));
        4 -> maps:from_list([{Key, Child()} || Key <- Some([0, 1, 2, 5 | Wide])]);
        5 -> closed(Child(), lists:member(fun function/0, Leaves));
        6 -> Child()
    end.

closed(Term, true) -> fun() -> Term end;
closed(Term, false) -> {Term}.

integer() -> pick([1, -1]) * ((1 bsl pick([0, 7, 8, 27, 31, 32, 59, 63, 64, 127, 128, 2040])) + rand:uniform(3) - 2).

%% No `-0.0', which is `0.0' to OTP 25 and 26 alone.
float() -> pick([0.0, 1.0, 5.0e-324, 1.7976931348623157e308, rand:normal() * math:pow(10, rand:uniform(60) - 30)]).

atom() ->
    pick([ok, nil, true, '', 'Elixir.Shop', 'été', '☺', 'and', 'it\'s\n', list_to_atom(lists:duplicate(255, pick("aé☺")))]).

bits() ->
    Size = pick([0, 1, 7, 8, 9, 64 * 8, 65 * 8, 65 * 8 + 3]),
    <<Bits:Size/bits, _/bits>> = rand:bytes(66),
    pick([Bits, Bits, <<"text \"é\"\\"/utf8>>, <<"$erl_bridge", (rand:uniform(2) - 1):32>>]).

text() -> [pick([0, $a, $", $\\, $\n, 255, pick([$b, 256])]) || _ <- lists:seq(1, rand:uniform(5))].

%% Sizes around the one from which a binary is held by reference, and slices that are not aligned.
large() ->
    {Skip, Size} = {pick([0, 0, 8, 3]), pick([4095 * 8, 4096 * 8, 4096 * 8 + 1, 70000 * 8])},
    <<_:Skip, Bits:Size/bits, _/bits>> = binary:copy(rand:bytes(100), 701),
    Bits.

id() ->
    Alias = alias([reply]),
    %% OTP 25 hashes only the first word, and crashes on a large map whose keys hash alike.
    Word = rand:uniform(2) - 1,
    Foreign = <<119, 3, "a@b">>,
    pick([
        self(), make_ref(), Alias, hd(erlang:ports()),
        binary_to_term(<<131, 88, Foreign/binary, (rand:uniform(9)):32, 1:32, 7:32>>),
        binary_to_term(<<131, 90, 5:16, Foreign/binary, 7:32, Word:32, 0:64, 1:32, Word:32>>),
        binary_to_term(<<131, 120, Foreign/binary, (1 bsl 40):64, 7:32>>)
    ]).

function() -> pick([fun lists:sort/1, fun 'été':'☺'/0, fun leaves/0]).

%% A term that differs from this one in one place, or sometimes not at all.
near([Head | Tail]) ->
    pick([[near(Head) | Tail], [Head | near(Tail)], [Head | Tail]]);
near(Tuple) when tuple_size(Tuple) > 0 ->
    At = rand:uniform(tuple_size(Tuple)),
    pick([setelement(At, Tuple, near(element(At, Tuple))), tuple_to_list(Tuple)]);
near(Map) when map_size(Map) > 0 ->
    {Key, Value} = pick(maps:to_list(Map)),
    pick([Map#{Key := near(Value)}, (maps:remove(Key, Map))#{near(Key) => Value}]);
near(Integer) when is_integer(Integer), abs(Integer) < 1 bsl 100 ->
    pick([Integer + 1, -Integer, erlang:float(Integer)]);
near(Atom) when is_atom(Atom) ->
    pick([atom(), atom_to_binary(Atom)]);
near(<<First:1, Rest/bits>>) ->
    pick([<<(1 - First):1, Rest/bits>>, <<First:1, Rest/bits, 0:1>>]);
near(Other) ->
    pick([Other, [], {}, #{}, <<>>]).

%% An encoding of the term in one of the many spellings that `binary_to_term' takes.
spelling(Term) -> iolist_to_binary([131, spell(Term)]).

spell([Head | Tail] = List) ->
    either(List, fun() -> [<<108, 1:32>>, spell(Head), spell(Tail)] end);
spell(Tuple) when is_tuple(Tuple) ->
    either(Tuple, fun() -> [<<105, (tuple_size(Tuple)):32>> | [spell(Element) || Element <- tuple_to_list(Tuple)]] end);
spell(Map) when is_map(Map) ->
    Shuffled = [Pair || {_, Pair} <- lists:sort([{rand:uniform(), Pair} || Pair <- maps:to_list(Map)])],
    [<<116, (map_size(Map)):32>> | [[spell(Key), spell(Value)] || {Key, Value} <- Shuffled]];
spell(Integer) when is_integer(Integer), Integer >= 0 ->
    Digits = binary:encode_unsigned(Integer, little),
    either(Integer, fun() -> <<111, (byte_size(Digits)):32, 0, Digits/binary>> end);
spell(Other) ->
    stock(Other).

either(Term, Unusual) ->
    case rand:uniform(3) of
        1 -> stock(Term);
        _ -> Unusual()
    end.

stock(Term) ->
    <<131, Encoded/binary>> = term_to_binary(Term, [{minor_version, rand:uniform(3) - 1}]),
    Encoded.

pick(Choices) -> lists:nth(rand:uniform(length(Choices)), Choices).
