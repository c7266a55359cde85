%% @private
%% The author's side of a precompiled crate: builds its archives, and gathers their sums. Mix and
%% rebar3 both come here. Each function returns the lines to print.
-module(erl_bridge_publish).

-export([precompile/3, gather/3]).
-export_type([request/0]).

-import(erl_bridge_priv, [read/1, write/2]).
-import(erl_bridge_text, [text/2]).

-type request() :: #{
    out := file:filename(),
    %% This machine's, if there is none.
    targets := [string()],
    %% Whether cargo-zigbuild links.
    zig := boolean(),
    %% The oldest glibc on which the files must work.
    glibc := string() | any
}.

-type result() :: {ok, Lines :: [string()]} | {error, Sentence :: unicode:chardata()}.

%% Writes nothing unless every target builds.
-spec precompile(erl_bridge_build:project(), Options :: term(), request()) -> result().
precompile(#{crate := Crate, root := Root, version := Version} = Project, Given, #{out := Out} = Request) ->
    try
        ok = erl_bridge_cargo:check_system(os:type()),
        ok = check(Request),
        Options = erl_bridge_build_options:read(Project#{production => true}, Given),
        Build = build_of(Project, Options),
        File = erl_bridge_checksums:file(Root, Crate),
        Earlier = of_version(erl_bridge_checksums:read(File), Crate, Version),
        Host = erl_bridge_cargo:host(Build),
        Archives = [archive(Project, Options, Build, Request, Target, Host) || Target <- targets(Request, Host)],
        lists:foreach(fun({Name, Bytes, _Note}) -> write(filename:join(Out, Name), Bytes) end, Archives),
        Sums = maps:from_list([{Name, erl_bridge_archive:sha256(Bytes)} || {Name, Bytes, _Note} <- Archives]),
        ok = erl_bridge_checksums:write(File, maps:merge(Earlier, Sums)),
        {ok, [filename:join(Out, Name) ++ Note || {Name, _Bytes, Note} <- Archives] ++ [File]}
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

check(#{targets := Targets, glibc := Glibc}) ->
    IsTriple = fun(Target) -> erl_bridge_checksums:target(erl_bridge_archive:name("c", "1", Target), "c", "1") =/= error end,
    case {lists:dropwhile(IsTriple, Targets), Glibc =:= any orelse re:run(Glibc, "\\A2\\.[0-9]+\\z", [unicode]) =/= nomatch} of
        {[], true} -> ok;
        {[Target | _], _} -> fail("~ts is not a target triple such as aarch64-unknown-linux-gnu", [Target]);
        {[], false} -> fail("--glibc takes a version such as 2.17, and not ~ts", [Glibc])
    end.

targets(#{targets := []}, Host) -> [Host];
targets(#{targets := Targets}, _Host) -> lists:usort(Targets).

%% A profile of the author's own is kept, but what is published is never the one for development.
build_of(#{crate := Crate, root := Root}, #{path := Path, profile := Profile} = Options) ->
    (maps:with([features, default_features], Options))#{
        crate => Crate,
        path => erl_bridge_paths:real(filename:absname(Path, Root)),
        profile => maps:get(Profile, #{"dev" => "release"}, Profile),
        target => host
    }.

of_version(missing, _Crate, _Version) -> #{};
of_version(Sums, Crate, Version) -> maps:filter(fun(Name, _) -> erl_bridge_checksums:target(Name, Crate, Version) =/= error end, Sums).

%%% One target

archive(#{crate := Crate, version := Version}, Options, Build, #{out := Out} = Request, Target, Host) ->
    #{max_size := MaxSize, system_libraries := System} = erl_bridge_build_options:precompiled(Options),
    Name = erl_bridge_archive:name(Crate, Version, Target),
    Contents = erl_bridge_lock:with(Crate, fun() -> contents(for_target(Build, Request, Target, Host), Target, System) end),
    Files = erl_bridge_archive:by_name(Crate, Contents),
    Note = check_glibc(erl_bridge_target:glibc(Files), Request, Target),
    case erl_bridge_archive:pack(Crate, Contents, filename:join(Out, lists:concat([".", Name, ".", os:getpid()]))) of
        {ok, Archive} ->
            ok = check_archive(Name, Crate, Target, Archive, MaxSize),
            {Name, Archive, Note};
        {error, Why} ->
            fail("cannot write into ~ts: ~ts", [Out, file:format_error(Why)])
    end.

for_target(Build, #{zig := false}, Host, Host) ->
    with_dynamic_libc(Build, Host);
for_target(Build, #{zig := false}, Target, _Host) ->
    with_dynamic_libc(Build#{target := Target}, Target);
for_target(Build, #{zig := true, glibc := Glibc}, Target, _Host) ->
    Suffix =
        case Glibc =/= any andalso string:find(Target, "-linux-gnu") =/= nomatch of
            true -> "." ++ Glibc;
            false -> ""
        end,
    with_dynamic_libc(Build#{target := Target ++ Suffix, zig => true}, Target).

%% Rust links musl statically by default, and then builds no cdylib.
with_dynamic_libc(Build, Target) ->
    case string:find(Target, "-musl") of
        nomatch -> Build;
        _ -> Build#{env => erl_bridge_cargo:with_rustflag("-Ctarget-feature=-crt-static", Target)}
    end.

contents(#{crate := Crate, path := Folder} = Build, Target, System) ->
    Before = erl_bridge_fingerprint:before(unknown, Folder),
    #{files := Paths, output_folder := Output, link_folders := Linked, inputs := Inputs} = erl_bridge_mtimes:build(Build, none),
    ok = erl_bridge_mtimes:record(Output, Crate, erl_bridge_fingerprint:sources(erl_bridge_fingerprint:take(Inputs, Folder, Before))),
    Files = maps:map(fun(_Kind, Path) -> read(Path) end, Paths),
    Folders = Linked ++ [filename:join(Output, "deps") | library_path()],
    case erl_bridge_shared:collect(maps:values(Files), Target, Folders, System) of
        None when map_size(None) =:= 0 -> Files;
        Shared -> maps:merge(Shared, maps:map(fun(Kind, _) -> relink(Build, Kind, Target) end, Files))
    end.

%% The folders of the two variables, and then those in which this machine's C compiler looks.
library_path() ->
    Compilers = [Folders || "libraries: =" ++ Folders <- string:lexemes(os:cmd("LC_ALL=C cc -print-search-dirs 2>/dev/null"), "\n")],
    lists:append([string:lexemes(List, ":") || List <- [os:getenv("LIBRARY_PATH", ""), os:getenv("LD_LIBRARY_PATH", "") | Compilers]]).

%% `cargo rustc' gives the arguments to the last crate alone, so no dependency is compiled again, and
%% the author's own flags stay in force.
relink(#{crate := Crate} = Build, Kind, Target) ->
    Arguments = erl_bridge_shared:link_arguments(erl_bridge_priv:shared_folder(Crate), Target),
    #{files := #{Kind := Path}} = erl_bridge_cargo:build(Build#{rustc => {Kind, Arguments}}),
    read(Path).

check_glibc({[], _File}, _Request, _Target) ->
    "";
check_glibc({Needed, File}, #{glibc := Oldest}, Target) ->
    Version = erl_bridge_object:version_text(Needed),
    case Oldest =:= any orelse Needed =< erl_bridge_object:version(Oldest) of
        true -> text(" (needs glibc ~ts)", [Version]);
        false -> fail("~ts for ~ts needs glibc ~ts, which is newer than ~ts: build with --zig, or on an older system", [File, Target, Version, Oldest])
    end.

%% What a user's compile would refuse is not published.
check_archive(Name, Crate, Target, Archive, MaxSize) ->
    case erl_bridge_archive:unpack(Name, Crate, Target, Archive, MaxSize) of
        {ok, _Contents} -> ok;
        {error, Sentence} -> throw({error, Sentence})
    end.

%%% Gathering

%% Writes the checksum file of each crate that has archives of this version in or below a folder.
%% The names tell the crates, so that this needs no compile and no Rust.
-spec gather(Root :: file:filename(), Version :: string(), Folder :: file:filename()) -> result().
gather(Root, Version, Folder) ->
    try
        Found = [
            {Crate, Name, sum(filename:join(Folder, Path), Crate, Target)}
         || Path <- filelib:wildcard("**/*.tar.gz", Folder),
            Name <- [filename:basename(Path)],
            [Crate, _] <- [string:split(Name, "-" ++ Version ++ "-")],
            {ok, Target} <- [erl_bridge_checksums:target(Name, Crate, Version)]
        ],
        Archives = lists:usort(Found),
        Names = [Name || {_, Name, _} <- Archives],
        case {Names, Names -- lists:usort(Names)} of
            {[], _} -> fail("~ts has no archive of version ~ts, which would be called ~ts", [Folder, Version, erl_bridge_archive:name("CRATE", Version, "TARGET")]);
            {_, [Twice | _]} -> fail("~ts has two different archives called ~ts", [Folder, Twice]);
            {_, []} -> {ok, [write_sums(Root, Crate, Archives) || Crate <- lists:usort([Its || {Its, _, _} <- Archives])]}
        end
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

sum(File, Crate, Target) ->
    Archive = read(File),
    ok = check_archive(File, Crate, Target, Archive, infinity),
    erl_bridge_archive:sha256(Archive).

write_sums(Root, Crate, Archives) ->
    File = erl_bridge_checksums:file(Root, Crate),
    Sums = maps:from_list([{Name, Sum} || {Its, Name, Sum} <- Archives, Its =:= Crate]),
    ok = erl_bridge_checksums:write(File, Sums),
    text("~ts (~ts)", [File, lists:join(", ", lists:sort(maps:keys(Sums)))]).

-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, text(Format, Values)}).
