%% @private
%% Builds a user's crate with cargo and puts the results in priv/. Mix and rebar3 both come here.
-module(erl_bridge_cargo).

-export([build/1, file/2]).

-type options() :: #{
    crate := string(),
    %% The folder of its Cargo.toml.
    path := file:filename(),
    priv := file:filename(),
    profile := string(),
    features := [string()]
}.

%% Cargo decides what is stale, and writes its progress and errors to stderr itself.
-spec build(options()) -> ok | {error, Sentence :: unicode:chardata()}.
build(#{crate := Crate, path := Path, profile := Profile, features := Features} = Options) ->
    Manifest = filename:join(Path, "Cargo.toml"),
    Arguments =
        ["build", "--message-format=json-render-diagnostics", "--profile", Profile] ++
            ["--features=" ++ Feature || Feature <- Features],
    case {os:find_executable("cargo"), filelib:is_regular(Manifest)} of
        {false, _} ->
            {error, ["cargo is not on the PATH, and the crate ", Crate, " needs it: install Rust with rustup"]};
        {_, false} ->
            {error, ["there is no ", Manifest, ": give the folder of the crate ", Crate, " as `path`"]};
        {Cargo, true} ->
            Settings = [{args, Arguments}, {cd, Path}, {env, target_dir()}, binary, exit_status, in],
            case output(open_port({spawn_executable, Cargo}, Settings), []) of
                {0, Messages} -> install(artifacts(Messages), Options);
                {_, _} -> {error, ["cargo could not build the crate ", Crate]}
            end
    end.

%% A file's name in priv/. The VM wants `.so' on macOS too.
-spec file(string(), nif | program) -> string().
file(Crate, nif) -> "lib" ++ lists:flatten(string:replace(Crate, "-", "_", all)) ++ ".so";
file(Crate, program) -> Crate.

%% Cargo runs in the crate's folder, to find its configuration and toolchain there.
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

%% Every file that cargo names as built. OTP 25 has no JSON module, and only strings are needed.
artifacts(Messages) ->
    String = "\"((?:[^\"\\\\]|\\\\.)*)\"",
    Lists = matches(Messages, ["\"filenames\":\\[((?:", String, ",?)*)\\]"]),
    Unescape = fun(Text) -> re:replace(Text, "\\\\(.)", "\\1", [global, {return, binary}]) end,
    [unicode:characters_to_list(Unescape(File)) || List <- Lists, File <- matches(List, String)].

matches(Text, Pattern) ->
    case re:run(Text, Pattern, [global, {capture, [1], binary}]) of
        {match, Found} -> lists:append(Found);
        nomatch -> []
    end.

%% A crate may build only the library, or only the program.
install(Artifacts, #{crate := Crate, priv := Priv}) ->
    Nif = file(Crate, nif),
    Names = #{Nif => Nif, filename:rootname(Nif) ++ ".dylib" => Nif, Crate => file(Crate, program)},
    Copies = [
        {File, filename:join(Priv, Name)}
     || File <- Artifacts, {ok, Name} <- [maps:find(filename:basename(File), Names)]
    ],
    case [{To, Why} || {From, To} <- Copies, {error, Why} <- [copy(From, To)]] of
        [] when Copies =:= [] ->
            {error, ["cargo built neither a cdylib nor a program called ", Crate, ": check its Cargo.toml"]};
        [] ->
            ok;
        [{To, Why} | _] ->
            {error, ["cannot write ", To, ": ", file:format_error(Why)]}
    end.

%% The old file may be running or mapped, so it is replaced and never written to.
copy(From, To) ->
    New = To ++ ".new" ++ os:getpid(),
    case {file:read_file(From), file:read_file(To)} of
        {{ok, Same}, {ok, Same}} ->
            ok;
        {{ok, Bytes}, _} ->
            Steps = [
                fun() -> filelib:ensure_dir(To) end,
                fun() -> file:write_file(New, Bytes) end,
                fun() -> file:change_mode(New, 8#755) end,
                fun() -> file:rename(New, To) end
            ],
            lists:foldl(fun(Step, ok) -> Step(); (_, Error) -> Error end, ok, Steps);
        {Error, _} ->
            Error
    end.
