%% @private
%% The placement `{node, Node}'. Frames are ordinary messages to the C-node's `erl_bridge_host'.
-module(erl_bridge_node).
-behaviour(erl_bridge_carrier).

-export([open/3, push/2]).

-define(FIRST_PAUSE, 10).
-define(LAST_PAUSE, 200).

-spec open({wait | now, node()}, term(), erl_bridge_carrier:deadline()) ->
    {ok, {erl_bridge_host, node()}, erl_bridge_carrier:facts()} | {error, term()}.
open(_, _, _) when node() =:= nonode@nohost ->
    {error, not_distributed};
open({wait, Node}, Frame, Deadline) ->
    case await(Node, Deadline, ?FIRST_PAUSE) of
        ok -> open({now, Node}, Frame, Deadline);
        {error, Why} -> {error, Why}
    end;
open({now, Node}, Frame, _Deadline) ->
    Host = {erl_bridge_host, Node},
    Monitor = monitor(process, Host),
    _ = push(Host, Frame),
    {ok, Host, #{again => {now, Node}, monitor => Monitor}}.

%% With `noconnect', no frame goes over a new connection, to a host that has forgotten the proxy.
-spec push({erl_bridge_host, node()}, term()) -> ok | noconnect | nosuspend.
push(Host, Frame) -> erlang:send(Host, {self(), Frame}, [noconnect]).

await(Node, Deadline, Pause) ->
    try gen_server:call({erl_bridge_host, Node}, ready, erl_bridge_carrier:left(Deadline)) of
        _ -> ok
    catch
        exit:{Reason, _} ->
            case {erl_bridge_carrier:left(Deadline), Reason} of
                {Left, _} when Left > Pause ->
                    timer:sleep(Pause),
                    await(Node, Deadline, min(2 * Pause, ?LAST_PAUSE));
                {_, noproc} ->
                    {error, {not_a_host, Node}};
                _ ->
                    {error, {nodedown, Node}}
            end
    end.
