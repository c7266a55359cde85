%% @private
%% The rebar3 plugin: `rebar3 erl_bridge new NAME' writes a crate, its modules and a test, and
%% `rebar3 erl_bridge new --workflow' a release workflow.
-module(erl_bridge_rebar_new).

-export([init/1, do/1]).

-import(erl_bridge_rebar_provider, [fail/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Fields = [
        {name, new},
        {deps, [{default, lock}]},
        {example, "rebar3 erl_bridge new counter"},
        {opts, [
            {app, undefined, "app", string, "The application to write into, if the project has several"},
            {workflow, undefined, "workflow", boolean, "Write a GitHub workflow that precompiles the crates, and no crate"}
        ]},
        {short_desc, "Writes a Rust crate with a supervised server, its Erlang modules and a test"}
    ],
    erl_bridge_rebar_provider:add(?MODULE, Fields, State).

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    {Flags, Words} = erl_bridge_rebar_provider:arguments(State),
    Own = [Dep || Dep <- rebar_state:all_deps(State), name(Dep) =:= "erl_bridge"],
    Wanted =
        case {Words, proplists:get_bool(workflow, Flags)} of
            {[Name], false} -> {crate, Name};
            {[], true} -> workflow;
            _ -> unclear
        end,
    case {Wanted, erl_bridge_rebar_provider:chosen_app(State), Own} of
        {unclear, _, _} -> fail("give the crate one name, as in: rebar3 erl_bridge new counter, or give --workflow alone");
        {_, {ok, App}, [Dep | _]} -> create(Wanted, App, request(App, Dep, State), State);
        {_, {ok, _}, []} -> fail("erl_bridge is a plugin, but it must be in deps too");
        {_, {error, Why}, _} -> {error, Why}
    end.

request(App, Dep, State) ->
    #{
        tool => rebar3,
        app => list_to_atom(name(App)),
        root => rebar_app_info:dir(App),
        own => rebar_app_info:dir(Dep),
        source => erl_bridge_rebar:source(Dep, State)
    }.

create(workflow, _App, Request, State) ->
    case erl_bridge_new:workflow(Request) of
        {ok, File} ->
            rebar_api:info("Writing ~ts", [File]),
            {ok, State};
        {error, Sentence} ->
            fail(Sentence)
    end;
create({crate, Name}, App, Request, State) ->
    case erl_bridge_new:create(Request#{name => Name}) of
        {ok, Files, Child} ->
            _ = [rebar_api:info("Writing ~ts", [File]) || File <- Files],
            io:put_chars([
                ["\nAdd this line to the children of your supervisor:\n\n    ", Child, "\n\n"],
                missing_application(App),
                ["The build writes priv/", Name, " and priv/lib", Name, ".so: keep them out of version control.\n"],
                "`rebar3 eunit` builds the crate and runs its test.\n"
            ]),
            {ok, State};
        {error, Sentence} ->
            fail(Sentence)
    end.

missing_application(App) ->
    case lists:member(erl_bridge, rebar_app_info:applications(App)) of
        true -> "";
        false -> ["Add erl_bridge to the applications in ", name(App), ".app.src.\n"]
    end.

name(App) -> binary_to_list(rebar_app_info:name(App)).
