%% @private
%% Turns frames into bytes and back, for a NIF library or a port program.
%%
%% An encoded pid, port or reference holds the node's name and creation, and `net_kernel:start' and
%% `stop' change those. So a host keeps seeing the identity that the VM had when the host started.
%% While the VM has another, local identifiers are rewritten on the way in and out.
-module(erl_bridge_codec).

-export([identity/0, encode/2, decode/2]).
-export_type([identity/0]).

-type identity() :: {node(), Creation :: non_neg_integer()}.

-spec identity() -> identity().
identity() -> {node(), erlang:system_info(creation)}.

-spec encode(term(), Seen :: identity()) -> binary().
encode(Term, Seen) ->
    Now = identity(),
    Bytes = term_to_binary(rewrite(Term, Now, Seen)),
    case identity() of
        Now -> Bytes;
        _ -> encode(Term, Seen)
    end.

-spec decode(binary(), Seen :: identity()) -> term().
decode(Bytes, Seen) ->
    Now = identity(),
    Term = rewrite(binary_to_term(Bytes), Seen, Now),
    case identity() of
        Now -> Term;
        _ -> decode(Bytes, Seen)
    end.

rewrite(Term, Same, Same) -> Term;
rewrite(Term, From, To) -> walk(Term, From, To).

walk([Head | Tail], From, To) ->
    [walk(Head, From, To) | walk(Tail, From, To)];
walk(Tuple, From, To) when is_tuple(Tuple) ->
    list_to_tuple(walk(tuple_to_list(Tuple), From, To));
walk(Map, From, To) when is_map(Map) ->
    maps:from_list(walk(maps:to_list(Map), From, To));
walk(Id, {Node, _} = From, To) when node(Id) =:= Node ->
    move(Id, term_to_binary(Id, [{minor_version, 2}]), From, To);
walk(Other, _, _) ->
    Other.

%% A reference has its creation before its numbers; a pid or a port has it after them.
move(Id, <<131, Tag, Encoded/binary>>, {Old, OldCreation}, {New, NewCreation}) ->
    {OldName, NewName} = {atom(Old), atom(New)},
    Size = byte_size(OldName),
    Numbers = byte_size(Encoded) - Size - 4,
    case Encoded of
        <<Count:16, OldName:Size/binary, OldCreation:32, Words/binary>> when is_reference(Id) ->
            binary_to_term(<<131, Tag, Count:16, NewName/binary, NewCreation:32, Words/binary>>);
        <<OldName:Size/binary, Number:Numbers/binary, OldCreation:32>> ->
            binary_to_term(<<131, Tag, NewName/binary, Number/binary, NewCreation:32>>);
        _ ->
            Id
    end.

atom(Atom) ->
    <<131, Encoded/binary>> = term_to_binary(Atom, [{minor_version, 2}]),
    Encoded.
