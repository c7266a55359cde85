%% @private
%% The rebar3 plugin: `rebar3 erl_bridge checksums DIR' writes the sums of the archives in a folder.
-module(erl_bridge_rebar_checksums).

-export([init/1, do/1]).

-import(erl_bridge_rebar_provider, [fail/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Fields = [
        {name, checksums},
        {deps, [{default, app_discovery}]},
        {example, "rebar3 erl_bridge checksums archives"},
        {opts, [{app, undefined, "app", string, "The application of the archives, if the project has several"}]},
        {short_desc, "Writes the checksum file for archives that were built on several machines"}
    ],
    erl_bridge_rebar_provider:add(?MODULE, Fields, State).

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    case {erl_bridge_rebar_provider:arguments(State), erl_bridge_rebar_provider:chosen_app(State)} of
        {{_, [Folder]}, {ok, App}} -> gather(App, Folder, State);
        {{_, [_]}, {error, Why}} -> {error, Why};
        _ -> fail("give the folder of the archives, as in: rebar3 erl_bridge checksums archives")
    end.

gather(App, Folder, State) ->
    case erl_bridge_publish:gather(rebar_app_info:dir(App), erl_bridge_rebar:version(App, State), Folder) of
        {ok, Lines} ->
            erl_bridge_rebar_provider:wrote(Lines),
            {ok, State};
        {error, Sentence} ->
            fail(Sentence)
    end.
