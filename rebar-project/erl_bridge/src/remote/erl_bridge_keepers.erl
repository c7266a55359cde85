%% @private
%% Keeps a child from running twice after its supervisor's node has connected anew.
%%
%% The keepers of the lost connection may still be stopping their children. A keeper of the new one
%% waits here until they are gone.
-module(erl_bridge_keepers).
-behaviour(gen_server).

-export([start_link/0, enter/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

%% The keepers that have been let in and their connection, and those that wait with theirs.
-type group() :: {Connection :: term(), #{pid() => []}, [{term(), pid(), reference()}]}.
-type state() :: #{node() => group()}.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

%% The caller is linked to its supervisor on `Node'. It is sent `{Ticket, admitted}' in its turn.
%% The ticket is a monitor of this server.
-spec enter(node()) -> Ticket :: reference().
enter(Node) ->
    Connection = proplists:get_value(Node, erlang:nodes(connected, #{connection_id => true})),
    Ticket = monitor(process, ?MODULE),
    gen_server:call(?MODULE, {enter, Node, {Connection, self(), Ticket}}, infinity),
    Ticket.

-spec init([]) -> {ok, state()}.
init([]) -> {ok, #{}}.

-spec handle_call({enter, node(), term()}, gen_server:from(), state()) -> {reply, ok, state()}.
handle_call({enter, Node, Waiter}, _From, State) ->
    {reply, ok, admit(Node, Waiter, State)}.

-spec handle_cast(term(), state()) -> {noreply, state()}.
handle_cast(_, State) -> {noreply, State}.

-spec handle_info(term(), state()) -> {noreply, state()}.
handle_info({{keeper, Node}, _, process, Keeper, _}, State) ->
    {Connection, Keepers, Waiting} = map_get(Node, State),
    case maps:remove(Keeper, Keepers) of
        Rest when map_size(Rest) > 0 ->
            {noreply, State#{Node := {Connection, Rest, Waiting}}};
        _ ->
            Admit = fun(Waiter, Acc) -> admit(Node, Waiter, Acc) end,
            {noreply, lists:foldr(Admit, maps:remove(Node, State), Waiting)}
    end;
handle_info(_, State) ->
    {noreply, State}.

admit(Node, {Connection, Keeper, Ticket} = Waiter, State) ->
    case maps:get(Node, State, {Connection, #{}, []}) of
        {Connection, Keepers, Waiting} ->
            _ = monitor(process, Keeper, [{tag, {keeper, Node}}]),
            Keeper ! {Ticket, admitted},
            State#{Node => {Connection, Keepers#{Keeper => []}, Waiting}};
        {Other, Keepers, Waiting} ->
            State#{Node := {Other, Keepers, [Waiter | Waiting]}}
    end.
