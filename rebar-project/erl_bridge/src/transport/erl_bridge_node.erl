%% @private
%% The placement `{node, Node}'. Frames are ordinary messages to the C-node's `erl_bridge_host'.
-module(erl_bridge_node).
-behaviour(erl_bridge_transport).

-export([open/3, set_level/2]).

-define(FIRST_PAUSE, 10).
-define(LAST_PAUSE, 200).

-spec open({wait | now, node()}, erl_bridge_transport:frame(), erl_bridge_transport:deadline()) ->
    {ok, erl_bridge_transport:push(), erl_bridge_transport:facts()} | {error, term()}.
open(_, _, _) when node() =:= nonode@nohost ->
    {error, not_distributed};
open({wait, Node}, Frame, Deadline) ->
    case await(Node, Deadline, ?FIRST_PAUSE, {nodedown, Node}) of
        ok -> open({now, Node}, Frame, Deadline);
        {error, Why} -> {error, Why}
    end;
open({now, Node}, Frame, _Deadline) ->
    Host = {erl_bridge_host, Node},
    Monitor = monitor(process, Host),
    erl_bridge_log:keep_informed({?MODULE, Node}, Host),
    erl_bridge_telemetry:watch_node(Node),
    Key =
        case Frame of
            {open, _, #{alias := Alias}, _} -> {self(), Alias};
            _ -> self()
        end,
    [] = push(Host, Key, [Frame]),
    {ok, fun(Frames) -> push(Host, Key, Frames) end, #{again => {now, Node}, monitor => Monitor}}.

-spec set_level(node() | {wait | now, node()}, atom() | map()) -> term().
set_level({_, Node}, Level) -> set_level(Node, Level);
set_level(Node, Level) -> erlang:send({erl_bridge_host, Node}, {level, node(), Level}, [noconnect, nosuspend]).

%% With `noconnect', no frame goes over a new connection, to a host that has forgotten the proxy.
push(Host, Key, {close, _Which}) ->
    _ = erlang:send(Host, {close, Key}, [noconnect]),
    [];
push(Host, Key, {_, _, _} = Call) ->
    push(Host, Key, [Call]);
push(Host, Key, Frames) ->
    _ = erlang:send(Host, {Key, lists:reverse(Frames)}, [noconnect]),
    [].

await(Node, Deadline, Pause, Earlier) ->
    try gen_server:call({erl_bridge_host, Node}, ready, erl_bridge_transport:left(Deadline)) of
        _ -> ok
    catch
        exit:{Reason, _} ->
            Why =
                case Reason of
                    noproc -> {not_a_host, Node};
                    timeout -> Earlier;
                    _ -> {nodedown, Node}
                end,
            case erl_bridge_transport:left(Deadline) of
                0 ->
                    {error, Why};
                Left ->
                    timer:sleep(min(Pause, Left)),
                    await(Node, Deadline, min(2 * Pause, ?LAST_PAUSE), Why)
            end
    end.
