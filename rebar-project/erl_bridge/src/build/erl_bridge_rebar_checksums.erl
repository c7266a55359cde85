%% @private
%% The rebar3 plugin: `rebar3 erl_bridge checksums DIR' writes the sums of the archives in a folder.
-module(erl_bridge_rebar_checksums).

-export([init/1, do/1, format_error/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Provider = providers:create([
        {namespace, erl_bridge},
        {name, checksums},
        {module, ?MODULE},
        {deps, [{default, app_discovery}]},
        {example, "rebar3 erl_bridge checksums archives"},
        {opts, [{app, undefined, "app", string, "The application of the archives, if the project has several"}]},
        {short_desc, "Writes the checksum file for archives that were built on several machines"}
    ]),
    {ok, rebar_state:add_provider(State, Provider)}.

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    {Flags, Rest} = rebar_state:command_parsed_args(State),
    Apps = [{binary_to_list(rebar_app_info:name(App)), App} || App <- rebar_state:project_apps(State)],
    Chosen = [App || {Name, App} <- Apps, proplists:get_value(app, Flags, Name) =:= Name],
    %% rebar3 takes the first plain word for the name of a task.
    case {proplists:get_all_values(task, Flags) ++ Rest, Chosen} of
        {[Folder], [App]} -> gather(App, Folder, State);
        {[_], _} when Apps =:= [] -> fail("there is no application here to write into");
        {[_], _} -> fail(["choose an application with --app: ", lists:join(", ", [Name || {Name, _} <- Apps])]);
        _ -> fail("give the folder of the archives, as in: rebar3 erl_bridge checksums archives")
    end.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> erl_bridge_rebar:format_error(Sentence).

gather(App, Folder, State) ->
    case erl_bridge_publish:gather(rebar_app_info:dir(App), erl_bridge_rebar:version(App, State), Folder) of
        {ok, Lines} ->
            lists:foreach(fun(Line) -> rebar_api:info("Wrote ~ts", [Line]) end, Lines),
            {ok, State};
        {error, Sentence} ->
            fail(Sentence)
    end.

fail(Sentence) -> {error, {?MODULE, Sentence}}.
