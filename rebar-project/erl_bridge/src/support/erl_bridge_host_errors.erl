%% @private
%% Explains the `Why' of `{host_down, Why}', and says what to do about it.
-module(erl_bridge_host_errors).

-export([explain/1]).

-import(erl_bridge_text, [text/2, term/1, chardata/1]).

-define(SHORTAGE, "The system is short of descriptors, processes or memory. Try again, or raise that limit.").
-define(ESCRIPT,
    "An escript keeps its files in an archive, from which the system can load no library and run no program. "
    "Ship a release instead, or place the server on a C-node."
).
-define(FOREIGN, "It is built for another processor or system. Check the options target and prebuilt, or build it on this system.").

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
    text("The port program ~ts cannot be run (~ts). ~ts", [chardata(Program), term(Why), cannot_run(chardata(Program), Why)]);
explain({bad_cd, Folder, Why}) ->
    text("The port program cannot work in the folder ~ts (~ts). Create that folder, or correct the group's option cd.", [chardata(Folder), term(Why)]);
explain({cannot_limit, Limits}) ->
    text("The system refuses the port program the limits ~ts. Give none that is above the VM's own hard limit.", [term(Limits)]);
explain({stuck, #{pid := Pid, name := Name}}) ->
    text(
        "The port program was killed, because code of ~ts (~ts) still ran when the group's kill_timeout had passed since that "
        "process ended. Find the callback or blocking job that does not return, or allow it more time.",
        [term(Name), term(Pid)]
    );
explain(shutdown) ->
    "Its host was stopped: the port group, the C-node or the application erl_bridge.";
explain({start_failed, Text}) ->
    text("The port program could not start (~ts). " ?SHORTAGE, [chardata(Text)]);
explain(killed) ->
    "Its host was shutting down, and it did not stop in time.";
explain({load_failed, Text}) ->
    text("The NIF library cannot be loaded: ~ts. ~ts", [string:trim(chardata(Text), trailing, "."), load_failed(chardata(Text))]);
explain({unknown_application, Application}) ->
    case is_in_an_archive(code:which(?MODULE)) of
        true -> text("The application ~ts has no folder. " ?ESCRIPT, [term(Application)]);
        false -> text("The library module names the application ~ts, which is not in the code path. Correct that name.", [term(Application)])
    end;
explain({not_a_library, Module}) ->
    text("~ts is not a library module. Name the one that uses ErlBridge.Library or includes library.hrl.", [term(Module)]);
explain({signal, sigkill}) ->
    "The port program was killed by sigkill. If nobody sent that, the system may have run out of memory.";
explain({signal, Signal}) ->
    text("The port program was ended by the signal ~ts. Its standard error or a core dump may say why.", [term(Signal)]);
%% The shell that runs the program, and the system's loader, have these two statuses.
explain({exit_status, 126}) ->
    "The port program exited with the status 126, as it does when the system refuses to run it. It may be built for "
    "another processor or system, lie on a file system that is mounted noexec, or be another user's. Its standard error says which.";
explain({exit_status, 127}) ->
    "The port program exited with the status 127, as it does when a shared library or the loader that it needs is "
    "missing. Its standard error or `ldd` names it. Install that, or build the crate on the system that runs it.";
explain({exit_status, Status}) ->
    text("The port program exited with the status ~ts. Its standard error may say why.", [term(Status)]);
explain({message_too_large, Size}) ->
    text("A message of ~ts bytes is more than a port takes. Send it in parts under 2 GB.", [term(Size)]);
explain({wire_version, #{host := unknown}}) ->
    "The port program does not speak this library's protocol. Make sure that its main calls erl_bridge::main.";
explain({wire_version, #{beam := Beam, host := Host}}) when Host > Beam ->
    text("The Rust side needs version ~ts of the protocol, and this erl_bridge speaks only up to ~ts. Update the dependency erl_bridge.", [
        term(Host), term(Beam)
    ]);
explain({wire_version, #{beam := Beam, host := Host}}) ->
    text("The BEAM side speaks version ~ts of the protocol, and the Rust side only ~ts. Upgrade the crate erl-bridge.", [term(Beam), term(Host)]);
explain({bad_frame, Frame}) ->
    text("The Rust side cannot read the frame ~ts. Use the same release of erl_bridge on both sides.", [chardata(Frame)]);
explain(Why) ->
    text("The port program or node was lost with ~ts. Its standard error may say why.", [term(Why)]).

%%% The port program

cannot_run(Program, Why) when Why =:= enoent; Why =:= enotdir ->
    missing(Program, "Give the crate a src/main.rs");
cannot_run(Program, eacces) ->
    case {filelib:is_regular(Program), filelib:is_dir(Program)} of
        {true, _} -> "It has lost its execute bit, as files do in a zip archive. Give that back with chmod +x.";
        {_, true} -> "A folder has its name. Move that away, and compile again.";
        _ -> "Give the VM's user access to it, and to each folder above it."
    end;
cannot_run(_Program, Why) when Why =:= emfile; Why =:= enfile; Why =:= eagain; Why =:= enomem; Why =:= system_limit ->
    ?SHORTAGE;
cannot_run(_Program, _Why) ->
    "Check that file, and the path to it.".

missing(File, IfNeverBuilt) ->
    case is_in_an_archive(File) of
        true -> ?ESCRIPT;
        false -> "The file is missing. Compile again, and ship the application's priv folder with it. " ++ IfNeverBuilt ++ " if it has none."
    end.

%% The code server names a file in an escript as if the escript were a folder.
is_in_an_archive([_ | _] = Path) ->
    case filename:dirname(Path) of
        Path -> false;
        Folder -> filelib:is_regular(Folder) orelse is_in_an_archive(Folder)
    end;
is_in_an_archive(_) ->
    false.

%%% The NIF library

%% The text is the VM's, around that of the system's loader. glibc calls a library for another
%% processor missing, so the file itself is looked at first.
load_failed(Text) ->
    case re:run(Text, "Failed to load NIF library:? '?(/.*?\\.so)[:']", [unicode, {capture, [1], list}]) of
        {match, [File]} -> unloadable(own_file(File), Text);
        nomatch -> by_text(Text)
    end.

%% The loader names either the library or a shared library that it needs. Ours is in one of two folders.
own_file(File) ->
    case lists:member(filename:basename(filename:dirname(File)), ["priv", "erl_bridge"]) of
        true -> File;
        false -> none
    end.

unloadable(none, Text) ->
    by_text(Text);
unloadable(File, Text) ->
    case {filelib:is_regular(File), erl_bridge_files:is_foreign(File), string:find(Text, "Permission denied")} of
        {false, _, nomatch} -> missing(File, "Give the crate the crate-type cdylib");
        {true, true, _} -> ?FOREIGN;
        _ -> by_text(Text)
    end.

by_text(Text) ->
    case lists:search(fun({Pattern, _}) -> re:run(Text, Pattern, [unicode]) =/= nomatch end, load_advice()) of
        {value, {_, Advice}} -> Advice;
        false -> "Make sure that the crate is a cdylib that calls erl_bridge_nif::init!, and compile again."
    end.

%% The first that matches counts. They have the words of the VM, glibc, musl and macOS.
load_advice() ->
    [
        {"panic = \"abort\"", "That setting is in the cargo profile."},
        {"does not match calling module", "Give erl_bridge_nif::init! the name of the library module, and compile again."},
        {"library init function|nif_init", "Call erl_bridge_nif::init! in the crate's lib.rs, and compile again."},
        {"Function not found .*:erl_bridge_", "The crate has a later erl-bridge than this project. Update the dependency erl_bridge, and compile again."},
        {"Function not found", "Give the library module a stub for that NIF."},
        {"wrong ELF class|Exec format error|incompatible architecture|not a mach-o|ELF file OS ABI", ?FOREIGN},
        {"invalid ELF header|file too short", "The file is damaged, or is no library for this system. Compile again, or copy it again."},
        {"failed to map segment|Operation not permitted",
            "Its file system may be mounted noexec. Move the application to one that is not, or check that memory is free."},
        {"version `[^']*' not found", "It was built against newer system libraries. Build it on this system, or on an older one."},
        {"Permission denied", "Give the VM's user access to that file, and to each folder above it."},
        {"Too many open files|Cannot allocate memory|Resource temporarily unavailable|os error",
            "The system is short of descriptors, threads or memory. Try again, or raise that limit."},
        {"cannot open shared object|Library not loaded|Error loading shared library",
            "It needs that shared library. Install it, or add its folder to the loader's path."},
        {"undefined symbol|[Ss]ymbol not found", "It needs a function that neither this VM nor a shared library has. Build it on this system."},
        {"not compatible|requires newer|Bad library version", "It is built for a later release of Erlang/OTP. Build it with this one."},
        {"load-call unsuccessful|upgrade-call unsuccessful", "The `load` function that init! names has failed, or a resource type was refused."},
        {"panick?ed|exported twice|built-in server", "Correct the crate's library function, and compile again."}
    ].
