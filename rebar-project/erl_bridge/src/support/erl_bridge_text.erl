%% @private
%% The parts that an error's sentence is made of.
-module(erl_bridge_text).

-export([text/2, term/1, chardata/1, join/1, suggest/2]).

-spec text(io:format(), [term()]) -> string().
text(Format, Arguments) -> lists:flatten(io_lib:format(Format, Arguments)).

%% On one line, and cut short if it is long.
-spec term(term()) -> string().
term(Term) -> lists:flatten(io_lib:format("~0tp", [Term], [{chars_limit, 400}])).

-spec join([term()]) -> string().
join([]) -> "none";
join([Only]) -> term(Only);
join([One, Other]) -> term(One) ++ " and " ++ term(Other);
join([First | Rest]) -> term(First) ++ ", " ++ join(Rest).

%% A question that names the nearest of the known atoms, or nothing if none is alike.
-spec suggest(term(), [term()]) -> string().
suggest(Name, Known) when is_atom(Name) ->
    Given = atom_to_list(Name),
    case lists:sort([{distance(Given, atom_to_list(Atom)), Atom} || Atom <- Known, is_atom(Atom)]) of
        [{Edits, Nearest} | _] when Edits > 0, 3 * Edits =< 2 * length(Given) -> text(" Did you mean ~tp?", [Nearest]);
        _ -> ""
    end;
suggest(_, _) ->
    "".

%% Levenshtein's, one row of its table at a time.
distance(From, To) ->
    Next = fun(Char, [Corner | _] = Above) -> row(Char, To, Above, Corner + 1) end,
    lists:last(lists:foldl(Next, lists:seq(0, length(To)), From)).

row(_, [], _, Left) ->
    [Left];
row(Char, [Other | To], [Diagonal | [Up | _] = Above], Left) ->
    Change = if Char =:= Other -> 0; true -> 1 end,
    [Left | row(Char, To, Above, min(Diagonal + Change, min(Up, Left) + 1))].

%% Text as it is, and anything else as a term.
-spec chardata(term()) -> string().
chardata(Text) ->
    try unicode:characters_to_list(Text) of
        List when is_list(List) -> List;
        _ -> term(Text)
    catch
        error:badarg -> term(Text)
    end.
