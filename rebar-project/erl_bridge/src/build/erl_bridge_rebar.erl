%% @private
%% The rebar3 plugin: `rebar3 erl_bridge compile' builds the crate of each library module.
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
        {opts, [{force, undefined, "force", boolean, "Run cargo even if no Rust has changed"}]},
        {short_desc, "Builds the Rust crates that the project's library modules name"}
    ]),
    {ok, rebar_state:add_provider(State, Provider)}.

-spec do(term()) -> {ok, term()}.
do(State) ->
    Project = rebar_state:project_apps(State),
    Apps =
        case rebar_state:current_app(State) of
            undefined -> Project;
            Current -> [Current]
        end,
    %% The applications of an umbrella inherit its entries, so one may be meant for a sibling.
    Known = lists:flatmap(fun crates/1, lists:usort(Apps ++ Project)),
    _ = [build(App, Crate, Options, State) || App <- Apps, {Crate, Options} <- configured(App, Known)],
    {ok, State}.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> io_lib:format("~ts", [Sentence]).

build(App, Crate, Options, State) ->
    {Flags, _} = rebar_state:command_parsed_args(State),
    Project = #{
        crate => Crate,
        root => rebar_app_info:dir(App),
        priv => filename:join(rebar_app_info:dir(App), "priv"),
        stamps => filename:join(rebar_dir:base_dir(State), "erl_bridge_" ++ binary_to_list(rebar_app_info:name(App))),
        production => lists:member(prod, rebar_state:current_profiles(State)),
        force => proplists:get_bool(force, Flags)
    },
    case erl_bridge_build:run(Project, Options) of
        ok -> ok;
        {warning, Sentence} -> rebar_api:warn("~ts", [Sentence]);
        {error, Sentence} -> fail("~ts", [Sentence])
    end.

%% Of two entries for a crate the first counts, which is the one of the last profile.
configured(App, Known) ->
    Entries = [entry(Entry, Known) || Entry <- lists:flatten([rebar_app_info:get(App, erl_bridge, [])])],
    [{Crate, proplists:get_value(Crate, Entries, [])} || Crate <- crates(App)].

entry({crate, Crate}, Known) ->
    entry({crate, Crate, []}, Known);
entry({crate, Crate, Options}, Known) ->
    case lists:member(Crate, Known) of
        true -> {Crate, Options};
        false -> fail("rebar.config lists the crate ~0tp, but no module has ?ERL_BRIDGE_LIBRARY for it", [Crate])
    end;
entry(Other, _Known) ->
    fail("~0tp under erl_bridge is not {crate, \"name\", Options}", [Other]).

%% The modules are not compiled yet, so their sources are read.
crates(App) ->
    lists:usort([
        Crate
     || Sources <- rebar_dir:src_dirs(rebar_app_info:opts(App), ["src"]),
        Folder <- [filename:join(rebar_app_info:dir(App), Sources)],
        File <- filelib:wildcard("**/*.erl", Folder),
        {ok, Text} <- [file:read_file(filename:join(Folder, File))],
        binary:match(Text, <<"ERL_BRIDGE_LIBRARY">>) =/= nomatch,
        {ok, Tokens, _} <- [erl_scan:string(binary_to_list(Text))],
        Crate <- named(Tokens, File)
    ]).

named([{'?', _}, {var, _, 'ERL_BRIDGE_LIBRARY'} | Arguments], File) ->
    case lists:dropwhile(fun(Token) -> element(1, Token) =/= ',' end, Arguments) of
        [_, {string, _, Crate}, {')', _} | _] -> [Crate];
        _ -> fail("in ~ts, the crate of ?ERL_BRIDGE_LIBRARY must be a plain string", [File])
    end;
named([_ | Tokens], File) ->
    named(Tokens, File);
named([], _File) ->
    [].

%% Thrown, because rebar3 reports an error that a hook returns as a hook that it cannot find.
-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, {?MODULE, io_lib:format(Format, Values)}}).
