%% @private
%% The parts that an error's sentence is made of.
-module(erl_bridge_text).

-export([text/2, term/1, term/2, name/1, function/3, place/1, chardata/1, join/1, suggest/2]).
-export([is_elixir/0, elixir/3]).

-spec text(io:format(), [term()]) -> string().
text(Format, Arguments) -> lists:flatten(io_lib:format(Format, Arguments)).

%% Whether the project is in Elixir, and so reads terms in that syntax.
-spec is_elixir() -> boolean().
is_elixir() -> is_pid(whereis(elixir_sup)).

%% Calls a function of Elixir's that returns text. An Erlang project's tools must not look for it.
-spec elixir(module(), atom(), [term()]) -> string().
elixir(Module, Function, Arguments) -> chardata(apply(Module, Function, Arguments)).

%% In the project's language, on one line, and cut short if it is long.
-spec term(term()) -> string().
term(Term) -> term(Term, 400).

-spec term(term(), Characters :: pos_integer()) -> string().
term(Term, Characters) ->
    case is_elixir() of
        true -> elixir('Elixir.Kernel', inspect, [Term, [{limit, Characters div 20}, {printable_limit, Characters}]]);
        false -> lists:flatten(io_lib:format("~0tp", [Term], [{chars_limit, Characters}]))
    end.

%% The name of an option, a placement or an export, which reads the same in both languages.
-spec name(term()) -> string().
name(Atom) when is_atom(Atom) -> text("~tp", [Atom]);
name(Other) -> term(Other).

-spec function(module(), atom(), Arity :: non_neg_integer()) -> string().
function(Module, Function, Arity) ->
    case is_elixir() andalso Arity =< 255 of
        true -> elixir('Elixir.Exception', format_mfa, [Module, Function, Arity]);
        false -> text("~tp:~tp/~b", [Module, Function, Arity])
    end.

%% Where a panic with this stack trace happened, if that is known.
-spec place(term()) -> string().
place([{_, _, _, [{file, File}, {line, Line}]} | _]) -> text(" at ~ts:~ts", [chardata(File), term(Line)]);
place(_) -> "".

-spec join([term()]) -> string().
join([]) -> "none";
join([Only]) -> name(Only);
join([One, Other]) -> name(One) ++ " and " ++ name(Other);
join([First | Rest]) -> name(First) ++ ", " ++ join(Rest).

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
