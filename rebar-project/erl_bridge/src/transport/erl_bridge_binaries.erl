%% @private
%% Puts large binaries into a term by reference, which `binary_to_term' cannot do.
%%
%% A host in the VM sends them beside the encoded term, and in place of each a marker with its
%% index. It does the same with any binary that looks like a marker, so each one here is real.
%% It leaves funs and native records whole.
-module(erl_bridge_binaries).

-export([restore/2]).

-spec restore(Marked :: term(), [binary()]) -> term().
restore(Term, []) -> Term;
restore(Term, Binaries) -> walk(Term, list_to_tuple(Binaries)).

walk(<<"$erl_bridge", Index:32>>, Binaries) ->
    element(Index + 1, Binaries);
walk([Head | Tail], Binaries) ->
    [walk(Head, Binaries) | walk(Tail, Binaries)];
walk(Tuple, Binaries) when is_tuple(Tuple) ->
    list_to_tuple(walk(tuple_to_list(Tuple), Binaries));
walk(Map, Binaries) when is_map(Map) ->
    maps:from_list([{walk(Key, Binaries), walk(Value, Binaries)} || {Key, Value} <- maps:to_list(Map)]);
walk(Other, _) ->
    Other.
