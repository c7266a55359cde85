%% @private
%% The rebar3 plugin: `rebar3 erl_bridge precompile' writes the archives of the project's crates.
-module(erl_bridge_rebar_precompile).

-export([init/1, do/1]).

-import(erl_bridge_rebar_provider, [fail/1]).

-spec init(term()) -> {ok, term()}.
init(State) ->
    Fields = [
        {name, precompile},
        {deps, [{default, lock}]},
        {example, "rebar3 erl_bridge precompile --out archives"},
        {opts, [
            {out, undefined, "out", string, "The folder for the archives"},
            {target, undefined, "target", string, "A target triple; this machine's by default. It can be repeated"},
            {zig, undefined, "zig", boolean, "Link with cargo-zigbuild"},
            {glibc, undefined, "glibc", string, "The oldest glibc on which the files must work"}
        ]},
        {short_desc, "Builds each crate for release, and writes its archives and its checksum file"}
    ],
    erl_bridge_rebar_provider:add(?MODULE, Fields, State).

-spec do(term()) -> {ok, term()} | {error, {module(), unicode:chardata()}}.
do(State) ->
    {Flags, Words} = erl_bridge_rebar_provider:arguments(State),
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

precompile([], _Request, State) ->
    {ok, State};
precompile([{Project, Options} | Projects], Request, State) ->
    case erl_bridge_publish:precompile(Project, Options, Request) of
        {ok, Lines} ->
            erl_bridge_rebar_provider:wrote(Lines),
            precompile(Projects, Request, State);
        {error, Sentence} ->
            fail(Sentence)
    end.
