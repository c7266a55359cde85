%% What the suites about supervisors share.
-module(trees).
-export([start/2, typed/3, manager/0, states/1, arg/1, arg/2, held/1, answer/2, logging/0, logged/1, log/2]).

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

%% From now on the caller is sent what Elixir's Logger shows by default: nothing of OTP's SASL.
%% It lasts as long as the caller.
logging() ->
    {Owner, Id} = {self(), list_to_atom(pid_to_list(self()))},
    Filter = {fun logger_filters:domain/2, {stop, sub, [otp, sasl]}},
    _ = logger:remove_handler(default),
    ok = logger:add_handler(Id, ?MODULE, #{config => Owner, filters => [{sasl, Filter}]}),
    ok = logger:set_primary_config(level, warning),
    spawn(fun() ->
        Monitor = monitor(process, Owner),
        receive {'DOWN', Monitor, _, _, _} -> logger:remove_handler(Id) end
    end).

log(Event, #{config := Owner}) ->
    Owner ! {log, unicode:characters_to_list(logger_formatter:format(Event, #{template => [msg], single_line => false}))}.

%% Waits for a log line that has all of these parts.
logged(Parts) -> logged(Parts, []).

logged(Parts, Others) ->
    receive
        {log, Text} ->
            case lists:all(fun(Part) -> string:find(Text, Part) =/= nomatch end, Parts) of
                true -> Text;
                false -> logged(Parts, [list_to_atom(lists:sublist(Text, 255)) | Others])
            end
    after 5000 -> error({not_logged, Parts, Others})
    end.
