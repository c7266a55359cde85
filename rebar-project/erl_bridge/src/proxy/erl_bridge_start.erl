%% @private
%% The starter's side of a start: checks the options, spawns the proxy and waits for its word.
-module(erl_bridge_start).

-export([start/4, enter/4]).

-include("erl_bridge_start.hrl").

-type subject() :: {server | task, Name :: atom(), Arg :: term()}.

%% A failure that nothing else would log in plain sight is logged here.
-spec start(module(), subject(), Options :: [term()], Link :: boolean()) -> {ok, pid()} | ignore | {error, term()}.
start(Library, {Kind, Name, _} = Subject, Options, Link) ->
    Result =
        case lists:dropwhile(fun erl_bridge_options:is_valid/1, Options) of
            [] ->
                Deadline = erl_bridge_transport:deadline(proplists:get_value(timeout, Options, infinity)),
                past_stuck_code(fun() -> run(describe(Library, Subject, Options, {self(), make_ref()}, Link), Options, Deadline) end);
            [Option | _] ->
                {error, {bad_option, Option}}
        end,
    case Result of
        {error, Reason} -> erl_bridge_errors:log_failed_start(Kind, {Library, Name}, Reason);
        _ -> ok
    end,
    Result.

%% The replacement of a stuck process waits for that in the program which is about to be killed. If its
%% start failed, one kill would cost the supervisor two restarts, and OTP's default allows one.
past_stuck_code(Start) ->
    case Start() of
        {error, {host_down, {stuck, _}}} -> Start();
        Result -> Result
    end.

%% Makes the caller the proxy of a task, which acknowledges nothing. The options have been checked.
-spec enter(module(), subject(), Options :: [term()], Starter :: pid()) -> no_return().
enter(Library, Subject, Options, Starter) ->
    erl_bridge_proxy:init(describe(Library, Subject, Options, {Starter, undefined}, false)).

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
        options = [Option || {Key, _} = Option <- Options, Key =/= placement, Key =/= name, Key =/= timeout] ++ flags(Subject)
    }.

%% From OTP 28, a supervisor has this option among its flags.
flags({server, supervisor, {#{hibernate_after := Time}, _}}) ->
    lists:filter(fun erl_bridge_options:is_valid/1, [{hibernate_after, Time}]);
flags(_) ->
    [].

run(#start{starter = {_, Tag}} = Start, Options, Deadline) ->
    try erl_bridge_proxy:spawn(Start) of
        {Pid, Monitor} -> await(Pid, Monitor, Tag, erl_bridge_transport:left(Deadline))
    catch
        error:badarg -> {error, {bad_option, lists:keyfind(spawn_opt, 1, Options)}}
    end.

await(Pid, Monitor, Tag, Timeout) ->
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
