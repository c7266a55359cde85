%% @private
%% Gets a published crate's files for this system: from the user's folder of archives, from the cache,
%% or by download. Only the checksum file, which came with the package, is trusted.
%% The functions throw `{error, Sentence}'.
-module(erl_bridge_precompiled).

-export([is_used/2, choose/2, contents/3]).
-export_type([choice/0]).

-import(erl_bridge_text, [text/2]).

-type choice() :: #{archive := string(), sum := string(), target := string(), machine := native | cross}.

%% Whether the files come from an archive, and not from cargo.
-spec is_used(erl_bridge_build:project(), erl_bridge_build_options:options()) -> boolean().
is_used(_Project, #{precompiled := none}) ->
    false;
is_used(#{app := App} = Project, #{precompiled := #{force_build := Forced}} = Options) ->
    Configured = is_configured(App, maps:get(force_build, Project, false)),
    not (Forced orelse Configured orelse is_named(App, "ERL_BRIDGE_FORCE_BUILD")) andalso
        (is_named(App, "ERL_BRIDGE_FORCE_PRECOMPILED") orelse not is_checkout(Project, Options)).

is_configured(_App, Flag) when is_boolean(Flag) -> Flag;
is_configured(App, Apps) when length(Apps) >= 0 -> lists:member(App, Apps);
is_configured(_App, Other) -> fail("force_build of erl_bridge takes a boolean or a list of applications, and not ~0tp", [Other]).

is_named(App, Variable) ->
    Words = string:lexemes(os:getenv(Variable, ""), ", "),
    lists:any(fun(Word) -> lists:member(Word, ["1", "true", atom_to_list(App)]) end, Words).

%% Nix builds a package from Hex as a project of its own, and only Hex's file tells it from a checkout.
is_checkout(#{root := Root} = Project, #{path := Path}) ->
    not maps:get(fetched, Project, false) andalso
        not filelib:is_regular(filename:join(Root, "hex_metadata.config")) andalso
        filelib:is_regular(filename:join([Root, Path, "Cargo.toml"])).

%%% Choosing the archive

-spec choose(erl_bridge_build:project(), erl_bridge_build_options:options()) -> choice().
choose(#{app := App, root := Root, crate := Crate, version := Version} = Project, #{target := Option}) ->
    File = erl_bridge_checksums:file(Root, Crate),
    Sums =
        case erl_bridge_checksums:read(File) of
            missing -> give_up(Project, "there is no ~ts, which the author of ~ts must ship with it", [File, App]);
            Read -> Read
        end,
    Targets = lists:sort([Target || Name <- maps:keys(Sums), {ok, Target} <- [erl_bridge_checksums:target(Name, Crate, Version)]]),
    {[Best | _] = Wanted, Machine} = erl_bridge_target:wanted(Option),
    case [Target || Target <- Wanted, lists:member(Target, Targets)] of
        [Target | _] ->
            Archive = erl_bridge_archive:name(Crate, Version, Target),
            #{archive => Archive, sum => map_get(Archive, Sums), target => Target, machine => Machine};
        [] when Targets =:= [] ->
            give_up(Project, "~ts lists no archive of version ~ts, so the author of ~ts must precompile that version", [File, Version, App]);
        [] ->
            give_up(Project, "~ts ~ts is not precompiled for ~ts~ts, only for ~ts", [
                App, Version, Best, asked_by(Option, Machine), lists:join(", ", Targets)
            ])
    end.

asked_by(host, native) -> "";
asked_by(host, cross) -> " (which the TARGET_* variables name)";
asked_by(_Triple, _Machine) -> " (which the option target names)".

%%% Getting it

%% Nothing is kept of an archive that fails a check.
-spec contents(erl_bridge_build:project(), erl_bridge_build_options:precompiled(), choice()) -> erl_bridge_priv:contents().
contents(Project, Settings, Choice) ->
    case from_users_folder(Project, Settings, Choice) of
        {ok, Archive} -> open(Project, Settings, Choice, Archive);
        none -> through_cache(Project, Settings, Choice, cache_file(Choice))
    end.

from_users_folder(Project, #{max_size := MaxSize}, #{archive := Name} = Choice) ->
    Folder = os:getenv("ERL_BRIDGE_ARCHIVES", ""),
    File = filename:join(Folder, Name),
    case Folder =/= "" andalso read(File, MaxSize) of
        {ok, Archive} -> {ok, verified(Project, Choice, File, Archive)};
        {error, too_large} -> fail("~ts has more than ~b bytes, the limit that the option max_size sets", [File, MaxSize]);
        {error, Why} when Why =/= enoent -> fail("cannot read ~ts: ~ts", [File, file:format_error(Why)]);
        _ -> none
    end.

%% Two compiles may both download. Each renames a whole file with the same bytes into place.
through_cache(Project, #{max_size := MaxSize} = Settings, #{sum := Sum} = Choice, File) ->
    case cached(File, MaxSize, Sum) of
        {ok, Cached} ->
            open(Project, Settings, Choice, Cached);
        none ->
            Archive = download(Project, Settings, Choice),
            Contents = open(Project, Settings, Choice, Archive),
            %% A cache that cannot be written only costs the next download.
            _ = File =/= none andalso erl_bridge_priv:replace(File, Archive, 8#644),
            Contents
    end.

cached(File, MaxSize, Sum) ->
    try
        {ok, Archive} = File =/= none andalso read(File, MaxSize),
        Sum = erl_bridge_archive:sha256(Archive),
        {ok, Archive}
    catch
        error:{badmatch, _} -> none
    end.

%% Two libraries may have crates of one name and version, so the sum is part of the path.
cache_file(#{archive := Name, sum := Sum}) ->
    try
        case os:getenv("ERL_BRIDGE_CACHE", "") of
            "" -> filename:join([filename:basedir(user_cache, "erl_bridge"), Sum, Name]);
            Folder -> filename:join([Folder, Sum, Name])
        end
    catch
        %% The user has no home folder.
        error:_ -> none
    end.

read(File, MaxSize) ->
    case filelib:file_size(File) > MaxSize of
        true -> {error, too_large};
        false -> file:read_file(File)
    end.

download(#{root := Root, version := Version} = Project, Settings, #{archive := Name} = Choice) ->
    #{base_url := Base, headers := Headers, cacertfile := CaFile} = Settings,
    #{path := Path} = Parts = uri_string:parse(lists:flatten(string:replace(Base, "{version}", Version, all))),
    Url = erl_bridge_text:chardata(uri_string:recompose(Parts#{path := string:trim(Path, trailing, "/") ++ "/" ++ uri_string:quote(Name)})),
    Shown = erl_bridge_download:shown(Url),
    Resolved = Settings#{headers := [header(Header, Shown) || Header <- Headers], cacertfile := ca_file(CaFile, Root)},
    Inform = maps:get(inform, Project, fun(_Line) -> ok end),
    _ = Inform("Downloading " ++ Shown),
    case erl_bridge_download:get(Url, Resolved) of
        {ok, Archive} ->
            verified(Project, Choice, Shown, Archive);
        {error, Clause} ->
            give_up(Project, "cannot download ~ts: ~ts. If you have that file, name its folder in ERL_BRIDGE_ARCHIVES", [Shown, Clause])
    end.

ca_file(none, _Root) -> none;
ca_file(File, Root) -> filename:absname(File, Root).

%% The value may be a secret, so no sentence shows it.
header({Name, {env, Variable}}, Url) ->
    case os:getenv(Variable, "") of
        "" -> fail("set the variable ~ts, which holds the header ~ts for the download of ~ts", [Variable, Name, Url]);
        Value -> header({Name, string:trim(Value)}, Url)
    end;
header({Name, Value}, _Url) ->
    case lists:all(fun(Char) -> Char >= $\s andalso Char =< $~ end, Value) of
        true -> {Name, Value};
        false -> fail("the value of the header ~ts is not one line of ASCII", [Name])
    end.

%%% Checking it

verified(#{crate := Crate} = Project, #{sum := Expected}, Source, Archive) ->
    case erl_bridge_archive:sha256(Archive) of
        Expected ->
            Archive;
        Actual ->
            give_up(Project, "the SHA-256 of ~ts is ~ts, but ~ts.sha256 has ~ts: the file was cut off or changed, and is not installed", [
                Source, Actual, Crate, Expected
            ])
    end.

open(#{crate := Crate} = Project, #{max_size := MaxSize}, #{archive := Name, target := Target} = Choice, Archive) ->
    case erl_bridge_archive:unpack(Name, Crate, Target, Archive, MaxSize) of
        {ok, Contents} ->
            ok = check_glibc(Project, Choice, erl_bridge_archive:by_name(Crate, Contents)),
            Contents;
        {error, Sentence} ->
            give_up(Project, "~ts", [Sentence])
    end.

check_glibc(_Project, #{machine := cross}, _Files) ->
    ok;
check_glibc(Project, #{archive := Archive}, Files) ->
    case {erl_bridge_target:glibc(Files), erl_bridge_target:own_glibc()} of
        {{Needed, File}, [_ | _] = Own} when Needed > Own ->
            give_up(Project, "in ~ts, ~ts needs glibc ~ts, and this system has ~ts", [
                Archive, File, erl_bridge_object:version_text(Needed), erl_bridge_object:version_text(Own)
            ]);
        _ ->
            ok
    end.

-spec give_up(erl_bridge_build:project(), io:format(), [term()]) -> no_return().
give_up(#{app := App}, Format, Values) ->
    fail("~ts. To build from source instead, install Rust and set ERL_BRIDGE_FORCE_BUILD=~ts", [text(Format, Values), App]).

-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, text(Format, Values)}).
