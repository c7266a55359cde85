%% @private
%% The rebar3 plugin: `rebar3 erl_bridge compile' builds the crate of each library module.
-module(erl_bridge_rebar).

-export([init/1, do/1, format_error/1, source/2]).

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
    Sources = maps:from_list([{rebar_app_info:name(App), erl_bridge_rebar_sources:read(App)} || App <- Apps ++ Project]),
    All = lists:append(maps:values(Sources)),
    lists:foreach(fun(App) -> build_all(App, map_get(rebar_app_info:name(App), Sources), All, State) end, Apps),
    {ok, State}.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> io_lib:format("~ts", [Sentence]).

%% Where erl_bridge came from. A sparse checkout has no Rust in it, so cargo fetches the revision itself.
-spec source(Dep :: term(), State :: term()) -> {git, Url :: string(), Revision :: string()} | folder.
source(Dep, State) ->
    case rebar_app_info:is_checkout(Dep) of
        true ->
            folder;
        false ->
            case rebar_fetch:lock_source(Dep, State) of
                {git_subdir, Url, {ref, Revision}, _} -> {git, Url, Revision};
                {git, Url, {ref, Revision}} -> {git, Url, Revision};
                _ -> folder
            end
    end.

%% Of two entries for a crate the first counts, which is the one of the last profile.
build_all(App, Own, All, State) ->
    Entries = [entry(Entry, crates(All)) || Entry <- lists:flatten([rebar_app_info:get(App, erl_bridge, [])])],
    lists:foreach(fun(Crate) -> build(App, Crate, proplists:get_value(Crate, Entries, []), All, State) end, crates(Own)).

crates(Mentions) -> lists:usort([Crate || {library, _Module, Crate} <- Mentions]).

build(App, Crate, Options, Mentions, State) ->
    {Flags, _} = rebar_state:command_parsed_args(State),
    Own = erl_bridge_files:own_folder(rebar_app_info:out_dir(App)),
    Project = #{
        crate => Crate,
        root => rebar_app_info:dir(App),
        priv => filename:join(rebar_app_info:dir(App), "priv"),
        own => Own,
        stamps => Own,
        production => is_production(App, State),
        force => proplists:get_bool(force, Flags)
    },
    report(erl_bridge_build:run(Project, Options)),
    check(Project, Options, Mentions, State).

%% rebar3 compiles a fetched dependency once for all profiles, so that build is what a release carries.
is_production(App, State) ->
    IsOwn = lists:member(rebar_app_info:name(App), [rebar_app_info:name(Own) || Own <- rebar_state:project_apps(State)]),
    IsFetched = not (IsOwn orelse rebar_app_info:is_checkout(App)),
    IsFetched orelse lists:member(prod, rebar_state:current_profiles(State)).

check(#{crate := Crate, own := Own} = Project, Options, Mentions, State) ->
    Modules = [Module || {library, Module, Its} <- Mentions, Its =:= Crate],
    case erl_bridge_build:source_folder(Project, Options) of
        {ok, Folder} ->
            report(check_revision(Crate, Folder, State)),
            report(erl_bridge_checks:library_module(Crate, Folder, Modules));
        prebuilt ->
            ok
    end,
    Program = filename:join(Own, erl_bridge_files:name(Crate, program)),
    lists:foreach(
        fun({Name, Place}) ->
            case erl_bridge_checks:server(Crate, Program, Own, Name) of
                ok -> ok;
                {warning, Sentence} -> report({warning, [Place, ": ", Sentence]})
            end
        end,
        [{Name, Place} || {server, Module, Name, Place} <- Mentions, lists:member(Module, Modules)]
    ).

check_revision(Crate, Folder, State) ->
    case [source(Dep, State) || Dep <- rebar_state:all_deps(State), rebar_app_info:name(Dep) =:= <<"erl_bridge">>] of
        [{git, _Url, Revision} | _] -> erl_bridge_checks:revision(Crate, Folder, "rebar.lock", Revision);
        _ -> ok
    end.

report(ok) -> ok;
report({warning, Sentence}) -> rebar_api:warn("~ts", [Sentence]);
report({error, Sentence}) -> fail("~ts", [Sentence]).

entry({crate, Crate}, Known) ->
    entry({crate, Crate, []}, Known);
entry({crate, Crate, Options}, Known) ->
    case lists:member(Crate, Known) of
        true -> {Crate, Options};
        false -> fail("rebar.config lists the crate ~0tp, but no module has ?ERL_BRIDGE_LIBRARY for it", [Crate])
    end;
entry(Other, _Known) ->
    fail("~0tp under erl_bridge is not {crate, \"name\", Options}", [Other]).

%% Thrown, because rebar3 reports an error that a hook returns as a hook that it cannot find.
-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, {?MODULE, erl_bridge_text:text(Format, Values)}}).
