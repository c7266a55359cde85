%% @private
%% What takes a proxy's frames to its host. Each placement is one module behind this behaviour.
%%
%% Frames come back to the proxy as `{'$erl_bridge', Frame}'.
-module(erl_bridge_carrier).

-export([host/2, open/3, push/2, read/2, host_of/1, is_local/2, priv/2, deadline/1, left/1]).
-export_type([host/0, carrier/0, deadline/0, facts/0]).

-type host() :: {module(), Where :: term()}.
-type deadline() :: integer() | infinity.
-type facts() :: #{again := term(), identity => erl_bridge_codec:identity(), monitor => reference()}.
-opaque carrier() :: {module(), State :: term(), erl_bridge_codec:identity() | undefined, host()}.

%% Waits for the host and gives it the caller's first frame.
%%
%% `identity' is there if frames travel as bytes. `monitor' goes down with the host. `again' finds
%% this same host, with no waiting, for a process that this one starts.
-callback open(Where :: term(), Frame :: term(), deadline()) ->
    {ok, State :: term(), facts()} | {error, Why :: term()}.

%% Sends a later frame. A host that is gone is reported by the monitor, not here.
-callback push(State :: term(), Frame :: term()) -> term().

-spec host(module(), erl_bridge:placement()) -> host().
host(Library, nif) -> {erl_bridge_nif, Library};
host(Library, port) -> host(Library, {port, default});
host(Library, {port, Group}) -> {erl_bridge_port, {group, Library, Group}};
host(_Library, {node, Node}) -> {erl_bridge_node, {wait, Node}}.

-spec open(host(), term(), deadline()) -> {ok, carrier(), reference() | undefined} | {error, term()}.
open({Module, Where}, Frame, Deadline) ->
    case Module:open(Where, Frame, Deadline) of
        {ok, State, #{again := Again} = Facts} ->
            Carrier = {Module, State, maps:get(identity, Facts, undefined), {Module, Again}},
            {ok, Carrier, maps:get(monitor, Facts, undefined)};
        {error, Why} ->
            {error, Why}
    end.

-spec push(carrier(), term()) -> term().
push({Module, State, undefined, _}, Frame) -> Module:push(State, Frame);
push({Module, State, Identity, _}, Frame) -> Module:push(State, erl_bridge_codec:encode(Frame, Identity)).

-spec read(carrier(), term()) -> term().
read({_, _, undefined, _}, Frame) -> Frame;
read({_, _, Identity, _}, Bytes) -> erl_bridge_codec:decode(Bytes, Identity).

-spec host_of(carrier()) -> host().
host_of({_, _, _, Host}) -> Host.

%% Whether the host means this VM by that name, which the VM may no longer have.
-spec is_local(carrier(), node()) -> boolean().
is_local({_, _, {Node, _}, _}, Node) -> true;
is_local(_, Node) -> Node =:= node().

%% The path of what cargo built for a library module.
-spec priv(module(), nif | program) -> {ok, file:filename()} | {error, term()}.
priv(Library, What) ->
    try Library:erl_bridge_library() of
        #{app := App, crate := Crate} ->
            case code:priv_dir(App) of
                {error, bad_name} -> {error, {unknown_application, App}};
                Priv -> {ok, filename:absname(filename:join(Priv, erl_bridge_cargo:file(Crate, What)))}
            end
    catch
        error:undef -> {error, {not_a_library, Library}}
    end.

-spec deadline(timeout()) -> deadline().
deadline(infinity) -> infinity;
deadline(Ms) -> erlang:monotonic_time(millisecond) + Ms.

-spec left(deadline()) -> timeout().
left(infinity) -> infinity;
left(Deadline) -> max(0, Deadline - erlang:monotonic_time(millisecond)).
