%% @private
%% The proxy's side of a move. docs/wire.md has the frames.
%%
%% ```
%%                 ,------ calls are open: thaw, and wait for their replies -------.
%%                 v                                                               |
%% pause the server --> freeze its session --> open one on the next host --> close the old one
%%                                                      '--> it fails: close that, and resume
%% '''
%%
%% Until the freeze, the proxy serves as always. From then on it reads only what belongs to the move,
%% so all else waits in its mailbox, in order, for whichever host has the server afterwards.
-module(erl_bridge_hand_over).

-export([request/3, step/4, replace_state/3]).
-export([system_continue/3]).
-export_type([order/0]).

-include("erl_bridge_proxy.hrl").
-include("../erl_bridge_wire.hrl").

%% The tag of the proxy's messages to itself, and the key of its moves in the dictionary.
-define(TAG, '$erl_bridge_move').
%% How long `sys:replace_state' may take, once it is the server's turn to answer.
-define(REPLACE_MS, 5000).
-define(LONGEST_WAIT_MS, 16).

%% `[alias | Reference]' is the tag of OTP's calls.
-dialyzer(no_improper_lists).

-type order() :: #{
    to := {erl_bridge:placement(), erl_bridge_transport:host()},
    deadline := erl_bridge_transport:deadline(),
    %% The server moves only if it is still there.
    from => erl_bridge_transport:host(),
    %% The next host only says whether it could convert the state.
    check => boolean()
}.

%% The proxy's own `handle/2' and `perform_all/2'.
-type proxy() :: {fun((term(), #state{}) -> #state{}), fun(([erl_bridge_transport:frame()], #state{}) -> #state{})}.

-record(move, {
    order :: order() | {replace, fun((term()) -> term())},
    reply_to :: gen_server:from(),
    deadline = infinity :: erl_bridge_transport:deadline(),
    timer :: reference() | undefined,
    %% What the server has handed over, while it waits to be resumed.
    paused :: map() | undefined,
    %% The keys of the calls that it must answer first.
    unanswered = [] :: [integer()]
}).

%%% The request

-spec request(describe | {move, order()}, gen_server:from(), #state{}) -> #state{}.
request(describe, From, #state{start = Start, role = Role} = State) ->
    #start{placement = Placement, subject = Subject} = Start,
    Host = erl_bridge_transport:host_of(State#state.transport),
    gen_server:reply(From, #{role => Role, placement => Placement, host => Host, kind => element(1, Subject), built_in => built_in(Subject)}),
    State;
request({move, #{deadline := Deadline} = Order}, From, #state{role = server} = State) ->
    Key = erlang:unique_integer([positive]),
    pause(Key, nil, limit(Key, Deadline, #move{order = Order, reply_to = From}), State);
request({move, _}, From, #state{role = Role} = State) ->
    gen_server:reply(From, {error, if Role =:= starting -> starting; true -> no_hand_over end}),
    State.

built_in({server, dynamic_supervisor, Options}) when is_list(Options) ->
    {dynamic_supervisor, proplists:get_value(extra_arguments, Options, [])};
built_in({server, Name, _}) when ?IS_BUILT_IN(Name) ->
    Name;
built_in(_Subject) ->
    false.

%% The server is made again, on its own host, from what the fun returns.
-spec replace_state(fun((term()) -> term()), gen_server:from(), #state{}) -> #state{}.
replace_state(Fun, From, State) ->
    pause(erlang:unique_integer([positive]), nil, #move{order = {replace, Fun}, reply_to = From}, State).

limit(_Key, infinity, Move) ->
    Move;
limit(Key, Deadline, Move) ->
    Move#move{deadline = Deadline, timer = erlang:send_after(erl_bridge_transport:left(Deadline), self(), {{?TAG, Key}, timeout})}.

%% The request waits its turn in the server's mailbox, and moves with that if another move is first.
pause(Key, Version, Move, State) ->
    keep(Key, Move#move{paused = undefined}),
    push({message, {system, {self(), {?TAG, Key}}, {'$erl_bridge_pause', Version}}}, State).

%%% While the proxy serves

%% Takes the server's answer to the pause, or the message of a timer.
-spec step(Key :: integer(), Event :: term(), proxy(), #state{}) -> #state{}.
step(Key, Event, Proxy, State) -> step(Key, take(Key), Event, Proxy, State).

step(_Key, undefined, {ok, _Paused}, _Proxy, State) ->
    push({resume}, State);
step(_Key, undefined, _Event, _Proxy, State) ->
    State;
step(Key, #move{order = {replace, _}} = Move, {ok, Paused}, Proxy, State) ->
    freeze(Key, limit(Key, erl_bridge_transport:deadline(?REPLACE_MS), Move#move{paused = Paused}), Proxy, State);
step(Key, #move{order = Order} = Move, {ok, Paused}, Proxy, State) ->
    Here = erl_bridge_transport:host_of(State#state.transport),
    case maps:get(from, Order, Here) of
        Here -> freeze(Key, Move#move{paused = Paused}, Proxy, State);
        _ -> fail(has_moved, Move#move{paused = Paused}, State)
    end;
step(_Key, Move, {error, {unknown_system_msg, _}}, _Proxy, State) ->
    fail({wire_version, #{beam => ?WIRE_VERSION, host => ?FIRST_VERSION}}, Move, State);
step(_Key, Move, {error, Why}, _Proxy, State) ->
    fail(Why, Move, State);
step(_Key, #move{unanswered = []} = Move, timeout, _Proxy, State) ->
    fail(timeout, Move, State);
step(_Key, #move{unanswered = Keys} = Move, timeout, _Proxy, State) ->
    fail({unanswered_calls, length(Keys)}, Move, State);
step(Key, #move{unanswered = Keys} = Move, {waited, Ms}, Proxy, State) ->
    case [Call || Call <- Keys, get(Call) =/= undefined] of
        [] -> freeze(Key, Move#move{unanswered = []}, Proxy, State);
        Open -> wait(Key, Move#move{unanswered = Open}, min(2 * Ms, ?LONGEST_WAIT_MS), State)
    end.

%% The open calls are polled, so that the path of an ordinary reply need not look for a move.
wait(Key, Move, Ms, State) ->
    keep(Key, Move),
    _ = erlang:send_after(Ms, self(), {{?TAG, Key}, {waited, Ms}}),
    State.

keep(Key, Move) -> put(?TAG, (moves())#{Key => Move}).

take(Key) ->
    case maps:take(Key, moves()) of
        {Move, Others} when map_size(Others) =:= 0 -> erase(?TAG), Move;
        {Move, Others} -> put(?TAG, Others), Move;
        error -> undefined
    end.

moves() ->
    case get(?TAG) of
        undefined -> #{};
        Moves -> Moves
    end.

%%% The old host

freeze(Key, #move{paused = Paused, deadline = Deadline} = Move, Proxy, #state{transport = Transport, out = Out} = State) ->
    Id = erlang:unique_integer([positive]),
    Frames = erl_bridge_transport:push(Transport, [{freeze, Id} | Out]),
    case await_frozen(Frames, Id, Deadline, Proxy, State#state{out = []}) of
        {{ok, #{unread := Unread} = Frozen}, Next} ->
            Waiting = map_get(postponed, Paused) ++ Unread,
            Open = lists:filter(fun is_integer/1, get_keys()) -- lists:flatmap(fun key_of/1, Waiting),
            Callers = if Open =:= [] -> []; true -> callers(map_get(state, Paused), []) end,
            Handed = maps:merge(maps:remove(postponed, Paused), Frozen#{unread := Waiting, callers => Callers}),
            %% Any other open call is held by a subtask, which does not move, so it must be answered first.
            case Open -- [Call || {_, _, Call} <- Callers] of
                [] -> edit(Key, Move, Handed, Proxy, Next);
                Unanswered -> wait(Key, Move#move{unanswered = Unanswered}, 1, push({thaw}, Next))
            end;
        {{ok, stopping}, Next} ->
            fail({host_down, shutdown}, Move, Next);
        {{down, Down, Why}, Next} ->
            self() ! Down,
            fail({host_down, Why}, Move, Next);
        {timeout, Next} ->
            fail(timeout, Move, Next)
    end.

%% What the proxy has for the host meanwhile stays in `out', for whichever host goes on.
await_frozen([{frozen, Id, Frozen} | _], Id, _Deadline, _Proxy, State) ->
    {{ok, Frozen}, State};
await_frozen([again], Id, Deadline, Proxy, State) ->
    await_frozen(erl_bridge_transport:push(State#state.transport, []), Id, Deadline, Proxy, State);
await_frozen([Frame | Frames], Id, Deadline, {_, Perform} = Proxy, State) ->
    await_frozen(Frames, Id, Deadline, Proxy, Perform([Frame], State));
await_frozen([], Id, Deadline, Proxy, State) ->
    case next(State#state{ids = #{}}, Deadline) of
        {frames, Frames} -> await_frozen(Frames, Id, Deadline, Proxy, State);
        Failure -> {Failure, State}
    end.

key_of({Key, _Pid, _Request}) when is_integer(Key) -> [Key];
key_of({kept, Key, _Message}) -> [Key];
key_of({message, _}) -> [].

callers({'$erl_bridge_caller', _, Key} = Caller, Found) when is_integer(Key) -> [Caller | Found];
callers([Head | Tail], Found) -> callers(Tail, callers(Head, Found));
callers(Tuple, Found) when is_tuple(Tuple) -> callers(tuple_to_list(Tuple), Found);
callers(Map, Found) when is_map(Map) -> callers(maps:to_list(Map), Found);
callers(_, Found) -> Found.

edit(Key, #move{order = {replace, Fun}} = Move, #{state := Old} = Handed, Proxy, #state{start = Start} = State) ->
    Here = {Start#start.placement, erl_bridge_transport:host_of(State#state.transport)},
    try Fun(Old) of
        New -> open(Key, Move, Here, Handed#{state := New, check => false}, Proxy, State)
    catch
        Class:Reason -> fail({raised, Class, Reason}, Move, State)
    end;
edit(Key, #move{order = #{to := To} = Order} = Move, Handed, Proxy, State) ->
    open(Key, Move, To, Handed#{check => maps:get(check, Order, false)}, Proxy, State).

%%% The next host

%% The session has an alias, so that nothing of it arrives once it has been given up.
open(Key, #move{deadline = Deadline} = Move, {Placement, Host}, Handed, Proxy, #state{start = Old} = State) ->
    Alias = alias(),
    Options = lists:keystore('$alias', 1, Old#start.options, {'$alias', Alias}),
    Start = Old#start{placement = Placement, host = Host, options = Options},
    Subject = {moved, map_get(name, get('$erl_bridge')), Handed},
    Frame = {open, ?WIRE_VERSION, (erl_bridge_identity:open_options(Start))#{alias => Alias}, Subject},
    case erl_bridge_transport:open(Host, Frame, Deadline) of
        {ok, Transport, Monitor} ->
            Fresh = State#state{start = Start, transport = Transport, host_monitor = Monitor, monitors = #{}, ids = #{}, out = []},
            case await_ack([again || Monitor =:= undefined], [], Deadline, Proxy, Fresh) of
                {{ok, Frames}, New} ->
                    commit(Move, Handed, Frames, Proxy, State, New);
                {{error, Why}, New} ->
                    close(new, New),
                    _ = forget(maps:keys(New#state.monitors), New),
                    drop_batches(),
                    refused(Key, Why, Move, State)
            end;
        {error, Why} ->
            unalias(Alias),
            drop_batches(),
            fail({host_down, Why}, Move, State)
    end.

%% Returns the frames that are still to be performed. Those that would change what the old server
%% has wait until it is certain that the new one goes on.
await_ack([{ack, ok, _} | Frames], Deferred, _Deadline, _Proxy, State) ->
    {{ok, lists:reverse(Deferred, Frames)}, State};
await_ack([{stop, Reason} | _], _Deferred, _Deadline, _Proxy, State) ->
    {{error, {stop, Reason}}, State};
await_ack([again], Deferred, Deadline, Proxy, State) ->
    erlang:yield(),
    flush(Deferred, Deadline, Proxy, State);
await_ack([Frame | Frames], Deferred, Deadline, {_, Perform} = Proxy, State) ->
    case must_wait(Frame, State) of
        true -> await_ack(Frames, [Frame | Deferred], Deadline, Proxy, State);
        false -> await_ack(Frames, Deferred, Deadline, Proxy, Perform([Frame], State))
    end;
await_ack([], Deferred, Deadline, {Handle, _} = Proxy, #state{out = []} = State) ->
    case next(State, Deadline) of
        {frames, Frames} -> await_ack(Frames, Deferred, Deadline, Proxy, State);
        {answer, Message} -> await_ack([], Deferred, Deadline, Proxy, Handle(Message, State));
        {down, _, Why} -> {{error, {host_down, Why}}, State};
        timeout -> {{error, timeout}, State}
    end;
await_ack([], Deferred, Deadline, Proxy, State) ->
    flush(Deferred, Deadline, Proxy, State).

flush(Deferred, Deadline, Proxy, #state{transport = Transport, out = Out} = State) ->
    case erl_bridge_transport:left(Deadline) of
        0 -> {{error, timeout}, State};
        _ -> await_ack(erl_bridge_transport:push(Transport, Out), Deferred, Deadline, Proxy, State#state{out = []})
    end.

must_wait({demonitor, Id}, #state{monitors = Monitors}) -> not is_map_key(Id, Monitors);
must_wait({Key, _Reply}, _State) when is_integer(Key) -> true;
must_wait(Frame, _State) -> lists:member(element(1, Frame), [reply, release, link, unlink, trap_exit]).

%% The other session is frozen, so every batch is from this one.
next(#state{transport = Transport, host_monitor = HostMonitor, ids = Ids, monitors = Monitors}, Deadline) ->
    receive
        '$erl_bridge' ->
            {frames, erl_bridge_transport:push(Transport, [])};
        {'$erl_bridge', Batch} ->
            {frames, erl_bridge_transport:read(Transport, Batch)};
        {'DOWN', HostMonitor, process, Host, Reason} = Down ->
            {down, Down, erl_bridge_transport:why(Host, Reason)};
        {[alias | Monitor], _} = Reply when is_map_key(Monitor, Ids) ->
            {answer, Reply};
        {{'$erl_bridge', Id}, _} = Ack when is_map_key(map_get(Id, Monitors), Ids) ->
            {answer, Ack};
        {Tag, Monitor, _, _} = Refusal when Tag =:= spawn_reply, element(3, Refusal) =:= error, is_map_key(Monitor, Ids) ->
            {answer, Refusal};
        {'DOWN', Monitor, process, _, _} = Down when is_map_key(Monitor, Ids) ->
            {answer, Down}
    after erl_bridge_transport:left(Deadline) -> timeout
    end.

drop_batches() ->
    receive
        {'$erl_bridge', _} -> drop_batches()
    after 0 -> ok
    end.

%%% The end

commit(Move, #{monitors := Carried, state := Term}, Frames, {_, Perform}, #state{transport = Transport} = Old, New) ->
    %% A library in the VM, which has no monitor, would give this frame to the new session. The close tells it instead.
    _ = [erl_bridge_transport:push(Transport, [{moved}]) || Old#state.host_monitor =/= undefined],
    close(old, Old),
    %% The requests of its subtasks end with them.
    #state{monitors = Monitors, ids = Ids, out = Out} = forget(maps:keys(Old#state.monitors) -- Carried, Old),
    erl_bridge_identity:label(map_get(name, get('$erl_bridge')), server, New#state.start),
    finish({ok, Term}, Move),
    Perform(Frames, New#state{
        monitors = maps:merge(Monitors, New#state.monitors),
        ids = maps:merge(Ids, New#state.ids),
        out = New#state.out ++ Out
    }).

close(Which, #state{transport = Transport, host_monitor = Monitor, start = #start{options = Options}}) ->
    _ = [unalias(Alias) || {'$alias', Alias} <- Options],
    _ = [demonitor(Monitor, [flush]) || Monitor =/= undefined],
    erl_bridge_transport:close(Transport, Which).

forget(Ids, State) -> lists:foldl(fun(Id, Acc) -> erl_bridge_effects:perform({demonitor, Id}, Acc) end, State, Ids).

%% The later code converts the state, so a host that has an earlier version asks for that.
refused(Key, {stop, {state_version, #{from := From, to := To}}}, #move{paused = #{version := From}} = Move, State) when
    is_integer(To), To < From
->
    pause(Key, To, Move, push({resume}, State));
refused(_Key, {stop, checked}, #move{order = #{check := true}} = Move, State) ->
    finish({ok, checked}, Move),
    push({resume}, State);
refused(_Key, {stop, {host_down, _} = Why}, Move, State) ->
    fail(Why, Move, State);
refused(_Key, {stop, Reason}, Move, State) ->
    fail({take_over, Reason}, Move, State);
refused(_Key, Why, Move, State) ->
    fail(Why, Move, State).

fail(Why, #move{paused = Paused} = Move, State) ->
    finish({error, Why}, Move),
    if
        Paused =:= undefined -> State;
        true -> push({resume}, State)
    end.

finish(Result, #move{order = Order, reply_to = From, timer = Timer}) ->
    _ = [erlang:cancel_timer(Timer) || Timer =/= undefined],
    case {Order, Result} of
        {{replace, _}, {ok, Term}} -> reply_with_state(From, Term);
        {{replace, _}, {error, Why}} -> gen_server:reply(From, {error, {callback_failed, {gen_server, system_replace_state}, raised(Why)}});
        {_, {ok, _}} -> gen_server:reply(From, ok);
        {_, Error} -> gen_server:reply(From, Error)
    end.

raised({raised, Class, Reason}) -> {Class, Reason};
raised(no_hand_over) -> {error, notsup};
raised({wire_version, _}) -> {error, notsup};
raised(Why) -> {error, Why}.

%% The form of this reply differs between OTP's releases, so `sys' makes it. `handle_system_msg' never
%% returns, so it gets a process of its own, which `system_continue/3' ends.
reply_with_state(From, Term) ->
    _ = spawn(sys, handle_system_msg, [{replace_state, fun(Same) -> Same end}, From, self(), ?MODULE, [], Term]),
    ok.

-spec system_continue(pid(), [sys:dbg_opt()], term()) -> no_return().
system_continue(_Parent, _Debug, _Term) -> exit(normal).
