%% @doc For a library module whose crate also has NIFs of its own, written with rustler.
%%
%% ```
%% -module(shop_native).
%% -export([add/2]).
%% -include_lib("erl_bridge/include/library.hrl").
%%
%% ?ERL_BRIDGE_LIBRARY(shop, "shop").
%%
%% add(A, B) -> erl_bridge_library:nif(?MODULE, add, [A, B]).
%% '''
-module(erl_bridge_library).

-export([nif/3]).

-define(MOST_LOADS, 5).

%% @doc The body of a NIF's stub. It loads the library, which replaces the stub, and makes the call
%% again. Later calls go straight to the NIF.
%%
%% It raises `{load_failed, Text}' if the library cannot be loaded, and
%% `{no_nif, {Library, Function, Arity}}' if the crate has no such NIF.
-spec nif(Library :: module(), Function :: atom(), Args :: [term()]) -> term().
nif(Library, Function, Args) ->
    Nif = {Library, Function, length(Args)},
    %% The stub comes here again if loading has not replaced it, or the module was loaded anew meanwhile.
    Loads =
        case erase({?MODULE, Nif}) of
            undefined -> 0;
            ?MOST_LOADS -> error({no_nif, Nif});
            Earlier -> Earlier
        end,
    case erl_bridge_nif:load(Library) of
        ok -> put({?MODULE, Nif}, Loads + 1);
        {error, Why} -> error(Why)
    end,
    try
        apply(Library, Function, Args)
    after
        erase({?MODULE, Nif})
    end.
