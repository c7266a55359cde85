%% @private
%% The rebar3 plugin: `rebar3 erl_bridge precompile' writes the archives of the project's crates.
-module(erl_bridge_rebar_precompile).

-export([init/1, do/1, format_error/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Provider = providers:create([
        {namespace, erl_bridge},
        {name, precompile},
        {module, ?MODULE},
        {deps, [{default, lock}]},
        {example, "rebar3 erl_bridge precompile --out archives"},
        {opts, [
            {out, undefined, "out", string, "The folder for the archives"},
            {target, undefined, "target", string, "A target triple; this machine's by default. It can be repeated"},
            {zig, undefined, "zig", boolean, "Link with cargo-zigbuild"},
            {glibc, undefined, "glibc", string, "The oldest glibc on which the files must work"}
        ]},
        {short_desc, "Builds each crate for release, and writes its archives and its checksum file"}
    ]),
    {ok, rebar_state:add_provider(State, Provider)}.

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    {Flags, Rest} = rebar_state:command_parsed_args(State),
    %% rebar3 takes the first plain word for the name of a task.
    Words = proplists:get_all_values(task, Flags) ++ Rest,
    case {proplists:get_value(out, Flags), Words, erl_bridge_rebar:projects(State)} of
        {[_ | _] = Out, [], [_ | _] = Projects} ->
            Request = #{
                out => Out,
                targets => proplists:get_all_values(target, Flags),
                zig => proplists:get_bool(zig, Flags),
                glibc => proplists:get_value(glibc, Flags, any)
            },
            precompile(Projects, Request, State);
        {_, _, []} ->
            fail("no module of this project has ?ERL_BRIDGE_LIBRARY, so there is no crate to precompile");
        _ ->
            fail("usage: rebar3 erl_bridge precompile --out DIR [--target TRIPLE]... [--zig] [--glibc VERSION]")
    end.

-spec format_error(unicode:chardata()) -> unicode:chardata().
format_error(Sentence) -> erl_bridge_rebar:format_error(Sentence).

precompile([], _Request, State) ->
    {ok, State};
precompile([{Project, Options} | Projects], Request, State) ->
    case erl_bridge_publish:precompile(Project, Options, Request) of
        {ok, Lines} ->
            lists:foreach(fun(Line) -> rebar_api:info("Wrote ~ts", [Line]) end, Lines),
            precompile(Projects, Request, State);
        {error, Sentence} ->
            fail(Sentence)
    end.

fail(Sentence) -> {error, {?MODULE, Sentence}}.
