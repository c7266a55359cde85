%% @private
%% Runs cargo, and reads from its messages what it built and from which files.
-module(erl_bridge_cargo).

-export([build/1, host/1, with_rustflag/2, check_system/1, target_folder/0]).
-export_type([build/0, built/0, inputs/0]).

-type build() :: #{
    crate := string(),
    %% The folder of its Cargo.toml.
    path := file:filename(),
    profile := string(),
    features := [string()],
    default_features := boolean(),
    target := string() | host,
    %% Whether cargo-zigbuild runs in place of cargo.
    zig => boolean(),
    env => [{string(), string()}],
    %% Builds only this file, with more arguments for rustc.
    rustc => {erl_bridge_files:kind(), [string()]}
}.

-type built() :: #{
    files := #{erl_bridge_files:kind() => file:filename()},
    %% The folder of those files.
    output_folder := file:filename(),
    %% Whether cargo took anything local from an earlier build.
    any_fresh := boolean(),
    %% Where build scripts have told the linker to look.
    link_folders := [file:filename()],
    inputs := inputs() | unknown
}.

%% Only local packages count. Those from a registry or from git change only with Cargo.lock.
-type inputs() :: #{
    %% Files and folders.
    sources := [file:filename()],
    packages := [file:filename()],
    %% The environment variables that build scripts read.
    variables := [string()]
}.

%% OTP 25 has no JSON module, and only strings are needed.
-define(STRING, "\"((?:[^\"\\\\]++|\\\\.)*+)\"").

