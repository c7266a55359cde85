-include("erl_bridge_start.hrl").

%% A proxy's state. Every field is a word in each idle proxy.
-record(state, {
    %% Keeping it keeps any resource in the argument alive.
    start :: #start{},
    %% The role that the host has acknowledged.
    role = starting :: starting | server | supervisor | process,
    transport :: erl_bridge_transport:transport(),
    host_monitor :: reference() | undefined,
    %% Rust's monitors and requests by its reference, and the reverse.
    monitors = #{} :: #{reference() => reference()},
    ids = #{} :: #{reference() => reference()},
    %% There once the process is known to be a supervisor.
    parent :: erl_bridge_parent:parent() | undefined,
    %% It hibernates when a timer says so, or after so long without a message.
    rest :: timer | timeout(),
    %% Frames for the host, the newest first.
    out = [] :: [erl_bridge_transport:frame()],
    debug = [] :: [sys:dbg_opt()]
}).

-compile({inline, [push/2]}).

push(Frame, #state{out = Out} = State) -> State#state{out = [Frame | Out]}.
