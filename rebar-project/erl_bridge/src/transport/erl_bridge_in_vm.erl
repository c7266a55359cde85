%% @private
%% The NIFs that a caller runs by itself, with no proxy: plain functions, and a handle's resource.
-module(erl_bridge_in_vm).

-export([again/3, call/3]).

%% The module may be loaded anew between a load and the call. A library that lacks the NIF never has it.
-define(MOST_LOADS, 5).

%% Goes on with a plain function whose NIF has raised. The target is the name of the function's block, or the
%% number of its handle.
-spec again(Raised :: term(), Nif :: function(), {Target :: atom() | integer(), Name :: atom(), [term()]}) -> Reply :: term().
again(Raised, Nif, Call) ->
    {module, Copy} = erlang:fun_info(Nif, module),
    {name, Name} = erlang:fun_info(Nif, name),
    again(Raised, Copy, Name, Call, ?MOST_LOADS).

again({Bytes, _} = Reply, Copy, _Nif, _Call, _Loads) when is_binary(Bytes) ->
    erl_bridge_codec:decode_shared(Reply, identity(Copy), Copy);
again(encode, Copy, Nif, Call, Loads) ->
    apply_encoded(Copy, Nif, Call, Loads);
again(retired, Copy, Nif, Call, Loads) ->
    apply_encoded(erl_bridge_copies:successor(Copy), Nif, Call, Loads);
again(Raised, Copy, Nif, Call, Loads) when Raised =:= not_started orelse Raised =:= not_loaded, Loads > 0 ->
    load(Copy),
    apply_encoded(Copy, Nif, Call, Loads - 1);
again(Raised, _Copy, _Nif, _Call, _Loads) ->
    error(Raised).

apply_encoded(Copy, Nif, {Target, Name, Arguments} = Call, Loads) ->
    Request = if Arguments =:= [] -> Name; true -> list_to_tuple([Name | Arguments]) end,
    Order = if is_atom(Target) -> {Target, Request}; true -> {nil, {'$erl_bridge_handle', Target, Request}} end,
    Encoded = erl_bridge_codec:encode(Order, identity(Copy)),
    try
        Copy:Nif(Target, 0, Name, {Encoded})
    catch
        error:Raised -> again(Raised, Copy, Nif, Call, Loads)
    end.

%% The library is loaded on first use, and again after its module has been compiled.
-spec call(Library :: module(), Nif :: atom(), term()) -> term().
call(Library, Nif, Argument) -> call(erl_bridge_copies:current(Library), Nif, Argument, ?MOST_LOADS).

call(Library, Nif, Argument, Loads) ->
    try
        Library:Nif(Argument)
    catch
        error:not_loaded when Loads > 0 -> load(Library), call(Library, Nif, Argument, Loads - 1)
    end.

identity(Library) ->
    case erl_bridge_nif:identity(Library) of
        undefined -> load(Library), erl_bridge_nif:identity(Library);
        Identity -> Identity
    end.

load(Library) ->
    case erl_bridge_nif:load(Library) of
        ok -> ok;
        {error, Why} -> error(Why)
    end.
