%% @private
%% Reads the options of a crate, which are the same in Mix and in rebar3.
-module(erl_bridge_build_options).

-export([read/2, precompiled/1]).
-export_type([options/0, precompiled/0]).

-type options() :: #{
    path := file:filename(),
    profile := string(),
    features := [string()],
    default_features := boolean(),
    target := string() | host,
    prebuilt := [{erl_bridge_files:kind(), {file:filename(), Sha256 :: string()}}],
    precompiled := precompiled() | none
}.

-type precompiled() :: #{
    base_url => string(),
    force_build := boolean(),
    headers := [{Name :: string(), string() | {env, Variable :: string()}}],
    cacertfile := file:filename() | none,
    max_size := pos_integer(),
    retries := non_neg_integer(),
    timeout := pos_integer(),
    system_libraries := [string()]
}.

-define(PRECOMPILED, #{
    force_build => false,
    headers => [],
    cacertfile => none,
    max_size => 1 bsl 30,
    retries => 3,
    timeout => 30000,
    system_libraries => []
}).

%% Throws `{error, Sentence}'.
-spec read(#{crate := string(), production => boolean(), _ => _}, Given :: term()) -> options().
read(#{crate := Crate} = Project, Given) when length(Given) >= 0 ->
    Defaults = #{
        path => filename:join("native", Crate),
        profile => default_profile(Project),
        features => [],
        default_features => true,
        target => host,
        prebuilt => [],
        precompiled => none
    },
    maps:merge(Defaults, maps:from_list([option(Option) || Option <- Given, not is_unset(Option, Defaults)]));
read(_Project, Given) ->
    fail("the options of a crate are a list, and ~0tp is not", [Given]).

%% The defaults serve a crate that is precompiled before it has the option.
-spec precompiled(options()) -> precompiled().
precompiled(#{precompiled := none}) -> ?PRECOMPILED;
precompiled(#{precompiled := Settings}) -> Settings.

default_profile(#{production := true}) -> "release";
default_profile(#{}) -> "dev".

%% So that a value can come straight from the environment or from the configuration.
is_unset({Key, Value}, Defaults) when Value =:= nil; Value =:= undefined -> is_map_key(Key, Defaults);
is_unset(_, _) -> false.

option({Key, Value}) when Key =:= path; Key =:= profile; Key =:= target ->
    {Key, text(Key, Value)};
option({features, Features}) when length(Features) >= 0 ->
    {features, [text(features, Feature) || Feature <- Features]};
option({default_features, Flag}) when is_boolean(Flag) ->
    {default_features, Flag};
option({prebuilt, Files}) when length(Files) >= 0 ->
    {prebuilt, [prebuilt(File) || File <- Files]};
option({precompiled, Given}) when length(Given) >= 0 ->
    case maps:from_list([setting(Setting) || Setting <- Given, not is_unset(Setting, maps:put(base_url, none, ?PRECOMPILED))]) of
        #{base_url := _} = Settings -> {precompiled, maps:merge(?PRECOMPILED, Settings)};
        #{} -> fail("precompiled needs a base_url, below which the archives are", [])
    end;
option(Other) ->
    fail(
        "~0tp is no option of a crate, which takes path, profile, target, features (a list), "
        "default_features (a boolean), prebuilt (a list) and precompiled (a list)",
        [Other]
    ).

prebuilt({library, {Path, Sum}}) ->
    {nif, {text(library, Path), string:lowercase(text(library, Sum))}};
prebuilt({program, {Path, Sum}}) ->
    {program, {text(program, Path), string:lowercase(text(program, Sum))}};
prebuilt(Other) ->
    fail("prebuilt takes library and program, each a tuple of a path and its SHA-256, and not ~0tp", [Other]).

setting({base_url, Value}) ->
    Url = text(base_url, Value),
    Example = lists:flatten(string:replace(Url, "{version}", "0", all)),
    %% Only `normalize' finds a `%' that begins no escape.
    case is_list(uri_string:normalize(Example)) andalso uri_string:parse(Example) of
        #{scheme := Scheme, host := [_ | _]} = Parts when
            Scheme =:= "https" orelse Scheme =:= "http", not is_map_key(port, Parts) orelse map_get(port, Parts) < 65536
        ->
            {base_url, Url};
        _ ->
            fail("base_url takes an https or http URL, and not ~0tp", [Url])
    end;
setting({force_build, Flag}) when is_boolean(Flag) ->
    {force_build, Flag};
setting({headers, Headers}) when length(Headers) >= 0 ->
    {headers, [header(Header) || Header <- Headers]};
setting({cacertfile, File}) ->
    {cacertfile, text(cacertfile, File)};
setting({max_size, Bytes}) when is_integer(Bytes), Bytes > 0 ->
    {max_size, Bytes};
setting({timeout, Ms}) when is_integer(Ms), Ms > 0, Ms < 1 bsl 32 ->
    {timeout, Ms};
setting({retries, Count}) when is_integer(Count), Count >= 0 ->
    {retries, Count};
setting({system_libraries, Names}) when length(Names) >= 0 ->
    {system_libraries, [text(system_libraries, Name) || Name <- Names]};
setting(Other) ->
    fail(
        "~0tp is no option of precompiled, which takes base_url, cacertfile, force_build (a boolean), headers (a list), "
        "system_libraries (a list), max_size (bytes), timeout (milliseconds) and retries (a count)",
        [Other]
    ).

header({Name, {env, Variable}}) -> {header_name(Name), {env, text(headers, Variable)}};
header({Name, Value}) -> {header_name(Name), text(headers, Value)};
header(_Other) -> fail("a header is a tuple of its name and either its value or {env, Variable}", []).

header_name(Name) ->
    case re:run(text(headers, Name), "\\A[A-Za-z0-9_-]+\\z", [unicode]) of
        nomatch -> fail("~0tp is not the name of a header", [Name]);
        _ -> string:lowercase(text(headers, Name))
    end.

text(_Key, Atom) when is_atom(Atom) ->
    atom_to_list(Atom);
text(Key, Value) ->
    try
        [_ | _] = unicode:characters_to_list(Value)
    catch
        error:_ -> fail("the option ~ts takes text, and not ~0tp", [Key, Value])
    end.

-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, io_lib:format(Format, Values)}).
