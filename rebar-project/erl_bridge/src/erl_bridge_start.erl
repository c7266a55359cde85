%% @private
%% The starter's side of a start: checks the options, spawns the proxy and waits for its word.
-module(erl_bridge_start).

-export([start/4, is_option/1, spawn_proxy/1]).
-export_type([subject/0]).

-include("erl_bridge_start.hrl").

-type subject() :: {server | task, Name :: atom(), Arg :: term()}.

-define(IS_TIMEOUT(T), (T =:= infinity orelse (is_integer(T) andalso T >= 0 andalso T < 1 bsl 32))).

-spec start(module(), subject(), [erl_bridge:option()], Link :: boolean()) -> erl_bridge:start_result().
start(Library, Subject, Options, Link) ->
    Defaults = #{placement => nif, name => undefined, timeout => infinity, host_timeout => 5000},
    case lists:dropwhile(fun is_option/1, Options) of
        [] -> run(Library, Subject, maps:merge(Defaults#{link => Link}, proplists:to_map(Options)));
        [Option | _] -> {error, {bad_option, Option}}
    end.

-spec is_option(term()) -> boolean().
is_option({placement, Placement}) when Placement =:= nif; Placement =:= port -> true;
is_option({placement, {port, _}}) -> true;
is_option({placement, {node, Node}}) -> is_atom(Node);
is_option({name, {local, Name}}) -> is_atom(Name) andalso Name =/= undefined;
is_option({name, {global, _}}) -> true;
is_option({name, {via, Module, _}}) -> is_atom(Module);
is_option({Key, Time}) when Key =:= timeout; Key =:= host_timeout -> ?IS_TIMEOUT(Time);
is_option(_) -> false.

run(Library, Subject, #{placement := Placement, timeout := Timeout} = Options) ->
    Tag = make_ref(),
    {Pid, Monitor} = spawn_proxy(#start{
        library = Library,
        host = erl_bridge_carrier:host(Library, Placement),
        subject = Subject,
        starter = {self(), Tag},
        link = map_get(link, Options),
        name = map_get(name, Options),
        host_timeout = map_get(host_timeout, Options)
    }),
    receive
        {Tag, ok} ->
            demonitor(Monitor, [flush]),
            {ok, Pid};
        {Tag, Result} ->
            await_down(Pid, Monitor, Tag),
            Result;
        {'DOWN', Monitor, process, Pid, Reason} ->
            forget(Pid, Tag),
            {error, Reason}
    after Timeout ->
        unlink(Pid),
        exit(Pid, kill),
        await_down(Pid, Monitor, Tag),
        {error, timeout}
    end.

-spec spawn_proxy(#start{}) -> {pid(), reference()}.
spawn_proxy(#start{link = Link} = Start) ->
    {_, _} = proc_lib:spawn_opt(erl_bridge_proxy, init, [Start], [monitor] ++ [link || Link]).

await_down(Pid, Monitor, Tag) ->
    receive
        {'DOWN', Monitor, process, Pid, _} -> forget(Pid, Tag)
    end.

forget(Pid, Tag) ->
    unlink(Pid),
    receive
        {'EXIT', Pid, _} -> forget(Pid, Tag);
        {Tag, _} -> forget(Pid, Tag)
    after 0 -> ok
    end.
