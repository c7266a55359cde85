%% @private
%% Reads the options of a crate, which are the same in Mix and in rebar3.
-module(erl_bridge_build_options).

-export([read/2]).
-export_type([options/0]).

-type options() :: #{
    path := file:filename(),
    profile := string(),
    features := [string()],
    default_features := boolean(),
    target := string() | host,
    prebuilt := [{erl_bridge_files:kind(), {file:filename(), Sha256 :: string()}}]
}.

%% Throws `{error, Sentence}'.
-spec read(#{crate := string(), production => boolean(), _ => _}, Given :: term()) -> options().
read(#{crate := Crate} = Project, Given) when length(Given) >= 0 ->
    Defaults = #{
        path => filename:join("native", Crate),
        profile => default_profile(Project),
        features => [],
        default_features => true,
        target => host,
        prebuilt => []
    },
    maps:merge(Defaults, maps:from_list([option(Option) || Option <- Given, not is_unset(Option, Defaults)]));
read(_Project, Given) ->
    fail("the options of a crate are a list, and ~0tp is not", [Given]).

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
option(Other) ->
    fail(
        "~0tp is no option of a crate, which takes path, profile, target, features (a list), "
        "default_features (a boolean) and prebuilt (a list)",
        [Other]
    ).

prebuilt({library, {Path, Sum}}) ->
    {nif, {text(library, Path), string:lowercase(text(library, Sum))}};
prebuilt({program, {Path, Sum}}) ->
    {program, {text(program, Path), string:lowercase(text(program, Sum))}};
prebuilt(Other) ->
    fail("prebuilt takes library and program, each a tuple of a path and its SHA-256, and not ~0tp", [Other]).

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
