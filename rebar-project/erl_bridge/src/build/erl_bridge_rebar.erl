%% @private
%% The rebar3 plugin: `rebar3 erl_bridge compile' builds the crate of each library module.
-module(erl_bridge_rebar).

-export([init/1, do/1, source/2, projects/1, version/2]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Fields = [
        {name, compile},
        {deps, [{default, app_discovery}]},
        {example, "rebar3 erl_bridge compile"},
        {opts, [{force, undefined, "force", boolean, "Run cargo even if no Rust has changed"}]},
        {short_desc, "Builds the Rust crates that the project's library modules name"}
    ],
    erl_bridge_rebar_provider:add(?MODULE, Fields, State).

-spec do(term()) -> {ok, term()}.
do(State) ->
    Apps =
        case rebar_state:current_app(State) of
            undefined -> rebar_state:project_apps(State);
            Current -> [Current]
        end,
    {Projects, Mentions} = projects(Apps, State),
    lists:foreach(fun({Project, Options}) -> build(Project, Options, Mentions, State) end, Projects),
    {ok, State}.

%% Each crate of the project's own applications, with its options.
-spec projects(State :: term()) -> [{erl_bridge_build:project(), Options :: term()}].
projects(State) -> element(1, projects(rebar_state:project_apps(State), State)).

projects(Apps, State) ->
    %% The applications of an umbrella inherit its entries, so one may be meant for a sibling.
    Sources = maps:from_list([
        {rebar_app_info:name(App), erl_bridge_rebar_sources:read(App)}
     || App <- Apps ++ rebar_state:project_apps(State)
    ]),
    All = lists:append(maps:values(Sources)),
    {lists:append([projects(App, map_get(rebar_app_info:name(App), Sources), All, State) || App <- Apps]), All}.

%% An .app.src may take its version from git.
-spec version(App :: term(), State :: term()) -> string().
version(App, State) -> erl_bridge_text:chardata(rebar_utils:vcs_vsn(App, rebar_app_info:original_vsn(App), State)).

%% Where erl_bridge came from. A sparse checkout has no Rust in it, so cargo fetches the revision itself.
-spec source(Dep :: term(), State :: term()) -> erl_bridge_new:source().
source(Dep, State) ->
    case rebar_app_info:is_checkout(Dep) of
        true ->
            folder;
        false ->
            case rebar_fetch:lock_source(Dep, State) of
                {git_subdir, Url, {ref, Revision}, _} -> {git, Url, Revision};
                {git, Url, {ref, Revision}} -> {git, Url, Revision};
                Package when element(1, Package) =:= pkg -> {hex, erl_bridge_text:chardata(element(3, Package))};
                _ -> folder
            end
    end.

%% Of two entries for a crate the first counts, which is the one of the last profile.
projects(App, Own, All, State) ->
    Entries = [entry(Entry, crates(All)) || Entry <- lists:flatten([rebar_app_info:get(App, erl_bridge, [])])],
    [{project(App, Crate, State), proplists:get_value(Crate, Entries, [])} || Crate <- crates(Own)].

crates(Mentions) -> lists:usort([Crate || {library, _Module, Crate} <- Mentions]).

project(App, Crate, State) ->
    {Flags, _} = rebar_state:command_parsed_args(State),
    Own = erl_bridge_files:own_folder(rebar_app_info:out_dir(App)),
    #{
        crate => Crate,
        app => binary_to_atom(rebar_app_info:name(App)),
        version => version(App, State),
        root => rebar_app_info:dir(App),
        priv => filename:join(rebar_app_info:dir(App), "priv"),
        own => Own,
        stamps => Own,
        %% Mix has rebar3 compile a dependency as if that were the project, and sets this variable.
        fetched => is_fetched(App, State) orelse os:getenv("REBAR_BARE_COMPILER_OUTPUT_DIR") =/= false,
        %% rebar3 compiles a fetched dependency once for all profiles, so that build is what a release carries.
        production => is_fetched(App, State) orelse lists:member(prod, rebar_state:current_profiles(State)),
        force_build => force_build(State),
        inform => fun(Line) -> rebar_api:info("~ts", [Line]) end,
        force => proplists:get_bool(force, Flags)
    }.

%% In a dependency's hook the state has that dependency's options, and only its defaults are the project's.
force_build(State) ->
    proplists:get_value(force_build, lists:flatten([rebar_opts:get(rebar_state:default(State), erl_bridge, [])]), false).

build(Project, Options, Mentions, State) ->
    report(erl_bridge_build:run(Project, Options)),
    describe(Project, Options, Mentions),
    check(Project, Options, Mentions, State).

%% The header is written for a crate whose functions some module asks for.
describe(#{crate := Crate, root := Root, own := Own, fetched := IsFetched} = Project, Options, Mentions) ->
    Header = erl_bridge_interface:file_name(Crate),
    File = filename:join([Root, "include", Header]),
    Ask = fun() -> erl_bridge_checks:interface(Crate, filename:join(Own, erl_bridge_files:name(Crate, program)), Own) end,
    IsGiven = erl_bridge_build:source_folder(Project, Options) =:= prebuilt orelse IsFetched,
    case lists:member({header, Header}, Mentions) andalso not (IsGiven andalso filelib:is_regular(File)) of
        true ->
            case erl_bridge_interface:update(File, Ask()) of
                {ok, _} -> ok;
                none -> fail("the crate ~ts has no program that runs here, and ~ts is missing: compile once where its src/main.rs can run, and commit that file", [Crate, File]);
                {error, Sentence} -> fail("~ts", [Sentence])
            end;
        false ->
            ok
    end.

is_fetched(App, State) ->
    IsOwn = lists:member(rebar_app_info:name(App), [rebar_app_info:name(Own) || Own <- rebar_state:project_apps(State)]),
    not (IsOwn orelse rebar_app_info:is_checkout(App)).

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

entry({force_build, _Apps} = Entry, _Known) ->
    Entry;
entry({crate, Crate}, Known) ->
    entry({crate, Crate, []}, Known);
entry({crate, Crate, Options}, Known) ->
    case lists:member(Crate, Known) of
        true -> {Crate, Options};
        false -> fail("rebar.config lists the crate ~0tp, but no module has ?ERL_BRIDGE_LIBRARY for it", [Crate])
    end;
entry(Other, _Known) ->
    fail("~0tp under erl_bridge is not {crate, \"name\", Options} or {force_build, Apps}", [Other]).

%% Thrown, because rebar3 reports an error that a hook returns as a hook that it cannot find.
-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw(erl_bridge_rebar_provider:fail(erl_bridge_text:text(Format, Values))).
