%% @private
%% Sums up what a build read, by contents and never by times. Paths are relative to the crate's
%% folder, so a project can be moved or copied with its build.
-module(erl_bridge_fingerprint).

-export([before/2, take/3, holds/2, sources/1, digests/2, mtime/1]).
-export_type([fingerprint/0, digests/0, before/0]).

-include_lib("kernel/include/file.hrl").

-type fingerprint() ::
    #{inputs := erl_bridge_cargo:inputs(), sources := digests(), settings := digests(), environment := binary()}
    | unknown.

%% A file that is not there has no entry.
-type digests() :: #{file:filename() => binary() | unsure}.

-type before() :: {Seconds :: integer(), digests()}.

%% What a package may have, and what it inherits from any folder above it, whether it exists yet or not.
-define(OWN, ["build.rs", "src/lib.rs", "src/main.rs"]).
-define(INHERITED, ["Cargo.toml", "Cargo.lock", ".cargo/config.toml", ".cargo/config", "rust-toolchain.toml", "rust-toolchain"]).

%% Folders beside a Cargo.toml that builds write to.
-define(OUTPUT, ["target", "_build", "deps", "priv", "node_modules"]).

%% The variables that steer cargo, less those that change only where or how fast it works.
-define(STEERING,
    "^(RUST(C|FLAGS|UP_TOOLCHAIN)|CARGO_(?!TERM_|MAKEFLAGS|HOME|(BUILD_)?TARGET_DIR|BUILD_JOBS|INCREMENTAL|LOG|NET_|HTTP_|REGISTR))"
).

%% Reads, before a build, what it is likely to read.
-spec before(fingerprint(), Folder :: file:filename()) -> before().
before(#{inputs := #{sources := Sources, packages := Packages}}, Folder) ->
    {os:system_time(second), digests(["src" | Sources] ++ settings(Packages, Folder), Folder)};
before(unknown, Folder) ->
    {os:system_time(second), digests(["src" | settings(["."], Folder)], Folder)}.

-spec take(erl_bridge_cargo:inputs() | unknown, Folder :: file:filename(), before()) -> fingerprint().
take(unknown, _Folder, _Before) ->
    unknown;
take(#{sources := Sources, packages := Packages, variables := Variables}, Folder, Before) ->
    Inputs = #{
        sources => [erl_bridge_paths:relative(Source, Folder) || Source <- Sources],
        packages => [erl_bridge_paths:relative(Package, Folder) || Package <- Packages],
        variables => lists:usort(Variables ++ lists:flatmap(fun read_by_macros/1, Sources))
    },
    #{sources := SourceDigests, settings := SettingDigests} = Now = present(Inputs, Folder),
    AsRead = fun(File, Digest) -> as_read(File, Digest, Folder, Before) end,
    Now#{sources := maps:map(AsRead, SourceDigests), settings := maps:map(AsRead, SettingDigests)}.

%% A file that was saved during the build may have been read before that, so it must not match the
%% next time. The lock file is the one that cargo writes itself.
as_read(File, Digest, Folder, {Started, Earlier}) ->
    case {filename:basename(File), maps:find(File, Earlier)} of
        {"Cargo.lock", _} ->
            Digest;
        {_, {ok, Digest}} ->
            Digest;
        {_, {ok, _Other}} ->
            unsure;
        {_, error} ->
            Saved = mtime(filename:join(Folder, File)),
            case Started < Saved andalso Saved =< os:system_time(second) of
                true -> unsure;
                false -> Digest
            end
    end.

%% Whether the same build would read the same now.
-spec holds(fingerprint(), Folder :: file:filename()) -> boolean().
holds(unknown, _Folder) -> false;
holds(#{inputs := Inputs} = Fingerprint, Folder) -> present(Inputs, Folder) =:= Fingerprint.

-spec sources(fingerprint()) -> digests().
sources(unknown) -> #{};
sources(#{sources := Sources}) -> Sources.

present(#{sources := Sources, packages := Packages, variables := Variables} = Inputs, Folder) ->
    #{
        inputs => Inputs,
        sources => digests(Sources, Folder),
        settings => digests(settings(Packages, Folder), Folder),
        environment => environment(Variables)
    }.

settings(Packages, Folder) ->
    Real = [erl_bridge_paths:real(filename:join(Folder, Package)) || Package <- Packages],
    Own = [filename:join(Package, Name) || Package <- Real, Name <- ?OWN],
    Inherited = [filename:join(Above, Name) || Package <- Real, Above <- erl_bridge_paths:upwards(Package), Name <- ?INHERITED],
    Home = os:getenv("CARGO_HOME", filename:join(os:getenv("HOME", "/"), ".cargo")),
    Users = [filename:absname(filename:join(Home, Name)) || Name <- ["config.toml", "config"]],
    Users ++ [erl_bridge_paths:relative(File, Folder) || File <- lists:usort(Own ++ Inherited)].

%% Only a digest is kept, since a value can be a secret.
environment(Variables) ->
    Matters = fun({Name, _}) -> lists:member(Name, Variables) orelse re:run(Name, ?STEERING, [unicode]) =/= nomatch end,
    erlang:md5(term_to_binary(lists:sort(lists:filter(Matters, os:env())), [deterministic])).

%% The variables that `env!' and `option_env!' name. Cargo itself sets the package's.
read_by_macros(Source) ->
    case {filename:extension(Source), file:read_file(Source)} of
        {".rs", {ok, Text}} ->
            case re:run(Text, "env!\\(\\s*\"(?!CARGO_PKG_|CARGO_MANIFEST_|OUT_DIR)(\\w+)\"", [global, {capture, [1], list}]) of
                {match, Names} -> lists:append(Names);
                nomatch -> []
            end;
        _ ->
            []
    end.

%%% Files

%% Each of the paths that is a file, and each file below one that is a folder.
-spec digests([file:filename()], Folder :: file:filename()) -> digests().
digests(Paths, Folder) ->
    maps:from_list(lists:flatmap(fun(Path) -> walk(Path, Folder, fun file:read_file_info/1) end, lists:usort(Paths))).

%% Below the top, a link to a folder is not followed, since it may lead back up.
walk(Path, Folder, Stat) ->
    Full = filename:join(Folder, Path),
    case Stat(Full) of
        {ok, #file_info{type = directory}} ->
            lists:flatmap(fun(Name) -> walk(below(Path, Name), Folder, fun file:read_link_info/1) end, entries(Full));
        {ok, _} ->
            case filelib:is_regular(Full) andalso file:read_file(Full) of
                {ok, Bytes} -> [{Path, erlang:md5(Bytes)}];
                _ -> []
            end;
        {error, _} ->
            []
    end.

below(".", Name) -> Name;
below(Path, Name) -> filename:join(Path, Name).

%% Cargo marks its target folder with CACHEDIR.TAG, whatever its name.
entries(Folder) ->
    case file:list_dir(Folder) of
        {ok, Names} ->
            case {lists:member("CACHEDIR.TAG", Names), lists:member("Cargo.toml", Names)} of
                {true, _} -> [];
                {false, true} -> [Name || Name <- Names -- ?OUTPUT, hd(Name) =/= $.];
                {false, false} -> Names
            end;
        {error, _} ->
            []
    end.

-spec mtime(file:filename()) -> Seconds :: integer().
mtime(File) ->
    case file:read_file_info(File, [{time, posix}]) of
        {ok, #file_info{mtime = Seconds}} when is_integer(Seconds) -> Seconds;
        _ -> 0
    end.
