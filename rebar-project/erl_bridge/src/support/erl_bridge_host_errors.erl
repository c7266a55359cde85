%% @private
%% Explains the `Why' of `{host_down, Why}', and says what to do about it.
-module(erl_bridge_host_errors).

-export([explain/1]).

-import(erl_bridge_text, [text/2, term/1, chardata/1]).

-spec explain(Why :: term()) -> string().
explain({nodedown, Node}) ->
    text("There is no connection to the node ~ts. Check that it runs, and that its name and cookie match.", [term(Node)]);
explain({not_a_host, Node}) ->
    text("The node ~ts hosts no Rust servers. Name a C-node that was started with `PROGRAM node`.", [term(Node)]);
explain(not_distributed) ->
    "This VM is not distributed, so it cannot reach a C-node. Start it with a node name.";
explain(timeout) ->
    "The port program was not ready in time. Make sure that its main calls erl_bridge::main, or raise host_timeout.";
explain(closed) ->
    "The port program ended while the process was starting. Its standard error may say why.";
explain({not_started, Application}) ->
    text("The application ~ts does not run. List it among your application's dependencies, or start it.", [term(Application)]);
explain({cannot_run, Program, Why}) ->
    text("The port program ~ts cannot be run (~ts). Give the crate a src/main.rs, and compile again.", [chardata(Program), term(Why)]);
explain({load_failed, Text}) ->
    text("The NIF library cannot be loaded: ~ts. Make the crate a cdylib that calls erl_bridge_nif::init!, and compile again.", [chardata(Text)]);
explain({unknown_application, Application}) ->
    text("The library module names the application ~ts, which is not in the code path. Correct that name.", [term(Application)]);
explain({not_a_library, Module}) ->
    text("~ts is not a library module. Name the one that uses ErlBridge.Library or includes library.hrl.", [term(Module)]);
explain({signal, sigkill}) ->
    "The port program was killed by sigkill. If nobody sent that, the system may have run out of memory.";
explain({signal, Signal}) ->
    text("The port program was ended by the signal ~ts. Its standard error or a core dump may say why.", [term(Signal)]);
explain({exit_status, Status}) ->
    text("The port program exited with the status ~ts. Its standard error may say why.", [term(Status)]);
explain({message_too_large, Size}) ->
    text("A message of ~ts bytes is more than a port takes. Send it in parts under 2 GB.", [term(Size)]);
explain({wire_version, #{host := unknown}}) ->
    "The port program does not speak this library's protocol. Make sure that its main calls erl_bridge::main.";
explain({wire_version, #{beam := Beam, host := Host}}) ->
    text("The BEAM side speaks version ~ts of the protocol, and the Rust side only ~ts. Upgrade the crate erl-bridge.", [term(Beam), term(Host)]);
explain({bad_frame, Frame}) ->
    text("The Rust side cannot read the frame ~ts. Use the same release of erl_bridge on both sides.", [chardata(Frame)]);
explain(Why) ->
    text("The port program or node was lost with ~ts. Its standard error may say why.", [term(Why)]).
