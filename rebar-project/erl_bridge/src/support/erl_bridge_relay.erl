%% @private
%% A call that can be cancelled, and during which the caller runs Rust's funs.
%%
%% It is `gen_server:call' with a relay: a process that lives as long as the caller waits. Rust
%% monitors the relay to cancel the call, and calls it to have a fun run. Its exit reason tells Rust
%% whether the handles in the reply have arrived. docs/wire.md has the messages.
%%
%% While a fun runs, its server reads no mail. So a call that the fun makes to that server goes as
%% the answer to Rust's request, and Rust's next request brings its reply.
-module(erl_bridge_relay).

-export([call/3, running/1, reenter/2]).
-export_type([run/0]).

%% `[alias | Reference]' is the tag of OTP's calls.
-dialyzer(no_improper_lists).

-record(call, {address :: term(), monitor :: reference(), deadline :: integer() | infinity}).

%% A fun that is running. Whom to answer next is in the dictionary, under `key'.
-record(run, {call :: #call{}, server :: pid(), key :: reference()}).

-opaque run() :: #run{}.

-spec call(gen_server:server_ref(), Request :: term(), timeout()) -> {ok, Reply :: term()} | {error, Reason :: term()}.
call(Server, Request, Timeout) ->
    Deadline = deadline(Timeout),
    case erl_bridge_names:resolve(Server) of
        undefined ->
            {error, noproc};
        Self when Self =:= self() ->
            {error, calling_self};
        Address ->
            Caller = self(),
            Monitor = monitor(process, Address, [{alias, demonitor}]),
            Relay = spawn(fun() -> relay(Caller, monitor(process, Caller), Monitor) end),
            try
                Address ! {'$gen_call', {Caller, [alias | Monitor]}, {'$erl_bridge_relay', Relay, Request}},
                await(#call{address = Address, monitor = Monitor, deadline = Deadline})
            of
                {ok, _} = Answered ->
                    exit(Relay, answered),
                    Answered;
                {error, _} = Failed ->
                    Failed
            after
                exit(Relay, kill),
                demonitor(Monitor, [flush]),
                flush(Monitor)
            end
    end.

relay(Caller, Monitor, Alias) ->
    receive
        {'$gen_call', From, waits} ->
            case is_process_alive(Caller) of
                true -> gen_server:reply(From, true), relay(Caller, Monitor, Alias);
                false -> ok
            end;
        {'$gen_call', From, Request} ->
            Alias ! {Alias, From, Request},
            relay(Caller, Monitor, Alias);
        {'DOWN', Monitor, _, _, _} ->
            ok
    end.

await(#call{monitor = Monitor, deadline = Deadline} = Call) ->
    receive
        {[alias | Monitor], Reply} ->
            {ok, Reply};
        {Monitor, From, {apply, Fun, Arguments}} ->
            case run(Call, From, Fun, Arguments) of
                in_time -> await(Call);
                late -> {error, timeout}
            end;
        {'DOWN', Monitor, _, Object, Reason} ->
            {error, down(Object, Reason)}
    after left(Deadline) -> {error, timeout}
    end.

down({_, Node}, noconnection) -> {nodedown, Node};
down(Pid, noconnection) -> {nodedown, node(Pid)};
down(_, Reason) -> Reason.

flush(Monitor) ->
    receive
        {[alias | Monitor], _} -> flush(Monitor);
        {Monitor, _, _} -> flush(Monitor)
    after 0 -> ok
    end.

%% A server that always has another fun ready must not keep its caller past the deadline.
run(#call{deadline = Deadline} = Call, {Server, _} = From, Fun, Arguments) ->
    Key = make_ref(),
    put(Key, From),
    Outer = put(?MODULE, [#run{call = Call, server = Server, key = Key} | runs()]),
    Result =
        try
            {return, apply(Fun, Arguments)}
        catch
            Class:Reason:Stack -> {raise, Class, Reason, Stack}
        end,
    _ = if Outer =:= undefined -> erase(?MODULE); true -> put(?MODULE, Outer) end,
    answer(erase(Key), Result),
    case left(Deadline) of
        0 -> late;
        _ -> in_time
    end.

%% A nested call that has failed leaves nobody to answer.
answer(undefined, _Answer) -> ok;
answer(From, Answer) -> gen_server:reply(From, Answer).

runs() ->
    case get(?MODULE) of
        undefined -> [];
        Runs -> Runs
    end.

%% The innermost fun that this process is running for the server.
-spec running(gen_server:server_ref()) -> {value, run()} | false.
running(Server) ->
    case get(?MODULE) of
        undefined ->
            false;
        Runs ->
            Address = erl_bridge_names:resolve(Server),
            lists:search(fun(#run{call = Call, server = Pid}) -> Address =:= Pid orelse Address =:= Call#call.address end, Runs)
    end.

%% It has the deadline of the call that runs the fun.
-spec reenter(run(), Request :: term()) -> {ok, Reply :: term()} | {error, Reason :: term()}.
reenter(#run{key = Key} = Run, Request) ->
    Tag = erlang:unique_integer(),
    answer(erase(Key), {call, Tag, Request}),
    await_nested(Run, Tag).

await_nested(#run{call = #call{monitor = Monitor, deadline = Deadline} = Call, key = Key} = Run, Tag) ->
    receive
        {Monitor, From, {reply, Tag, Reply}} ->
            put(Key, From),
            {ok, Reply};
        {Monitor, From, {apply, Fun, Arguments}} ->
            case run(Call, From, Fun, Arguments) of
                in_time -> await_nested(Run, Tag);
                late -> {error, timeout}
            end;
        %% The outer call waits for these two as well. Its method has dropped the fun's future, or has failed.
        {[alias | Monitor], _} = Reply ->
            self() ! Reply,
            {error, noproc};
        {'DOWN', Monitor, _, Object, Reason} = Down ->
            self() ! Down,
            {error, down(Object, Reason)}
    after left(Deadline) -> {error, timeout}
    end.

deadline(infinity) -> infinity;
deadline(Timeout) when is_integer(Timeout), Timeout >= 0 -> erlang:monotonic_time(millisecond) + Timeout.

left(infinity) -> infinity;
left(Deadline) -> max(0, Deadline - erlang:monotonic_time(millisecond)).
