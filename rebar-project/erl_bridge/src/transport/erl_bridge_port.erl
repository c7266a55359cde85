%% @private
%% The placement `port', as a proxy sees it. `erl_bridge_port_groups' knows each group's program, and
%% `erl_bridge_port_owner' is the process that owns one.
-module(erl_bridge_port).
-behaviour(erl_bridge_transport).

-export([open/3, await/3]).

-type where() :: {group, module(), term()} | {owner, pid()}.

-spec open(where(), erl_bridge_transport:frame(), erl_bridge_transport:deadline()) ->
    {ok, erl_bridge_transport:push(), erl_bridge_transport:facts()} | {error, term()}.
open({owner, Owner}, Frame, Deadline) ->
    case {ask(Owner, {open, Frame}, Deadline), Frame} of
        %% The proxy of a move that has failed lives on, so the owner must be told to close its session.
        {{error, timeout}, {open, _, #{alias := Alias}, _}} -> Owner ! {close, Alias}, {error, timeout};
        {Result, _} -> opened(Result)
    end;
open({group, Library, Group}, Frame, Deadline) ->
    opened(ask_group(Library, Group, {open, Frame}, Deadline)).

%% Starts the group's program if none runs, and waits until it is ready. The caller must end if this
%% times out, as a proxy does: that is how the owner learns to give the program up.
-spec await(module(), term(), erl_bridge_transport:deadline()) -> ok | {error, term()}.
await(Library, Group, Deadline) ->
    case ask_group(Library, Group, ready, Deadline) of
        {ok, _Owner, _Monitor, ready} -> ok;
        {error, Why} -> {error, Why}
    end.

opened({ok, Owner, Monitor, {Push, Identity}}) -> {ok, Push, #{again => {owner, Owner}, identity => Identity, monitor => Monitor}};
opened({error, Why}) -> {error, Why}.

ask_group(Library, Group, Request, Deadline) ->
    case erl_bridge_port_groups:owner(Library, Group) of
        {ok, Owner} ->
            case {ask(Owner, {unless_stopping, Request}, Deadline), erl_bridge_transport:left(Deadline)} of
                %% That program was on its way out.
                {{error, closed}, Left} when Left > 0 -> ask_group(Library, Group, Request, Deadline);
                {Result, _} -> Result
            end;
        {error, Why} ->
            {error, Why}
    end.

ask(Owner, Request, Deadline) ->
    Monitor = monitor(process, Owner),
    try gen_server:call(Owner, Request, erl_bridge_transport:left(Deadline)) of
        {ok, Answer} ->
            {ok, Owner, Monitor, Answer};
        %% The owner has just given the program up, because its other callers had timed out.
        {error, timeout} ->
            demonitor(Monitor, [flush]),
            {error, closed};
        {error, Why} ->
            demonitor(Monitor, [flush]),
            {error, Why}
    catch
        exit:{timeout, _} ->
            demonitor(Monitor, [flush]),
            {error, timeout};
        exit:_ ->
            demonitor(Monitor, [flush]),
            {error, closed}
    end.
