%% @private
%% Runs cargo, and reads from its messages what it built and from which files.
-module(erl_bridge_cargo).

-export([build/1, environment/0]).

-type build() :: #{
    crate := string(),
    %% The folder of its Cargo.toml.
    path := file:filename(),
    profile := string(),
    features := [string()],
    default_features := boolean(),
    target := string() | host
}.

%% OTP 25 has no JSON module, and only strings are needed.
-define(STRING, "\"((?:[^\"\\\\]++|\\\\.)*+)\"").

%% Cargo writes its progress and errors to the VM's stderr itself. It runs in the crate's folder,
%% to find its configuration and toolchain there.
-spec build(build()) ->
    {ok, {#{erl_bridge_files:kind() => file:filename()}, erl_bridge_fingerprint:inputs()}} | {error, Sentence :: unicode:chardata()}.
build(#{crate := Crate, path := Path} = Build) ->
    Manifest = filename:join(Path, "Cargo.toml"),
    case {os:find_executable("cargo"), filelib:is_regular(Manifest)} of
        {false, _} ->
            {error, ["cargo is not on the PATH, and the crate ", Crate, " needs it: install Rust with rustup"]};
        {_, false} ->
            {error, ["there is no ", Manifest, ": give the folder of the crate ", Crate, " as `path`"]};
        {Cargo, true} ->
            Settings = [{args, arguments(Build)}, {cd, Path}, {env, target_dir()}, binary, exit_status, in],
            case output(open_port({spawn_executable, Cargo}, Settings), []) of
                {0, Messages} -> built(Crate, local_artifacts(Messages));
                {_, _} -> {error, ["cargo could not build the crate ", Crate]}
            end
    end.

%% The variables that can change what cargo builds.
-spec environment() -> [{string(), string()}].
environment() ->
    Matters = "^(CARGO_(?!TERM_|MAKEFLAGS)|RUST(C|FLAGS|UP_TOOLCHAIN))",
    lists:sort([Pair || {Name, _} = Pair <- os:env(), re:run(Name, Matters, [unicode]) =/= nomatch]).

arguments(#{profile := Profile, features := Features, default_features := Defaults, target := Target}) ->
    ["build", "--message-format=json-render-diagnostics", "--profile=" ++ Profile] ++
        ["--features=" ++ Feature || Feature <- Features] ++
        ["--no-default-features" || not Defaults] ++
        ["--target=" ++ Target || Target =/= host].

%% A relative folder means the same as it does where the user set it.
target_dir() ->
    [{"CARGO_TARGET_DIR", filename:absname(Dir)} || [_ | _] = Dir <- [os:getenv("CARGO_TARGET_DIR")]].

output(Port, Acc) ->
    receive
        {Port, {data, Data}} ->
            output(Port, [Acc, Data]);
        {Port, {exit_status, Status}} ->
            unlink(Port),
            receive
                {'EXIT', Port, _} -> ok
            after 0 -> ok
            end,
            {Status, iolist_to_binary(Acc)}
    end.

%% Packages from a registry or from git change only with Cargo.lock.
local_artifacts(Messages) ->
    [
        Line
     || Line <- binary:split(Messages, <<"\n">>, [global]),
        strings(Line, "reason") =:= ["compiler-artifact"],
        ["path+" ++ _] <- [strings(Line, "package_id")]
    ].

%% A crate may build only the library, or only the program.
built(Crate, Artifacts) ->
    Nif = erl_bridge_files:name(Crate, nif),
    Kinds = #{Nif => nif, filename:rootname(Nif) ++ ".dylib" => nif, erl_bridge_files:name(Crate, program) => program},
    Files = [
        {Kind, File}
     || Line <- Artifacts,
        File <- strings(Line, "filenames"),
        {ok, Kind} <- [maps:find(filename:basename(File), Kinds)]
    ],
    case Files of
        [] -> {error, ["cargo built neither a cdylib nor a program called ", Crate, ": check its Cargo.toml"]};
        _ -> {ok, {maps:from_list(Files), inputs([File || {_, File} <- Files], Artifacts)}}
    end.

%% Only cargo knows what a build script depends on.
inputs(Files, Artifacts) ->
    Sources = lists:append([sources(filename:rootname(File) ++ ".d") || File <- Files]),
    HasScript = lists:any(fun(Line) -> strings(Line, "kind") =:= ["custom-build"] end, Artifacts),
    case HasScript orelse not lists:all(fun filelib:is_regular/1, Sources) of
        true ->
            unknown;
        false ->
            Packages = [filename:dirname(Manifest) || Line <- Artifacts, Manifest <- strings(Line, "manifest_path")],
            lists:usort(Sources ++ lists:flatmap(fun settings/1, lists:usort(Packages)))
    end.

%% A dep-info file is one rule of a Makefile. If it cannot be read, its own name stands for the
%% sources, as a file that is not there.
sources(DepInfo) ->
    case file:read_file(DepInfo) of
        {ok, Rule} -> [unescape(Word, "\\\\( )") || Word <- matches(Rule, "(?<!\\\\) ((?:\\\\ |[^ \n])++)")];
        {error, _} -> [DepInfo]
    end.

%% Files that cargo would heed, whether they exist yet or not.
settings(Package) ->
    Home = os:getenv("CARGO_HOME", filename:join(os:getenv("HOME", "/"), ".cargo")),
    Inherited = ["Cargo.toml", "Cargo.lock", ".cargo/config.toml", ".cargo/config", "rust-toolchain.toml", "rust-toolchain"],
    [filename:join(Home, "config.toml")] ++
        [filename:join(Package, Name) || Name <- ["build.rs", "src/lib.rs", "src/main.rs"]] ++
        [filename:join(Folder, Name) || Folder <- upwards(Package), Name <- Inherited].

upwards(Folder) ->
    case filename:dirname(Folder) of
        Folder -> [Folder];
        Parent -> [Folder | upwards(Parent)]
    end.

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
