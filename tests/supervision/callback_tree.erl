%% A supervisor's callback module whose result a case can change, as an upgrade changes its code.
-module(callback_tree).
-behaviour(supervisor).
-export([start_link/1, upgrade/2, init/1, start_agent/2]).

%% `Result' is what `init/1' returns, or a fun that makes it.
start_link(Result) ->
    Table = ets:new(?MODULE, [public]),
    ets:insert(Table, {result, Result}),
    put(?MODULE, Table),
    case subject:placement() of
        beam -> supervisor:start_link(?MODULE, Table);
        Placement -> erl_bridge_supervisor:start_link(probe_native, ?MODULE, Table, [{placement, Placement}])
    end.

upgrade(Supervisor, Result) ->
    ets:insert(get(?MODULE), {result, Result}),
    ok = sys:suspend(Supervisor),
    try sys:change_code(Supervisor, ?MODULE, "1", []) after sys:resume(Supervisor) end.

init(Table) ->
    case ets:lookup_element(Table, result, 2) of
        Make when is_function(Make) -> Make();
        Result -> Result
    end.

%% A start function that tells `Observer' what it was given.
start_agent(Observer, Argument) ->
    Observer ! {given, Argument},
    gen_event:start_link().
