%% @private
%% What takes a proxy's frames to its host. Each placement is one module behind this behaviour.
%%
%% Frames travel in batches. One comes to the proxy as `{'$erl_bridge', Batch}'; or the atom alone
%% comes, and says that a push will return one.
-module(erl_bridge_transport).

-export([host/2, open/3, push/2, call/2, close/2, why/2, read/2, host_of/1, is_local/2, deadline/1, left/1]).
-export_type([host/0, transport/0, deadline/0, facts/0, frame/0, push/0]).

-type host() :: {module(), Where :: term()}.
-type deadline() :: integer() | infinity.
-type frame() :: term().

-type call() :: {Key :: pos_integer(), pid(), Request :: term()}.

-type push() :: fun(([frame()] | call() | {close, old | new}) -> [frame()] | {Reply :: term()}).
%% Sends frames, the newest first, and returns any that the host has ready, the oldest first.
%% If the last of those is `again', the next push must come unasked, and may have it as its oldest.
%% A host that is gone is reported by the monitor, not here.

-type facts() :: #{again := term(), identity => erl_bridge_codec:identity(), monitor => reference()}.
%% `again' finds this same host, with no waiting, for a process that this one starts. `identity' is
%% there if frames travel as bytes. `monitor' goes down with the host.

-opaque transport() :: {push(), erl_bridge_codec:identity() | undefined, host()}.

%% Waits for the host and gives it the caller's first frame.
-callback open(Where :: term(), frame(), deadline()) -> {ok, push(), facts()} | {error, Why :: term()}.

-spec host(module(), erl_bridge:placement()) -> host().
host(Library, Placement) when Placement =:= nif; Placement =:= inline ->
    {erl_bridge_nif, erl_bridge_copies:current(Library)};
host(Library, port) -> host(Library, {port, default});
host(Library, {port, Group}) -> {erl_bridge_port, {group, Library, Group}};
host(_Library, {node, Node}) -> {erl_bridge_node, {wait, Node}}.

-spec open(host(), frame(), deadline()) -> {ok, transport(), reference() | undefined} | {error, term()}.
open({Module, Where}, Frame, Deadline) ->
    case Module:open(Where, Frame, Deadline) of
        {ok, Push, #{again := Again} = Facts} ->
            {ok, {Push, maps:get(identity, Facts, undefined), {Module, Again}}, maps:get(monitor, Facts, undefined)};
        {error, Why} ->
            {error, Why}
    end.

-spec push(transport(), [frame()]) -> [frame()].
push({Push, _, _}, Frames) -> Push(Frames).

%% Pushes a call that is alone. A host in the VM may give the reply at once, if it has nothing else.
-spec call(transport(), call()) -> [frame()] | {Reply :: term()}.
call({Push, _, _}, Call) -> Push(Call).

%% Ends the session of a proxy that lives on. During a move it has two, which may be on one host.
-spec close(transport(), old | new) -> ok.
close({Push, _, _}, Which) ->
    [] = Push({close, Which}),
    ok.

%% The `Why' of `{host_down, Why}', from what the host's monitor says.
-spec why(Host :: term(), Reason :: term()) -> term().
why(_Owner, {shutdown, {host_down, Why}}) -> Why;
why({_, Node}, noconnection) -> {nodedown, Node};
why(_Host, Reason) -> Reason.

-spec read(transport(), Batch :: term()) -> [frame()].
read(_Transport, Reply) when is_tuple(Reply) -> [Reply];
read({_, undefined, _}, Frames) -> Frames;
read({_, Identity, _}, Bytes) -> erl_bridge_codec:decode(Bytes, Identity).

-spec host_of(transport()) -> host().
host_of({_, _, Host}) -> Host.

%% Whether the host means this VM by that name, which the VM may no longer have.
-spec is_local(transport(), node()) -> boolean().
is_local({_, {Node, _}, _}, Node) -> true;
is_local(_, Node) -> Node =:= node().

-spec deadline(timeout()) -> deadline().
deadline(infinity) -> infinity;
deadline(Ms) -> erlang:monotonic_time(millisecond) + Ms.

-spec left(deadline()) -> timeout().
left(infinity) -> infinity;
left(Deadline) -> max(0, Deadline - erlang:monotonic_time(millisecond)).
