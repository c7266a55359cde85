%% In the VM, typed values are read from its own terms and made as its own terms. The same server in a port
%% program, which has only the external format, says what the outcome must be.
-module(direct_cases).
-placements([inline, nif]).
-export([
    terms_near_the_usual_forms_have_the_same_outcome_as_when_they_are_encoded/0,
    an_inline_server_reads_the_usual_forms_where_they_are/0,
    random_values_of_serdes_model_are_made_as_they_are_encoded/0,
    a_field_that_comes_twice_is_named/0,
    a_large_map_with_a_key_that_comes_twice_is_refused/0,
    a_repeated_key_of_any_kind_is_named_as_when_it_is_encoded/0,
    a_reply_holds_a_map_of_any_size_anywhere/0,
    a_reply_that_no_scheduler_has_time_to_copy_arrives_in_its_turn/0,
    the_deepest_value_is_the_same_either_way/0,
    replies_and_messages_keep_their_order_whichever_way_each_goes/0,
    a_request_that_waits_is_whole_after_the_proxys_heap_has_moved/0
]).
-include("contract.hrl").

-import(random_terms, [pick/1]).

-define(OPTIONS, options(#{})).
-define(ITEM, item(#{})).

terms_near_the_usual_forms_have_the_same_outcome_as_when_they_are_encoded() ->
    random_terms:seed(15),
    Encoded = start(port),
    Outcomes = [compare(Encoded, change(pick(usual() ++ unusual()), rand:uniform(3))) || _ <- lists:seq(1, 4000)],
    ?assert(length([Read || {ok, _} = Read <- Outcomes]) > 1000),
    ?assert(length([Refused || {error, _} = Refused <- Outcomes]) > 1000).

an_inline_server_reads_the_usual_forms_where_they_are() ->
    Encoded = start(port),
    IsInline = subject:placement() =:= inline,
    %% The pairs of a large map come in no set order, so no error that quotes them is compared.
    Usual = [{counts, maps:from_list([{integer_to_binary(N), N} || N <- lists:seq(1, 40)])} | usual()],
    [?assertMatch({_, {ok, {IsInline, _}}}, {Shape, call(start(), {shape, #{}, Shape})}) || Shape <- Usual],
    [?assertMatch({_, {ok, _}}, {Shape, compare(Encoded, Shape)}) || Shape <- Usual ++ unusual()].

random_values_of_serdes_model_are_made_as_they_are_encoded() ->
    random_terms:seed(16),
    {ok, Encoded} = subject:start_link(port, terms, ok, []),
    Write = fun(_, Direct) ->
        Model = {tuple_struct, [writing_cases:model(3)]},
        case {call(Encoded, {write, Model}), catch call(Direct, {write, Model})} of
            {{error, _}, {'EXIT', {{rust_error, [<<"the reply cannot be encoded">>, _]}, _}}} -> start();
            {Expected, Made} -> ?assertEqual({Model, Expected}, {Model, Made}), Direct
        end
    end,
    lists:foldl(Write, start(), lists:seq(1, 1000)).

a_field_that_comes_twice_is_named() ->
    Twice = {struct, 'Plain', [{"type", unit}, {"size", unit}, {"type", none}]},
    ?assertExit({{rust_error, [_, <<"the map has the key type twice">>]}, _}, call(start(), {write, Twice})).

a_large_map_with_a_key_that_comes_twice_is_refused() ->
    Numbered = [{integer_to_list(N), unit} || N <- lists:seq(1, 40)],
    ?assertExit({{rust_error, [_, <<"the map has the key '7' twice">>]}, _}, call(start(), {write, {struct, 'Plain', [{"7", unit} | Numbered]}})),
    ?assertExit({{rust_error, _}, _}, call(start(), {write, {map, lists:duplicate(40, {{term, self()}, unit})}})),
    Many = [{integer_to_list(N), unit} || N <- lists:seq(1, 200)],
    ?assertExit({{rust_error, [_, <<"the map has the key '7' twice">>]}, _}, call(start(), {write, {struct, 'Plain', [{"7", unit} | Many]}})).

a_repeated_key_of_any_kind_is_named_as_when_it_is_encoded() ->
    {ok, Encoded} = subject:start_link(port, terms, ok, []),
    Check = fun(Keys, Others) ->
        Model = {map, [{{term, Key}, unit} || Key <- Keys ++ lists:seq(1, Others)]},
        {error, Text} = call(Encoded, {write, Model}),
        ?assertExit({{rust_error, [_, Text]}, _}, call(start(), {write, Model}))
    end,
    NegativeZero = binary_to_term(<<131, 70, 128, 0:56>>),
    [Check(Keys, Others) || Keys <- [[a, a], [0, 0], [<<"a">>, <<"a">>], [{0.0}, {NegativeZero}]], Others <- [0, 40, 200]].

%% OTP 25 crashes if a thread that is no scheduler makes a map of more than 128 keys in one step.
a_reply_holds_a_map_of_any_size_anywhere() ->
    Deep = fun(Term) -> lists:foldl(fun(_, Inner) -> {Inner} end, Term, lists:seq(1, 70)) end,
    Check = fun(Size) ->
        Map = maps:from_list([{N, N rem 7} || N <- lists:seq(1, Size)]),
        Server = start(),
        Counts = {counts, maps:from_list([{integer_to_binary(N), 1} || N <- lists:seq(1, Size)])},
        Within = [Map, Deep(Map), fun() -> Map end],
        [?assertEqual({ok, Shape}, call(Server, {'after', 0, Shape})) || Shape <- [Counts | [{by_term, #{key => Term}} || Term <- Within]]]
    end,
    lists:foreach(Check, [33, 128, 129, 200, 10000]).

%% It is sent whole if it is alone, and else it is encoded, unless it has a pid.
a_reply_that_no_scheduler_has_time_to_copy_arrives_in_its_turn() ->
    Server = start(),
    Numbers = lists:seq(1, 70000),
    [
        ?assertEqual({{ok, Shape}, lists:seq(1, Count)}, {call(Server, {'after', Count, Shape}), numbers()})
     || Shape <- [{numbers, Numbers}, {by_term, #{self() => Numbers}}], Count <- [0, 2]
    ].

numbers() -> receive N when is_integer(N) -> [N | numbers()] after 0 -> [] end.

the_deepest_value_is_the_same_either_way() ->
    Encoded = start(port),
    Nested = fun(Depth) -> lists:foldl(fun(_, Shape) -> {nested, Shape} end, {numbers, [1000]}, lists:seq(1, Depth)) end,
    ?assertMatch({ok, _}, compare(Encoded, Nested(240))),
    ?assertMatch({error, _}, compare(Encoded, Nested(256))).

%% A lone reply is sent by its worker, and the others are fetched, as terms or in a batch.
replies_and_messages_keep_their_order_whichever_way_each_goes() ->
    random_terms:seed(17),
    Server = start(),
    Shapes = [unit, {numbers, [1000]}, {named, #{items => lists:duplicate(30, ?ITEM)}}, {ids, self(), make_ref()}],
    Round = fun() ->
        Calls = [{make_ref(), pick([0, 0, 0, 1, 2]), pick(Shapes)} || _ <- lists:seq(1, pick([1, 1, 2, 5, 80]))],
        [begin Server ! {'$gen_call', {self(), Tag}, {'after', Count, Shape}}, pause() end || {Tag, Count, Shape} <- Calls],
        Expected = lists:append([lists:seq(1, Count) ++ [{Tag, {ok, Shape}}] || {Tag, Count, Shape} <- Calls]),
        ?assertEqual(Expected, [next() || _ <- Expected])
    end,
    [Round() || _ <- lists:seq(1, 200)].

a_request_that_waits_is_whole_after_the_proxys_heap_has_moved() ->
    Server = start(),
    Shapes = [{named, #{items => [item(#{price => N})]}} || N <- lists:seq(1, 20)] ++ [{ids, self(), make_ref()}],
    ok = sys:suspend(Server),
    Requests = [gen_server:send_request(Server, {shape, #{}, Shape}) || Shape <- Shapes],
    methods:queued(Server, length(Shapes)),
    true = erlang:garbage_collect(Server),
    ok = sys:resume(Server),
    ?assertEqual([{reply, {ok, {false, Shape}}} || Shape <- Shapes], [gen_server:wait_response(Request, 5000) || Request <- Requests]).

options(More) -> More#{size => 3, verbose => false, label => <<"l">>}.

item(More) -> maps:merge(#{'__struct__' => 'Elixir.Shop.Item', name => <<"tea">>, price => 4}, More).

start() -> start(subject:placement()).

start(Placement) ->
    {ok, Server} = subject:start_link(Placement, direct_terms, ok, []),
    Server.

pause() -> lists:seq(1, pick([1, 1000, 10000])).

%% The map keeps the request from being small enough to be encoded at once. Each has a new server, since
%% without optimisation a few callbacks can be slow enough to cost one its place inline.
compare(Encoded, Shape) ->
    Ask = fun(Server) ->
        case call(Server, {shape, #{}, Shape}) of
            {ok, {_InVm, Value}} -> {ok, Value};
            {error, Text} -> {error, Text}
        end
    end,
    Outcome = Ask(Encoded),
    Fresh = start(),
    ?assertEqual({Shape, Outcome}, {Shape, Ask(Fresh)}),
    unlink(Fresh),
    exit(Fresh, kill),
    Outcome.

%% Puts another term in one place, so many times less one.
change(Term, 1) -> Term;
change({Tag, Value}, Times) -> change({Tag, pick([random_terms:near(Value), random_terms:near(Value), other(Value)])}, Times - 1);
change(Term, Times) -> change(random_terms:near(Term), Times - 1).

other(Map) when map_size(Map) > 0 ->
    {Key, Value} = pick(maps:to_list(Map)),
    pick([Map#{Key := other(Value)}, maps:remove(Key, Map), Map#{leaf() => Value}, maps:to_list(Map)]);
other([Head | Tail]) ->
    pick([[other(Head) | Tail], [Head, leaf() | Tail], [Head | leaf()]]);
other({First, Second}) ->
    pick([{First, other(Second)}, {other(First), Second}, {First, Second, leaf()}, First]);
other(_) ->
    leaf().

leaf() ->
    pick([
        nil, undefined, ok, true, size, name, '__struct__', 'été', <<"size">>, <<"a">>, <<255>>, <<1:3>>, "a", [], {}, #{},
        0, -1, 255, 256, 16#D800, 1 bsl 31, 1 bsl 63, 1 bsl 64, -1 bsl 64, 1.0, 1.0e300, self(), fun lists:sort/1
    ]).

usual() ->
    <<_:3, Unaligned:5000/binary, _/bits>> = binary:copy(<<1, 2, 3>>, 2000),
    [
        {binary, Unaligned}, {binary, binary_part(Unaligned, 0, 100)}, {binary, <<>>},
        unit, {pair, -1, 0.5}, {pair, 1, 2}, {named, #{items => [?ITEM, item(#{extra => self()})]}}, {options, ?OPTIONS},
        {options, #{size => 1, label => undefined}}, {options, #{<<"size">> => 1}}, {keyword, ?OPTIONS}, {outcome, {error, why}},
        {value, {ok, 1}}, {value, {error, <<"é"/utf8>>}}, {'maybe', nil}, {'maybe', 1}, {text, <<>>}, {bytes, [0, 255]},
        {bytes, <<0, 255>>}, {binary, <<1>>}, {binary, binary:copy(<<1>>, 5000)}, {binary, [<<1>>, 2]}, {big, 1 bsl 200},
        {wide, -1, 1}, {counts, #{<<"a">> => 1, <<"b">> => 2}}, {counts, #{a => 1, nil => 2}}, {counts, #{}},
        {by_term, #{1 => {a, [1.5]}, 1.0 => #{}}},
        {flag, true}, {byte, 255}, {letter, $☺}, {single, 0.25}, {numbers, [1, 1000]}, {numbers, []}, {set, [3, 1, 3]},
        {tuple, {'été', 1}}, {array, {1, 2, 3, 4}}, {nothing, nil}, {marker, marker}, {point, {1, 2}}, {meters, 1.5},
        {nested, {nested, {byte, 1}}}, {read, {ok, <<1>>}}, {info, {add, 1}}, {info, [{move, #{x => 1, y => 2}}, null]},
        {user, #{name => <<"a">>, '__struct__' => 'Elixir.User'}}, {by_binary, #{<<1>> => 1, <<2>> => 2}}, {date, {2024, 2, 29}}
    ].

unusual() ->
    [
        {options, [{size, 1}, verbose]}, {options, {options, 1, true, nil}}, {outcome, ok}, {text, "é☺"}, {bytes, [<<1>>, 2]},
        {wide, -1 bsl 127, 1 bsl 127}, {ids, self(), make_ref()}, {counts, #{a => 1, <<"b">> => 2}}, {counts, [{a, 1}]},
        {tuple, [a, 1]}, {array, <<1, 2, 3, 4>>}, {empty, []}, {untagged, ?OPTIONS}, {tagged, #{type => circle, radius => 1}},
        {flattened, options(#{id => 1})}, {json, #{<<"a">> => [nil, 1.5]}}, {wrapped, nil, nil, {ok, nil}, nil},
        {event, options(#{'__struct__' => 'Elixir.Configured', id => 1})}, {by_pair, #{{<<"a">>, nil} => 1}},
        {logged, #{body => binary:copy(<<1>>, 5000), '__struct__' => 'Elixir.Opened', id => 1}}
    ].
