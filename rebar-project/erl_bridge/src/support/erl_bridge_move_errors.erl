%% @private
%% Explains why a move or a reload has failed, and says what to do about it.
-module(erl_bridge_move_errors).

-export([explain/2]).

-import(erl_bridge_text, [text/2, term/1]).

%% `Format' explains a reason that one of these wraps.
-spec explain(term(), Format :: fun((term()) -> string())) -> string() | unknown.
explain({cannot_move, Pid, Why}, Format) ->
    text("The server ~ts could not move to the new code. ~ts", [term(Pid), Format(Why)]);
explain({cannot_restart, Id, Why}, Format) ->
    text("Child ~ts did not start on the new code. ~ts", [term(Id), Format(Why)]);
explain(no_hand_over, _Format) ->
    "The process does not hand over its state. Give its server the option hand_over, or a STATE_VERSION.";
explain(not_a_proxy, _Format) ->
    "The process is no Rust server that was started on this node. Call this on the node of its pid.";
explain(noproc, _Format) ->
    "There is no such process. It has ended, or its name is not registered.";
explain(timeout, _Format) ->
    "It did not finish in time. Allow more, or find what keeps it busy.";
explain(starting, _Format) ->
    "The server is still in its init. Try again when it has started.";
explain({Step, {no_code_change, #{from := From, to := To}}}, _Format) when Step =:= hand_over; Step =:= take_over ->
    text("The state cannot be converted from version ~ts to version ~ts. Give the later version a code_change.", [term(From), term(To)]);
explain({hand_over, Reason}, Format) ->
    text("The server failed to hand over its state. ~ts", [Format(Reason)]);
explain({take_over, {bad_message, #{expected := Expected}}}, _Format) ->
    text("The state does not fit its new Rust type: ~ts. Raise its version, and convert it in code_change.", [erl_bridge_text:chardata(Expected)]);
explain({take_over, Reason}, Format) ->
    text("The next host failed to take the state over. ~ts", [Format(Reason)]);
explain({unanswered_calls, Count}, _Format) ->
    text("Calls that the state does not hold were not answered in time (~ts). Keep their callers in the state, or allow more time.", [term(Count)]);
explain({wire_version, #{host := 1}}, _Format) ->
    "A move needs version 2 of the protocol, and one of its hosts speaks only version 1. Build that crate with a later erl-bridge.";
explain({exited, Reason}, Format) ->
    text("The server has exited meanwhile. ~ts", [Format(Reason)]);
explain(_Other, _Format) ->
    unknown.
