%% @private
%% What the commands of the rebar3 plugin have in common.
-module(erl_bridge_rebar_provider).

-export([add/3, arguments/1, chosen_app/1, wrote/1, fail/1, format_error/1]).

%% Adds `rebar3 erl_bridge NAME'. `Fields' are those of `providers:create/1'.
-spec add(module(), Fields :: [{atom(), term()}], State :: term()) -> {ok, term()}.
add(Module, Fields, State) ->
    {ok, rebar_state:add_provider(State, providers:create([{namespace, erl_bridge}, {module, Module} | Fields]))}.

%% The command's flags, and its plain words. rebar3 takes the first of those for the name of a task.
-spec arguments(State :: term()) -> {Flags :: [{atom(), term()}], Words :: [string()]}.
arguments(State) ->
    {Flags, Rest} = rebar_state:command_parsed_args(State),
    {Flags, proplists:get_all_values(task, Flags) ++ Rest}.

%% The project's only application, or the one that `--app' names.
-spec chosen_app(State :: term()) -> {ok, App :: term()} | {error, {module(), unicode:chardata()}}.
chosen_app(State) ->
    {Flags, _} = arguments(State),
    Apps = [{binary_to_list(rebar_app_info:name(App)), App} || App <- rebar_state:project_apps(State)],
    case [App || {Name, App} <- Apps, proplists:get_value(app, Flags, Name) =:= Name] of
        [App] -> {ok, App};
        _ when Apps =:= [] -> fail("there is no application here to write into");
        _ -> fail(["choose an application with --app: ", lists:join(", ", [Name || {Name, _} <- Apps])])
    end.

-spec wrote(Lines :: [unicode:chardata()]) -> ok.
wrote(Lines) -> lists:foreach(fun(Line) -> rebar_api:info("Wrote ~ts", [Line]) end, Lines).

%% The result of a command that has failed. rebar3 gives the sentence to `format_error/1'.
-spec fail(unicode:chardata()) -> {error, {module(), unicode:chardata()}}.
fail(Sentence) -> {error, {?MODULE, Sentence}}.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> io_lib:format("~ts", [Sentence]).
