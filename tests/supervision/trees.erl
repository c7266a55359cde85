%% What the suites about supervisors share.
-module(trees).
-export([start/2, typed/3, manager/0, states/1, arg/1, arg/2, held/1, answer/2]).

%% A server of the probe's in the placement under test.
start(Server, Arg) ->
    {ok, Pid} = subject:start_link(Server, Arg),
    Pid.

typed(Strategy, Intensity, Specs) -> start(typed_tree, {Strategy, Intensity, Specs}).

%% A function that has Rust's typed clients make a request of a supervisor.
manager() ->
    Manager = start(manager, ok),
    fun(Supervisor, Request) -> gen_server:call(Manager, {Supervisor, Request}, infinity) end.

%% The children in start order, with `up' for a pid.
states(Supervisor) ->
    [{Id, if is_pid(State) -> up; true -> State end} || {Id, State, _, _} <- lists:reverse(supervisor:which_children(Supervisor))].

%% The argument of a probe that reports to the caller.
arg(Tag) -> arg(Tag, #{}).
arg(Tag, More) -> maps:merge(#{observer => self(), tag => Tag, trap => true}, More).

%% Waits until a probe with `init => {ask, self()}' asks, and leaves it in its init.
held(Tag) ->
    {'$gen_call', From, {may_start, Tag}} = contract:next(),
    From.

answer(Tag, Mode) -> gen_server:reply(held(Tag), Mode).
