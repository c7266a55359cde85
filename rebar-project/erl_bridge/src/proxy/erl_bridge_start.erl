%% @private
%% The starter's side of a start: checks the options, spawns the proxy and waits for its word.
-module(erl_bridge_start).

-export([start/4, enter/4, is_option/1, spawn_proxy/1]).
-export_type([subject/0]).

-include("erl_bridge_start.hrl").

-type subject() :: {server | task, Name :: atom(), Arg :: term()}.

-define(IS_TIMEOUT(T), (T =:= infinity orelse (is_integer(T) andalso T >= 0 andalso T < 1 bsl 32))).

-spec start(module(), subject(), [erl_bridge:option()], Link :: boolean()) -> erl_bridge:start_result().
start(Library, Subject, Options, Link) ->
    case lists:dropwhile(fun is_option/1, Options) of
        [] -> run(describe(Library, Subject, Options, {self(), make_ref()}, Link), Options);
        [Option | _] -> {error, {bad_option, Option}}
    end.

%% Makes the caller the proxy of a task, which acknowledges nothing. The options have been checked.
-spec enter(module(), subject(), [erl_bridge:option()], Starter :: pid()) -> no_return().
enter(Library, Subject, Options, Starter) ->
    erl_bridge_proxy:init(describe(Library, Subject, Options, {Starter, undefined}, false)).

-spec is_option(term()) -> boolean().
is_option({placement, Placement}) when Placement =:= inline; Placement =:= nif; Placement =:= port -> true;
is_option({placement, {port, _}}) -> true;
is_option({placement, {node, Node}}) -> is_atom(Node);
is_option({name, {local, Name}}) -> is_atom(Name) andalso Name =/= undefined;
is_option({name, {global, _}}) -> true;
is_option({name, {via, Module, _}}) -> is_atom(Module);
is_option({Key, Time}) when Key =:= timeout; Key =:= host_timeout -> ?IS_TIMEOUT(Time);
is_option(_) -> false.

describe(Library, Subject, Options, Starter, Link) ->
    Placement = proplists:get_value(placement, Options, nif),
    #start{
        library = Library,
        placement = Placement,
        host = erl_bridge_transport:host(Library, Placement),
        subject = Subject,
        starter = Starter,
        link = Link,
        name = proplists:get_value(name, Options),
        host_timeout = proplists:get_value(host_timeout, Options, 5000)
    }.

run(#start{starter = {_, Tag}} = Start, Options) ->
    Timeout = proplists:get_value(timeout, Options, infinity),
    {Pid, Monitor} = spawn_proxy(Start),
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
