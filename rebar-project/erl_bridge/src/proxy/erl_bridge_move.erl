%% @private
%% The caller's side of a move. It makes sure that the next host runs before the server is paused.
-module(erl_bridge_move).

-export([move/3, order/2, describe/2, facts/1, reach/2]).

-include("../erl_bridge_wire.hrl").

-spec move(gen_server:server_ref(), erl_bridge:placement(), timeout()) -> ok | {error, term()}.
move(Server, Placement, Timeout) ->
    case {erl_bridge_options:is_valid({placement, Placement}), erl_bridge_options:is_valid({timeout, Timeout})} of
        {false, _} -> {error, {bad_option, {placement, Placement}}};
        {_, false} -> {error, {bad_option, {timeout, Timeout}}};
        _ -> move_at(erl_bridge_names:resolve(Server), Placement, Timeout)
    end.

move_at(undefined, _Placement, _Timeout) ->
    {error, noproc};
move_at(Pid, Placement, Timeout) when node(Pid) =:= node() ->
    Deadline = erl_bridge_transport:deadline(Timeout),
    case facts(Pid) of
        {ok, #{library := Library}} ->
            case reach(erl_bridge_transport:host(Library, Placement), Deadline) of
                {ok, Host, Visitor} ->
                    try order(Pid, #{to => {Placement, Host}, deadline => Deadline}) after exit(Visitor, kill) end;
                {error, Why} ->
                    {error, Why}
            end;
        {error, Why} ->
            {error, Why}
    end;
move_at(_Remote, _Placement, _Timeout) ->
    {error, not_a_proxy}.

%% What a proxy keeps in its dictionary for others to read.
-spec facts(pid()) -> {ok, #{library := module(), name := atom(), _ => _}} | {error, noproc | not_a_proxy}.
facts(Pid) ->
    case process_info(Pid, dictionary) of
        {dictionary, Dictionary} ->
            case lists:keyfind('$erl_bridge', 1, Dictionary) of
                {_, #{library := _} = Facts} -> {ok, Facts};
                _ -> {error, not_a_proxy}
            end;
        undefined ->
            {error, noproc}
    end.

%% The proxy keeps the time, so that the result says where the server is.
-spec order(pid(), erl_bridge_hand_over:order()) -> ok | {error, term()}.
order(Pid, Order) -> call(Pid, {move, Order}, infinity).

-spec describe(pid(), erl_bridge_transport:deadline()) -> #{atom() => term()} | {error, term()}.
describe(Pid, Deadline) -> call(Pid, describe, erl_bridge_transport:left(Deadline)).

call(Pid, Request, Timeout) ->
    try gen:call(Pid, '$erl_bridge_move', Request, Timeout) of
        {ok, Reply} -> Reply
    catch
        exit:Reason when Reason =:= noproc; Reason =:= timeout; Reason =:= calling_self -> {error, Reason};
        exit:Reason -> {error, {exited, Reason}}
    end.

%% Starts the host if need be, and waits until it has shown that it can take a server over. The process
%% that this returns keeps a port program from being idle, until it is killed or the caller has ended.
-spec reach(erl_bridge_transport:host(), erl_bridge_transport:deadline()) ->
    {ok, erl_bridge_transport:host(), Visitor :: pid()} | {error, term()}.
reach(Host, Deadline) ->
    Caller = self(),
    {Visitor, Monitor} = spawn_monitor(fun() -> visit(Caller, Host, Deadline) end),
    receive
        {Visitor, Reached} ->
            demonitor(Monitor, [flush]),
            {ok, Reached, Visitor};
        {'DOWN', Monitor, process, Visitor, Why} ->
            {error, Why}
    end.

%% It asks for a server that no library has, in the version that a move needs.
visit(Caller, Host, Deadline) ->
    Own = #{pid => self(), starter => self(), link => false},
    Frame = {open, ?WIRE_VERSION, maps:merge(Own, erl_bridge_log:options(Host)), {server, '$erl_bridge_move', nil}},
    case erl_bridge_transport:open(Host, Frame, Deadline) of
        {ok, Transport, Monitor} ->
            await_refusal([], Transport, Monitor, Deadline),
            CallerMonitor = monitor(process, Caller),
            Caller ! {self(), erl_bridge_transport:host_of(Transport)},
            receive
                {'DOWN', CallerMonitor, _, _, _} -> ok
            end;
        {error, Why} ->
            exit({host_down, Why})
    end.

await_refusal([{stop, {unknown_server, _}} | _], _Transport, _Monitor, _Deadline) ->
    ok;
await_refusal([{stop, {host_down, {wire_version, _} = Why}} | _], _Transport, _Monitor, _Deadline) ->
    exit(Why);
await_refusal([{stop, Reason} | _], _Transport, _Monitor, _Deadline) ->
    exit(Reason);
await_refusal([again], Transport, Monitor, Deadline) ->
    await_refusal(erl_bridge_transport:push(Transport, []), Transport, Monitor, Deadline);
await_refusal([_ | Frames], Transport, Monitor, Deadline) ->
    await_refusal(Frames, Transport, Monitor, Deadline);
await_refusal([], Transport, Monitor, Deadline) ->
    receive
        '$erl_bridge' -> await_refusal([again], Transport, Monitor, Deadline);
        {'$erl_bridge', Batch} -> await_refusal(erl_bridge_transport:read(Transport, Batch), Transport, Monitor, Deadline);
        {'DOWN', Monitor, process, Host, Reason} -> exit({host_down, erl_bridge_transport:why(Host, Reason)})
    after erl_bridge_transport:left(Deadline) -> exit(timeout)
    end.
