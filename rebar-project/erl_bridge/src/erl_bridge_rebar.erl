%% @private
%% The rebar3 plugin: `rebar3 erl_bridge compile' builds the crates that rebar.config lists.
-module(erl_bridge_rebar).

-export([init/1, do/1, format_error/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Provider = providers:create([
        {namespace, erl_bridge},
        {name, compile},
        {module, ?MODULE},
        {deps, [{default, app_discovery}]},
        {example, "rebar3 erl_bridge compile"},
        {short_desc, "Builds the Rust crates listed under `erl_bridge' in rebar.config"}
    ]),
    {ok, rebar_state:add_provider(State, Provider)}.

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    Apps =
        case rebar_state:current_app(State) of
            undefined -> rebar_state:project_apps(State);
            Current -> [Current]
        end,
    Crates = [{App, Crate} || App <- Apps, Crate <- rebar_app_info:get(App, erl_bridge, [])],
    build_each(Crates, State).

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> Sentence.

build_each([], State) ->
    {ok, State};
build_each([{App, Crate} | Rest], State) ->
    case build(App, Crate, lists:member(prod, rebar_state:current_profiles(State))) of
        ok -> build_each(Rest, State);
        {error, Sentence} -> {error, {?MODULE, Sentence}}
    end.

build(App, {crate, Crate}, IsProd) ->
    build(App, {crate, Crate, []}, IsProd);
build(App, {crate, [_ | _] = Crate, Given}, IsProd) when is_list(Given) ->
    Profile = maps:get(IsProd, #{true => "release", false => "dev"}),
    Defaults = #{path => filename:join("native", Crate), profile => Profile, features => []},
    Dir = rebar_app_info:dir(App),
    #{path := Path} = Options = maps:merge(Defaults, proplists:to_map(Given)),
    case maps:keys(Options) -- maps:keys(Defaults) of
        [] ->
            Places = #{crate => Crate, path => filename:join(Dir, Path), priv => filename:join(Dir, "priv")},
            erl_bridge_cargo:build(maps:merge(Options, Places));
        [Unknown | _] ->
            {error, io_lib:format("~tp is no option of a crate: use path, profile or features", [Unknown])}
    end;
build(_App, Other, _IsProd) ->
    {error, io_lib:format("~tp under erl_bridge is not {crate, \"name\"} or {crate, \"name\", Options}", [Other])}.
