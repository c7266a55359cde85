%% @private
%% Turns frames into bytes and back, for a NIF library or a port program.
%%
%% An encoded pid, port or reference holds the node's name and creation, and `net_kernel:start' and
%% `stop' change those. So a host keeps seeing the identity that the VM had when the host started.
%% While the VM has another, local identifiers are rewritten on the way in and out.
-module(erl_bridge_codec).

-export([identity/0, encode/2, decode/2, decode_shared/3]).
-export_type([identity/0]).

-type identity() :: {node(), Creation :: non_neg_integer()}.
%% Both parts count: EPMD can give two names the same creation.

-define(SMALL, 48).
%% More bytes could hold a scheduler for a millisecond. The VM collects the garbage of a process
%% that has about this much on a dirty scheduler too.
-define(DIRTY_ABOVE, (256 * 1024)).

-spec identity() -> identity().
identity() -> {node(), erlang:system_info(creation)}.

%% A term that may hold large binaries comes in segments, which share those.
-spec encode(term(), Seen :: identity()) -> binary() | [binary(), ...].
encode(Term, Seen) ->
    {Node, Creation} = {node(), erlang:system_info(creation)},
    Rewritten =
        case Seen of
            {Node, Creation} -> Term;
            _ -> walk(Term, {Node, Creation}, Seen)
        end,
    Bytes =
        case fuel_after(payload(Term), ?SMALL) > 0 of
            true -> term_to_binary(Rewritten);
            false -> erlang:term_to_iovec(Rewritten)
        end,
    case node() =:= Node andalso erlang:system_info(creation) of
        Creation -> Bytes;
        _ -> encode(Term, Seen)
    end.

-spec decode(binary(), Seen :: identity()) -> term().
decode(Bytes, Seen) -> decode(Bytes, Seen, undefined).

%% A NIF library makes the term faster than `binary_to_term' does, and may give large binaries beside it.
-spec decode_shared(binary() | {binary(), [binary()]}, Seen :: identity(), Library :: module()) -> term().
decode_shared({Bytes, Binaries}, Seen, Library) -> erl_bridge_binaries:restore(decode(Bytes, Seen, Library), Binaries);
decode_shared(Bytes, Seen, Library) -> decode(Bytes, Seen, Library).

decode(Bytes, Seen, Library) ->
    {Node, Creation} = {node(), erlang:system_info(creation)},
    Term =
        case Seen of
            {Node, Creation} -> to_term(Bytes, Library);
            _ -> walk(to_term(Bytes, Library), Seen, {Node, Creation})
        end,
    case node() =:= Node andalso erlang:system_info(creation) of
        Creation -> Term;
        _ -> decode(Bytes, Seen, Library)
    end.

to_term(Bytes, undefined) ->
    binary_to_term(Bytes);
to_term(Bytes, Library) ->
    try
        if
            byte_size(Bytes) =< ?DIRTY_ABOVE -> Library:erl_bridge_decode(Bytes);
            true -> Library:erl_bridge_decode_cpu(Bytes)
        end
    catch
        %% The library is of version 1, or its module is being compiled again.
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> binary_to_term(Bytes)
    end.

%% The part of a frame that can be large.
payload({open, _, _, {task, _, #{args := Args}}}) -> Args;
payload({open, _, _, Subject}) -> Subject;
payload(Frame) -> Frame.

%% Above zero if the term is small. For those `term_to_iovec' takes several times as long. Looking
%% into a map would cost more than it saves.
fuel_after(_, Fuel) when Fuel =< 0 -> 0;
fuel_after(Tuple, Fuel) when is_tuple(Tuple) -> fuel_after_elements(Tuple, tuple_size(Tuple), Fuel - 1);
fuel_after([Head | Tail], Fuel) -> fuel_after(Tail, fuel_after(Head, Fuel - 1));
fuel_after(Bits, Fuel) when is_bitstring(Bits) -> Fuel - byte_size(Bits) div 64;
fuel_after(Other, _) when is_map(Other); is_function(Other) -> 0;
fuel_after(_, Fuel) -> Fuel.

fuel_after_elements(_, Index, Fuel) when Index =:= 0; Fuel =< 0 -> Fuel;
fuel_after_elements(Tuple, Index, Fuel) ->
    case element(Index, Tuple) of
        Leaf when is_atom(Leaf); is_integer(Leaf); is_pid(Leaf) -> fuel_after_elements(Tuple, Index - 1, Fuel - 1);
        Other -> fuel_after_elements(Tuple, Index - 1, fuel_after(Other, Fuel - 1))
    end.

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
