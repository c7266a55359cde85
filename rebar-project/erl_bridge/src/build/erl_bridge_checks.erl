%% @private
%% Finds at compile time what would otherwise fail when a server starts. Each check is a warning,
%% since the project may work without what it names, and each passes where it cannot tell.
-module(erl_bridge_checks).

-export([revision/4, library_module/3, server/4, interface/3]).

-include("../erl_bridge_wire.hrl").

-type verdict() :: ok | {warning, Sentence :: unicode:chardata()}.

%% How long the program has to name its servers.
-define(ANSWER_MS, 5000).

%% Whether the crate in `Folder' takes erl-bridge from git at the revision that the project has locked.
-spec revision(Crate :: string(), Folder :: file:filename(), LockFile :: string(), Revision :: string()) -> verdict().
revision(Crate, Folder, LockFile, Locked) ->
    Pattern = "(?m)^name = \"erl-bridge(?:-nif)?\"\\r?\\nversion = .*\\nsource = \"git\\+.*#([0-9a-f]+)\"",
    Locks = [filename:join(Above, "Cargo.lock") || Above <- erl_bridge_paths:upwards(Folder)],
    Used =
        case lists:search(fun filelib:is_regular/1, Locks) of
            {value, Lock} -> matches(read(Lock), Pattern);
            false -> []
        end,
    case [Revision || Revision <- Used, not lists:prefix(Locked, Revision)] of
        [] ->
            ok;
        [Other | _] ->
            warning(
                "the crate ~ts uses erl-bridge at the revision ~ts, but ~ts has erl_bridge at ~ts, and the two "
                "sides may not understand each other: set rev = \"~ts\" for erl-bridge and erl-bridge-nif in ~ts",
                [Crate, Other, LockFile, Locked, Locked, filename:join(Folder, "Cargo.toml")]
            )
    end.

%% Whether the crate's `init!' names one of the library modules that stand for it. The source is
%% read, since loading the library would run it in the compiler's VM.
-spec library_module(Crate :: string(), Folder :: file:filename(), [module(), ...]) -> verdict().
library_module(Crate, Folder, [First | _] = Modules) ->
    Sources = [filename:join(Folder, Source) || Source <- filelib:wildcard("src/**/*.rs", Folder)],
    Named = [{Name, Source} || Source <- Sources, Name <- init_names(read(Source))],
    case {Named, lists:any(fun(Module) -> lists:keymember(atom_to_list(Module), 1, Named) end, Modules)} of
        {[{Name, Source} | _], false} ->
            warning(
                "the crate ~ts names the module \"~ts\" in erl_bridge_nif::init!, but its library module is "
                "\"~ts\", so it cannot be loaded into the VM: correct the name in ~ts",
                [Crate, Name, First, Source]
            );
        _ ->
            ok
    end.

%% A bare `init!' is ours only if a second argument follows that is not rustler's.
init_names(Text) ->
    Code = re:replace(Text, "(?ms)^\\s*//[^\\n]*|^\\s*/\\*.*?\\*/", "", [global, {return, binary}]),
    matches(Code, "(?:erl_bridge_nif::|(?<![:\\w]))init!\\s*[({[]\\s*\"([^\"\\\\]*)\"\\s*,(?!\\s*(?:\\[|load\\s*=))").

%% Whether the crate's program exports a server. Its answer is kept in the folder `Stamps'.
-spec server(Crate :: string(), Program :: file:filename(), Stamps :: file:filename(), Name :: atom()) -> verdict().
server(Crate, Program, Stamps, Name) ->
    case exports(Crate, Program, Stamps) of
        unknown ->
            ok;
        #{known := Known} ->
            case lists:member(Name, Known) of
                true ->
                    ok;
                false ->
                    Names = lists:join(", ", [atom_to_list(Server) || Server <- Known]),
                    warning("the crate ~ts exports no server ~ts.~ts Its servers are: ~ts", [
                        Crate, Name, erl_bridge_text:suggest(Name, Known), Names
                    ])
            end
    end.

%% The description of the crate's functions, as its program gives it.
-spec interface(Crate :: string(), Program :: file:filename(), Stamps :: file:filename()) -> {ok, term()} | {error, binary()} | unknown.
interface(Crate, Program, Stamps) ->
    case exports(Crate, Program, Stamps) of
        #{interface := Interface} -> Interface;
        _ -> unknown
    end.

exports(Crate, Program, Stamps) ->
    File = filename:join(Stamps, "erl_bridge." ++ Crate ++ ".servers"),
    Identity = erl_bridge_priv:identity(filename:dirname(Program), Crate),
    case erl_bridge_record:read(File) of
        #{identity := Identity, exports := Exports} ->
            Exports;
        #{} ->
            Exports = ask_if_it_can_run(Program),
            erl_bridge_record:write(File, #{identity => Identity, exports => Exports}),
            Exports
    end.

ask_if_it_can_run(Program) ->
    case filelib:is_regular(Program) andalso not erl_bridge_files:is_foreign(Program) of
        true ->
            %% A port that breaks sends an exit signal, which must not reach the compiler.
            {_, Monitor} = spawn_monitor(erlang, apply, [fun ask/1, [Program]]),
            receive
                {'DOWN', Monitor, process, _, {servers, Servers}} -> Servers;
                {'DOWN', Monitor, process, _, _} -> unknown
            end;
        false ->
            unknown
    end.

%% A host answers the start of a server that it does not have with the names of those that it has.
-spec ask(file:filename()) -> no_return().
ask(Program) ->
    process_flag(trap_exit, true),
    Shell = ["-c", "exec \"$0\" port </dev/null >/dev/null 2>&1", Program],
    Options = #{pid => self(), starter => self(), link => false, name => undefined},
    Frame = term_to_binary({open, ?FIRST_VERSION, Options, {server, '$erl_bridge_no_server', nil}}),
    Servers =
        try
            Port = open_port({spawn_executable, "/bin/sh"}, [{args, Shell}, {packet, 4}, binary, nouse_stdio]),
            Leader = erlang:port_info(Port, os_pid),
            port_command(Port, [<<1:64, (byte_size(Frame)):32>>, Frame]),
            erlang:send_after(?ANSWER_MS, self(), late),
            answer(Port, Leader)
        catch
            error:_ -> unknown
        end,
    exit({servers, Servers}).

%% A host ends when its input does. A program that has not answered may never read that.
answer(Port, Leader) ->
    receive
        {Port, {data, <<1:64, Batch/binary>>}} ->
            case known(binary_to_term(Batch)) of
                [] -> answer(Port, Leader);
                Known -> Known
            end;
        {Port, {data, _}} ->
            answer(Port, Leader);
        {'EXIT', Port, _} ->
            unknown;
        late ->
            {os_pid, OsPid} = Leader,
            _ = os:cmd("kill -s KILL -- -" ++ integer_to_list(OsPid)),
            unknown
    end.

known([{ack, {error, {unknown_server, Known}}, _} | _]) -> Known;
known([{stop, {unknown_server, Known}} | _]) -> Known;
known([_ | Frames]) -> known(Frames);
known([]) -> [].

read(File) ->
    case file:read_file(File) of
        {ok, Text} -> Text;
        {error, _} -> <<>>
    end.

matches(Text, Pattern) ->
    case re:run(Text, Pattern, [global, {capture, [1], binary}]) of
        {match, Found} -> [erl_bridge_text:chardata(Bytes) || [Bytes] <- Found];
        nomatch -> []
    end.

warning(Format, Values) -> {warning, io_lib:format(Format, Values)}.
