%% @private
%% The NIFs that a caller runs by itself, with no proxy: plain functions, and a handle's resource.
-module(erl_bridge_in_vm).

-export([apply/3, call/3]).

%% The module may be loaded anew between a load and the call. A library that lacks the NIF never has it.
-define(MOST_LOADS, 5).

-compile({no_auto_import, [apply/3]}).

%% `Nif' chooses the scheduler.
-spec apply(Library :: module(), Nif :: atom(), {Functions :: atom(), Request :: term()}) -> Reply :: term().
apply(Library, Nif, Order) ->
    Copy = erl_bridge_copies:current(Library),
    Packed =
        case erl_bridge_plain:check(Order) of
            small -> Order;
            large -> erl_bridge_plain:aligned(Order);
            not_plain -> erl_bridge_codec:encode(Order, identity(Copy))
        end,
    case call(Copy, Nif, Packed, ?MOST_LOADS) of
        {Reply} -> Reply;
        retired -> apply(Library, Nif, Order);
        Bytes -> erl_bridge_codec:decode(Bytes, identity(Copy), Copy)
    end.

%% The library is loaded on first use, and again after its module has been compiled.
-spec call(Library :: module(), Nif :: atom(), term()) -> term().
call(Library, Nif, Argument) -> call(erl_bridge_copies:current(Library), Nif, Argument, ?MOST_LOADS).

call(Library, Nif, Argument, Loads) ->
    try Library:Nif(Argument) of
        not_started -> load(Library), call(Library, Nif, Argument, Loads);
        Result -> Result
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
