%% @private
%% Finds the terms that a NIF library reads as they are, which is several times faster than encoding
%% them. Those are small, apart from large binaries, so that the NIF call is short. They have no pid,
%% port or reference, whose encoding depends on the VM's name, and no map, which the VM encodes faster
%% than a NIF can read it.
-module(erl_bridge_plain).

-export([check/1, aligned/1]).

-define(PIECES, 24).
%% A larger binary is shared and not copied.
-define(LARGE, 4096).

%% `large' is a plain term that must be {@link aligned/1} first.
-spec check(term()) -> small | large | not_plain.
check(Term) ->
    case left(Term, 2 * ?PIECES) of
        Left when Left < 0 -> not_plain;
        Left when Left band 1 =:= 0 -> small;
        _ -> large
    end.

%% Each piece takes two, and a large binary sets the lowest bit. Every 64 bytes are a piece.
%% The bounds of an integer are small ones themselves, which the VM compares in place.
left({Tag, Value}, Left) when is_atom(Tag), Left >= 0 -> left(Value, Left - 4);
left(Atom, Left) when is_atom(Atom) -> Left - 2;
left(Integer, Left) when is_integer(Integer), Integer > -(1 bsl 58), Integer < 1 bsl 58 -> Left - 2;
left(_, Left) when Left < 0 -> Left;
left({A, B}, Left) -> left(B, left(A, Left - 2));
left({A, B, C}, Left) -> left(C, left(B, left(A, Left - 2)));
left([Head | Tail], Left) -> left(Tail, left(Head, Left - 2));
left([], Left) -> Left - 2;
left(Binary, Left) when is_binary(Binary), byte_size(Binary) > ?LARGE -> (Left - 8) bor 1;
left(Binary, Left) when is_binary(Binary) -> Left - 2 - 2 * (byte_size(Binary) div 64);
left(Float, Left) when is_float(Float) -> Left - 2;
left(Tuple, Left) when tuple_size(Tuple) < ?PIECES -> left(tuple_to_list(Tuple), Left);
left(_, _) -> -1.

%% A NIF would copy a binary that starts within a byte, and could not yield meanwhile.
%% `iolist_to_binary' does yield, and returns any other as it is.
-spec aligned(term()) -> term().
aligned(Binary) when is_binary(Binary) -> iolist_to_binary([Binary]);
aligned({A, B}) -> {aligned(A), aligned(B)};
aligned([Head | Tail]) -> [aligned(Head) | aligned(Tail)];
aligned(Tuple) when is_tuple(Tuple) -> list_to_tuple(aligned(tuple_to_list(Tuple)));
aligned(Other) -> Other.