%% Cargo runs in the crate's folder, to find its configuration and toolchain there.
%% Throws `{error, Sentence}'.
-spec build(build()) -> built().
build(#{crate := Crate, path := Path} = Build) ->
    Variables = maps:get(env, Build, []) ++ target_variable() ++ color_variable(),
    case erl_bridge_command:run(program(Build), [{args, arguments(Build)}, {cd, Path}, {env, Variables}], fun sort/1) of
        {0, Lines} -> built(Crate, Lines);
        {_, Lines} -> fail(["cargo could not build the crate ", Crate, advice(Lines, filename:join(Path, "Cargo.toml"))])
    end.

%% The target for which the crate's toolchain builds by default. Throws `{error, Sentence}'.
-spec host(build()) -> Triple :: string().
host(#{path := Path} = Build) ->
    {_Status, Lines} = erl_bridge_command:run(program(Build), [{args, ["-vV"]}, {cd, Path}], fun(_Line) -> hide end),
    case [binary_to_list(Triple) || <<"host: ", Triple/binary>> <- Lines] of
        [Triple | _] -> Triple;
        [] -> fail(["cargo does not run in ", Path, ": ", erl_bridge_text:chardata(lists:join(" ", Lines))])
    end.

program(#{crate := Crate, path := Path} = Build) ->
    Manifest = filename:join(Path, "Cargo.toml"),
    case {os:find_executable("cargo"), filelib:is_regular(Manifest), Build} of
        {false, _, _} -> fail(["cargo is not on the PATH, and the crate ", Crate, " needs it: install Rust with rustup"]);
        {_, false, _} -> fail(["there is no ", Manifest, ": give the folder of the crate ", Crate, " as `path`"]);
        {_, true, #{zig := true}} -> zigbuild(os:find_executable("cargo-zigbuild"));
        {Cargo, true, _} -> filename:absname(Cargo)
    end.

zigbuild(false) -> fail("--zig needs cargo-zigbuild and zig on the PATH: `pip install cargo-zigbuild` brings both");
zigbuild(Program) -> filename:absname(Program).

%% The variable that adds a flag to the user's own. Cargo reads only the first of these that is set.
-spec with_rustflag(Flag :: string(), Triple :: string()) -> [{string(), string()}].
with_rustflag(Flag, Triple) ->
    OfTarget = "CARGO_TARGET_" ++ string:uppercase(lists:flatten(string:replace(Triple, "-", "_", all))) ++ "_RUSTFLAGS",
    case {os:getenv("CARGO_ENCODED_RUSTFLAGS"), os:getenv("RUSTFLAGS")} of
        {false, false} -> [{OfTarget, os:getenv(OfTarget, "") ++ " " ++ Flag}];
        {false, Flags} -> [{"RUSTFLAGS", Flags ++ " " ++ Flag}];
        {"", _} -> [{"CARGO_ENCODED_RUSTFLAGS", Flag}];
        {Encoded, _} -> [{"CARGO_ENCODED_RUSTFLAGS", Encoded ++ "\x1f" ++ Flag}]
    end.

%% Takes what `os:type/0' returns. Throws `{error, Sentence}'.
-spec check_system({unix | win32, atom()}) -> ok.
check_system({unix, _}) -> ok;
check_system({win32, _}) -> fail("erl_bridge does not run on Windows: use Linux, macOS, or Linux under WSL").

%% A relative folder means the same as it does where the user set it.
-spec target_folder() -> file:filename() | default.
target_folder() ->
    case os:getenv("CARGO_TARGET_DIR", "") of
        "" -> default;
        Folder -> erl_bridge_paths:real(Folder)
    end.

target_variable() ->
    case os:getenv("CARGO_TARGET_DIR", "") of
        "" -> [];
        Folder -> [{"CARGO_TARGET_DIR", filename:absname(Folder)}]
    end.

%% Cargo writes to a pipe, so it cannot see that its words end on a terminal.
color_variable() ->
    Test = "[ -t 2 ] && [ \"${CARGO_TERM_COLOR:-auto}\" = auto ] && [ -z \"$NO_COLOR\" ] && [ \"${TERM:-dumb}\" != dumb ]",
    Port = open_port({spawn_executable, "/bin/sh"}, [{args, ["-c", Test]}, exit_status, in]),
    Variables =
        receive
            {Port, {exit_status, 0}} -> [{"CARGO_TERM_COLOR", "always"}];
            {Port, {exit_status, _}} -> []
        end,
    erl_bridge_command:close(Port),
    Variables.

arguments(#{profile := Profile, features := Features, default_features := Defaults, target := Target} = Build) ->
    Common =
        ["--message-format=json-render-diagnostics", "--profile=" ++ Profile] ++
            ["--features=" ++ Feature || Feature <- Features] ++ default_features(Defaults) ++ target(Target),
    case Build of
        #{rustc := {nif, Flags}} -> ["rustc", "--lib" | Common] ++ ["--" | Flags];
        #{rustc := {program, Flags}, crate := Crate} -> ["rustc", "--bin=" ++ Crate | Common] ++ ["--" | Flags];
        #{} -> ["build" | Common]
    end.

default_features(true) -> [];
default_features(false) -> ["--no-default-features"].

target(host) -> [];
target(Triple) -> ["--target=" ++ Triple].

sort(<<"{\"reason\":", _/binary>>) -> hide;
sort(_Line) -> show.

advice(Lines, Manifest) ->
    case binary:match(iolist_to_binary(Lines), <<"believes it's in a workspace">>) of
        nomatch ->
            "";
        _ ->
            [
                ", which lies below a Cargo workspace that does not list it: add the line [workspace] to ",
                Manifest,
                ", or, if it is a dependency's, put the dependencies' folder under `exclude` in that workspace"
            ]
    end.

%%% What cargo built

%% A crate may build only the library, or only the program.
built(Crate, Lines) ->
    Artifacts = [Line || Line <- messages(Lines, "compiler-artifact"), is_local(Line)],
    Nif = erl_bridge_files:name(Crate, nif),
    Kinds = #{Nif => nif, filename:rootname(Nif) ++ ".dylib" => nif, erl_bridge_files:name(Crate, program) => program},
    Files = [
        {Kind, File}
     || Line <- Artifacts,
        File <- strings(Line, "filenames"),
        {ok, Kind} <- [maps:find(filename:basename(File), Kinds)]
    ],
    case Files of
        [] ->
            fail(["cargo built neither a cdylib nor a program called ", Crate, ": check its Cargo.toml"]);
        [{_, First} | _] ->
            Scripts = messages(Lines, "build-script-executed"),
            #{
                files => maps:from_list(Files),
                output_folder => filename:dirname(First),
                any_fresh => binary:match(iolist_to_binary(Artifacts), <<"\"fresh\":true">>) =/= nomatch,
                link_folders => [without_kind(Path) || Line <- Scripts, Path <- strings(Line, "linked_paths")],
                inputs => inputs([File || {_, File} <- Files], Artifacts, Scripts)
            }
    end.

without_kind(Path) -> re:replace(Path, "^(native|all|dependency|crate|framework)=", "", [unicode, {return, list}]).

messages(Lines, Reason) -> [Line || Line <- Lines, sort(Line) =:= hide, strings(Line, "reason") =:= [Reason]].

is_local(Line) ->
    case strings(Line, "package_id") of
        ["path+" ++ _] -> true;
        _ -> false
    end.

%%% What cargo read

inputs(Files, Artifacts, Scripts) ->
    try
        Packages = maps:from_list([
            {strings(Line, "package_id"), filename:dirname(Manifest)}
         || Line <- Artifacts, Manifest <- strings(Line, "manifest_path")
        ]),
        Generated = [Folder ++ "/" || Line <- Scripts, Folder <- strings(Line, "out_dir")],
        Listed = [Source || File <- Files, Source <- dep_info(File), not is_below(Source, Generated)],
        {Watched, Variables} = lists:unzip([script_inputs(Line, Packages) || Line <- Scripts]),
        #{
            sources => lists:usort(Listed ++ lists:append(Watched)),
            packages => lists:usort(maps:values(Packages)),
            variables => lists:usort(lists:append(Variables))
        }
    catch
        throw:unknown -> unknown
    end.

is_below(Path, Folders) -> lists:any(fun(Folder) -> lists:prefix(Folder, Path) end, Folders).

%% A dep-info file is one rule of a Makefile. It also lists what build scripts have asked cargo to
%% watch. Its paths are relative if the user has configured a base for them.
dep_info(File) ->
    Words = matches(read(filename:rootname(File) ++ ".d"), "(?<!\\\\) ((?:\\\\ |[^ \n])++)"),
    Sources = [unescape(Word, "\\\\( )") || Word <- Words],
    case lists:all(fun(Source) -> filename:pathtype(Source) =:= absolute end, Sources) of
        true -> Sources;
        false -> throw(unknown)
    end.

%% Cargo keeps what a build script has printed beside the script's OUT_DIR. A script that names
%% nothing to watch depends on its whole package.
script_inputs(Line, Packages) ->
    [OutDir] = strings(Line, "out_dir"),
    Printed = file:read_file(filename:join(filename:dirname(OutDir), "output")),
    case {Printed, maps:find(strings(Line, "package_id"), Packages)} of
        {{ok, Text}, {ok, Package}} ->
            case matches(Text, "(?m)^cargo::?(rerun-if-)") of
                [] -> {[Package], []};
                _ -> {[], variables(Text)}
            end;
        %% PATH differs between a shell and an editor, and says little about another's package.
        {{ok, Text}, error} ->
            {[], [Name || Name <- variables(Text), Name =/= "PATH"]};
        {{error, _}, {ok, _}} ->
            throw(unknown);
        {{error, _}, error} ->
            {[], []}
    end.

variables(Printed) -> [binary_to_list(Name) || Name <- matches(Printed, "(?m)^cargo::?rerun-if-env-changed=([^=\\s]+)")].

read(File) ->
    case file:read_file(File) of
        {ok, Text} -> Text;
        {error, _} -> throw(unknown)
    end.

%%% JSON

%% The value of a key, which is a string or a list of them.
strings(Line, Key) ->
    Values = matches(Line, ["\"", Key, "\":(", ?STRING, "|\\[(?:", ?STRING, ",?)*\\])"]),
    [unescape(Text, "\\\\(.)") || Value <- Values, Text <- matches(Value, ?STRING)].

unescape(Text, Escape) ->
    Bytes = re:replace(Text, Escape, "\\1", [global, {return, binary}]),
    unicode:characters_to_list(Bytes, file:native_name_encoding()).

matches(Text, Pattern) ->
    case re:run(Text, Pattern, [global, {capture, [1], binary}]) of
        {match, Found} -> lists:append(Found);
        nomatch -> []
    end.

-spec fail(unicode:chardata()) -> no_return().
fail(Sentence) -> throw({error, Sentence}).
