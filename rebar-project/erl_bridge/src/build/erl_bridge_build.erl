%% @private
%% Brings a crate's files in priv/ up to date, from cargo or from prebuilt ones. Mix and rebar3
%% both come here, so the options and the sentences are the same in both.
-module(erl_bridge_build).

-export([run/2]).
-export_type([project/0]).

-type project() :: #{
    crate := string(),
    %% What the user's paths are relative to.
    root := file:filename(),
    priv := file:filename(),
    %% A folder for the record of the last build. Without one, cargo is always asked.
    stamps => file:filename(),
    production => boolean(),
    force => boolean()
}.

-spec run(project(), Options :: term()) -> ok | {warning | error, Sentence :: unicode:chardata()}.
run(#{crate := Crate, priv := Priv} = Project, Given) ->
    Before = erl_bridge_priv:identity(Priv, Crate),
    try
        ok = update(Project, options(Project, Given)),
        compare_with_running(Project, Before, erl_bridge_priv:identity(Priv, Crate))
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

update(#{crate := Crate, priv := Priv, root := Root}, #{prebuilt := [_ | _] = Prebuilt}) ->
    Files = [{Kind, verified(filename:absname(Path, Root), Sum)} || {Kind, {Path, Sum}} <- Prebuilt],
    must(erl_bridge_priv:install(Priv, Crate, maps:from_list(Files)));
update(#{crate := Crate, priv := Priv, root := Root} = Project, #{path := Path} = Options) ->
    Build = maps:remove(prebuilt, Options#{crate => Crate, path := filename:absname(Path, Root)}),
    Run = fun() ->
        {Files, Inputs} = must(erl_bridge_cargo:build(Build)),
        ok = must(erl_bridge_priv:install(Priv, Crate, maps:map(fun(_, File) -> read(File) end, Files))),
        Inputs
    end,
    case Project of
        #{stamps := Stamps} ->
            Stamp = filename:join(Stamps, "erl_bridge." ++ Crate ++ ".stamp"),
            _ = [file:delete(Stamp) || maps:get(force, Project, false)],
            Key = fun() -> {Build, erl_bridge_cargo:environment(), erl_bridge_priv:identity(Priv, Crate)} end,
            erl_bridge_fingerprint:unless_fresh(Stamp, Key, Run);
        #{} ->
            _ = Run(),
            ok
    end.

%% The bytes that are checked are the bytes that are installed.
verified(File, Expected) ->
    Bytes = read(File),
    case string:lowercase(binary_to_list(binary:encode_hex(crypto:hash(sha256, Bytes)))) of
        Expected -> Bytes;
        Actual -> fail("the SHA-256 of ~ts is ~ts, and not ~ts", [File, Actual, Expected])
    end.

read(File) ->
    case file:read_file(File) of
        {ok, Bytes} -> Bytes;
        {error, Why} -> fail("cannot read ~ts: ~ts", [File, file:format_error(Why)])
    end.

%% A shell that compiles goes on running what it started with, whoever has replaced the files since.
compare_with_running(#{crate := Crate, priv := Priv}, Before, Now) ->
    Key = {?MODULE, Priv, Crate},
    Running =
        case {whereis(erl_bridge_sup), persistent_term:get(Key, Before)} of
            {Top, [_ | _] = Known} when is_pid(Top) -> Known;
            _ -> Now
        end,
    persistent_term:put(Key, Running),
    case Running of
        Now -> ok;
        _ -> {warning, ["the crate ", Crate, " has changed: restart the VM to run the new Rust"]}
    end.

%%% Options

options(#{crate := Crate} = Project, Given) when length(Given) >= 0 ->
    Defaults = #{
        path => filename:join("native", Crate),
        profile => map_get(maps:get(production, Project, false), #{true => "release", false => "dev"}),
        features => [],
        default_features => true,
        target => host,
        prebuilt => []
    },
    maps:merge(Defaults, maps:from_list([option(Option) || Option <- Given, not is_unset(Option, Defaults)]));
options(_Project, Given) ->
    fail("the options of a crate are a list, and ~0tp is not", [Given]).

%% So that a value can come straight from the environment or from the configuration.
is_unset({Key, Value}, Defaults) -> is_map_key(Key, Defaults) andalso (Value =:= nil orelse Value =:= undefined);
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

prebuilt({Kind, {Path, Sum}}) when Kind =:= library; Kind =:= program ->
    {map_get(Kind, #{library => nif, program => program}), {text(Kind, Path), string:lowercase(text(Kind, Sum))}};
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

must(ok) -> ok;
must({ok, Value}) -> Value;
must({error, _} = Error) -> throw(Error).

-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, io_lib:format(Format, Values)}).
