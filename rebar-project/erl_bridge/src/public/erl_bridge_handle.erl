%% @doc The type of a Rust value that the BEAM holds. Its functions are generated from its methods.
-module(erl_bridge_handle).

-export([attach/2]).
-export_type([t/1]).

-include("../erl_bridge_wire.hrl").

-type t(Name) :: #{'__struct__' := ?HANDLE, type := Name, atom() => term()}.
%% A handle of the Rust type whose name, in snake case, is `Name'. Its other keys are private.

%% @private
%% Gives each new handle in a reply a resource, which tells Rust when the VM has collected it.
-spec attach(Library :: module(), Reply :: term()) -> term().
attach(Library, #{'__struct__' := ?HANDLE, resource := Role, server := Server, id := Id} = Handle) when
    Role =:= owner orelse Role =:= holder, Server =:= nil orelse node(Server) =:= node()
->
    Handle#{resource := erl_bridge_in_vm:call(Library, erl_bridge_resource, {Id, Server, Role =:= owner})};
attach(Library, [Head | Tail]) ->
    [attach(Library, Head) | attach(Library, Tail)];
attach(Library, Tuple) when is_tuple(Tuple) ->
    list_to_tuple(attach(Library, tuple_to_list(Tuple)));
attach(Library, Map) when is_map(Map) ->
    maps:from_list(attach(Library, maps:to_list(Map)));
attach(_Library, Other) ->
    Other.
