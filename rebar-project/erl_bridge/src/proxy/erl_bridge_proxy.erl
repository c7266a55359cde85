%% @private
%% The BEAM process that is a Rust process's identity: its pid, name, links, monitors and
%% `trap_exit'. It passes its messages on to Rust, and carries out Rust's effects in order.
%% docs/wire.md has the frames.
%%
%% ```
%% message --> handle --> out --> flush --> host
%%                         ^        |         |
%%                         '--- perform <-----'--> replies, erl_bridge_effects, erl_bridge_parent
%% '''
%%
%% What it keeps for Rust, a call's `From' or a message's original, is in its dictionary under an
%% integer: a map in the state would make each call a tenth slower. A supervisor's is the exception.
-module(erl_bridge_proxy).

-export([spawn/1, init/1, wake/1, loop/1, wait/3, queue_length/2]).
-export([system_continue/3, system_terminate/4]).

-compile({no_auto_import, [spawn/1]}).

-include("erl_bridge_proxy.hrl").
-include("erl_bridge_parent.hrl").
-include("../erl_bridge_wire.hrl").

%% The most frames that leave together. The host works on one batch while the proxy gathers the next,
%% so with twice as many a port or a node answers about a sixth fewer calls from many callers.
-define(BATCH, 32).
%% A proxy hibernates this long after it woke, unless calls keep coming. A timeout on each receive would
%% slow every call.
-define(AWAKE_MS, 500).
%% It is spawned with a heap of so many words, so that a start needs no garbage collection. The first
%% collection may shrink that.
-define(FIRST_HEAP, 610).
%% After so many messages in a row, it has a heap of so many words until it rests. Calls that are
%% answered inline leave little garbage, and with many servers they gain more from a heap that stays in the cache.
-define(BUSY, 8).
-define(BUSY_HEAP, 2586).
%% The key of the reply with which a server in the VM may acknowledge its start.
-define(STARTED, 0).

-compile({inline, [debug/2, key/1, keep/1, send_reply/2]}).

%% `[alias | Reference]' is the tag of OTP's calls.
-dialyzer(no_improper_lists).

%% How many messages wait for the process, here and in Rust. Its own code is not asked.
-spec queue_length(pid(), timeout()) -> non_neg_integer().
queue_length(Pid, Timeout) ->
    {ok, Length} = gen:call(Pid, '$erl_bridge_length', length, Timeout),
    Length.

-spec spawn(#start{}) -> {pid(), Monitor :: reference()}.
spawn(#start{link = Link, options = Options} = Start) ->
    Own = if Link -> [monitor, link]; true -> [monitor] end,
    {_, _} = proc_lib:spawn_opt(?MODULE, init, [Start], Own ++ proplists:get_value(spawn_opt, Options, [{min_heap_size, ?FIRST_HEAP}])).

-spec init(#start{}) -> no_return().
init(#start{host = Host, name = Name, options = Options} = Start) ->
    {Label, Role} = erl_bridge_identity:first_role(Start),
    erl_bridge_identity:label(Label, Role, Start),
    erl_bridge_identity:take_name(Start),
    Open = {open, ?FIRST_VERSION, erl_bridge_identity:open_options(Start), Start#start.subject},
    Deadline = erl_bridge_transport:deadline(proplists:get_value(host_timeout, Options, 5000)),
    case erl_bridge_transport:open(Host, Open, Deadline) of
        {ok, Transport, Monitor} ->
            Rest = proplists:get_value(hibernate_after, Options, ?AWAKE_MS),
            Debug = gen:debug_options(self(), Options),
            State = #state{start = Start, transport = Transport, host_monitor = Monitor, rest = Rest, debug = Debug},
            heap(0, State),
            loop(if Role =:= supervisor -> as_parent(State); true -> State end);
        {error, Why} ->
            _ = erl_bridge_names:release(Name),
            exit({host_down, Why})
    end.

%%% Resting

-spec wake(#state{}) -> no_return().
wake(State) -> loop(stay_awake(State)).

stay_awake(#state{rest = timer} = State) ->
    _ = erlang:send_after(?AWAKE_MS, self(), '$erl_bridge_rest'),
    State;
stay_awake(State) ->
    State.

%% A task's proxy is no process of proc_lib's, and writes no crash report.
rest(State) ->
    heap(0, State),
    tune(message_queue_data, erlang:system_info(message_queue_data), State),
    case {State#state.out, process_info(self(), message_queue_len), State#state.parent, get('$ancestors')} of
        {[], {_, 0}, undefined, undefined} -> erlang:hibernate(?MODULE, wake, [State]);
        {[], {_, 0}, _, _} -> proc_lib:hibernate(?MODULE, wake, [State]);
        _ -> stay_awake(State)
    end.

heap(Words, State) ->
    {min_heap_size, Default} = erlang:system_info(min_heap_size),
    tune(min_heap_size, max(Words, Default), State).

%% Whoever gives `spawn_opt' has the say over the proxy's memory.
tune(Flag, Value, #state{start = #start{options = Options}}) ->
    case lists:keymember(spawn_opt, 1, Options) of
        true -> ok;
        false -> _ = process_flag(Flag, Value), ok
    end.

%%% Messages

-spec loop(#state{}) -> no_return().
loop(#state{out = []} = State) -> wait(State, none, 0);
loop(State) -> gather(State, ?BATCH).

%% A call that is alone, and is answered inline, changes neither the state nor the dictionary, and
%% leaves its key free for the next. `Calls' counts the calls that came alone in a row.
-spec wait(#state{}, Free :: integer() | none, Calls :: non_neg_integer()) -> no_return().
wait(#state{role = server, rest = timer, debug = []} = State, Free, Calls) ->
    receive
        {'$gen_call', {Pid, _} = From, Request} when is_pid(Pid) ->
            receive
                Next -> gather(handle(Next, push({keep(From), Pid, Request}, State)), ?BATCH - 1)
            after 0 -> call(From, {key(Free), Pid, Request}, State, Calls)
            end;
        {'$erl_bridge', Batch} ->
            case erl_bridge_transport:read(State#state.transport, Batch) of
                [{Key, Reply}] when is_integer(Key), State#state.parent =:= undefined ->
                    send_reply(get(Key), Reply),
                    erase(Key),
                    wait(State, none, Calls);
                Frames ->
                    gather(perform_all(Frames, State), ?BATCH)
            end;
        %% It frees what hibernating would. One more call keeps it awake the next time.
        '$erl_bridge_rest' when Calls > 1 ->
            garbage_collect(),
            ?MODULE:wait(stay_awake(State), Free, 1);
        Message ->
            gather(handle(Message, State), ?BATCH)
    end;
wait(#state{rest = Rest} = State, _Free, _Calls) ->
    Timeout = if Rest =:= timer -> infinity; true -> Rest end,
    receive
        Message -> gather(handle(Message, State), ?BATCH)
    after Timeout -> ?MODULE:loop(rest(State))
    end.

call(From, {Key, _, _} = Frame, #state{transport = Transport} = State, Calls) ->
    case erl_bridge_transport:call(Transport, Frame) of
        {Reply} ->
            send_reply(From, Reply),
            wait(State, Key, Calls + 1);
        [] ->
            if Calls =:= ?BUSY -> heap(?BUSY_HEAP, State); true -> ok end,
            put(Key, From),
            wait(State, none, Calls + 1);
        [{Key, Reply}] ->
            send_reply(From, Reply),
            wait(State, Key, Calls + 1);
        Frames ->
            put(Key, From),
            ?MODULE:loop(perform_all(Frames, State))
    end.

%% The VM may collect garbage after any BIF, and would copy a reply that is still live. `!' returns it.
send_reply({_, [alias | Alias] = Tag}, Reply) when is_reference(Alias) -> ok = erlang:send(Alias, {Tag, Reply}, []);
send_reply(From, Reply) -> gen_server:reply(From, Reply).

%% Messages that are already waiting join the batch. Nothing is waited for.
gather(#state{out = []} = State, _Room) ->
    ?MODULE:loop(State);
gather(State, Room) ->
    gather(State, State#state.out, Room).

%% More is likely to wait, and no garbage collection should have to copy that.
gather(State, Out, 1) ->
    tune(message_queue_data, off_heap, State),
    ?MODULE:loop(flush(State#state{out = Out}));
gather(#state{debug = Debug, parent = Parent} = State, Out, Room) ->
    if Room =:= ?BATCH - ?BUSY -> heap(?BUSY_HEAP, State); true -> ok end,
    receive
        {'$gen_cast', _} = Cast when Debug =:= [], Parent =:= undefined -> gather(State, [{message, Cast} | Out], Room - 1);
        Message -> gather(handle(Message, State#state{out = Out}), Room - 1)
    after 0 -> ?MODULE:loop(flush(State#state{out = Out}))
    end.

flush(#state{transport = Transport, out = Out} = State) ->
    perform_all(erl_bridge_transport:push(Transport, Out), State#state{out = []}).

handle({'$gen_call', {Pid, _} = From, Request} = Message, #state{role = server} = State) when is_pid(Pid) ->
    push({keep(From), Pid, Request}, debug({in, Message}, State));
handle('$erl_bridge', State) ->
    flush(State);
handle({'$erl_bridge', Batch}, #state{transport = Transport} = State) ->
    perform_all(erl_bridge_transport:read(Transport, Batch), State);
handle('$erl_bridge_rest', State) ->
    rest(State);
handle({'$erl_bridge_length', From, _}, State) ->
    {Key, Kept} = keep(From, State),
    push({length, Key}, Kept);
handle({'$erl_bridge_move', From, Request}, State) ->
    erl_bridge_hand_over:request(Request, From, State);
handle({{'$erl_bridge_move', Key}, Event}, State) ->
    erl_bridge_hand_over:step(Key, Event, {fun handle/2, fun perform_all/2}, State);
%% It came too late for `erl_bridge_log:await/1'.
handle({'$erl_bridge_written', _}, State) ->
    State;
handle({[alias | Monitor], Reply}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    erl_bridge_effects:settle(map_get(Monitor, Ids), Reply, State);
handle({{'$erl_bridge', Id}, Ack}, State) ->
    erl_bridge_effects:settle(Id, Ack, State);
handle({'DOWN', Monitor, process, Object, Reason}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    erl_bridge_effects:down(Monitor, Object, Reason, State);
handle({spawn_reply, Monitor, error, Reason}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    erl_bridge_effects:down(Monitor, undefined, Reason, State);
handle({'DOWN', Monitor, process, Host, Reason}, #state{host_monitor = Monitor, role = Role} = State) ->
    Lost = {host_down, erl_bridge_transport:why(Host, Reason)},
    if
        %% A start that fails is logged by its starter, and the application's own stop is no fault.
        Role =:= starting; Reason =:= shutdown -> ok;
        true -> erl_bridge_errors:log_crash(["The Rust process ", erl_bridge_text:term(self()), " has lost its host"], Lost)
    end,
    stop(Lost, State);
handle({'$gen_call', _, Request} = Message, State) when
    element(1, Request) =:= start_child; element(1, Request) =:= start_task
->
    {Key, Kept} = keep(Message, State),
    push({kept, Key, Message}, debug({in, Message}, Kept));
handle({system, {_, _} = From, {debug, _} = Request}, State) ->
    sys:handle_system_msg(Request, From, self(), ?MODULE, State#state.debug, State);
handle({system, {_, _} = From, {replace_state, Fun}}, #state{role = server} = State) ->
    erl_bridge_hand_over:replace_state(Fun, From, State);
handle({system, {_, _} = From, {change_code, _, _, _} = Request}, #state{role = server} = State) ->
    _ = erlang:spawn(erl_bridge_reload, change_code, [self(), From, Request]),
    State;
handle({system, _, _} = Message, State) ->
    push({message, Message}, State);
handle(Message, #state{parent = Parent} = State) when Parent =:= undefined; ?IS_FOR_SUPERVISOR(Message) ->
    push({message, Message}, debug({in, Message}, State));
handle(Message, #state{parent = Parent} = State) ->
    pass_on(erl_bridge_parent:hold(Message, Parent), debug({in, Message}, State)).

pass_on({Messages, Parent}, State) ->
    lists:foldl(fun(Message, Acc) -> push({message, Message}, Acc) end, State#state{parent = Parent}, Messages).

%%% What is kept for Rust

keep(Term) ->
    Key = key(none),
    put(Key, Term),
    Key.

keep(Term, #state{parent = undefined} = State) ->
    {keep(Term), State};
keep(Term, #state{parent = Parent} = State) ->
    Key = key(none),
    {Key, State#state{parent = erl_bridge_parent:keep(Key, Term, Parent)}}.

key(none) -> erlang:unique_integer([positive]);
key(Free) -> Free.

take(Key, #state{parent = undefined} = State) ->
    {erase(Key), State};
take(Key, #state{parent = Parent} = State) ->
    case erl_bridge_parent:take(Key, Parent) of
        {Term, Rest} -> {Term, State#state{parent = Rest}};
        error -> {undefined, State}
    end.

is_kept(?STARTED, #state{role = Role}) -> Role =:= starting;
is_kept(Key, #state{parent = undefined}) -> get(Key) =/= undefined;
is_kept(Key, #state{parent = Parent}) -> erl_bridge_parent:take(Key, Parent) =/= error.

release(Key, State) -> element(2, take(Key, State)).

%% The process has turned out to be a supervisor. Until now no code but this has used the dictionary.
as_parent(#state{parent = undefined} = State) ->
    Move = fun(Key, Parent) -> erl_bridge_parent:keep(Key, erase(Key), Parent) end,
    State#state{parent = lists:foldl(Move, erl_bridge_parent:new(), lists:filter(fun is_integer/1, get_keys()))};
as_parent(State) ->
    State.

%%% The host's frames

perform_all([], State) ->
    State;
perform_all([{apply, Id, MFA} | Frames], State) ->
    {Later, Cleared} = clear_mailbox(as_parent(State), []),
    {Result, Parent} = erl_bridge_parent:run(MFA, Cleared#state.parent),
    perform_all(Frames ++ Later, push({reply, Id, Result}, Cleared#state{parent = Parent}));
perform_all([Frame | Frames], State) ->
    perform_all(Frames, perform(Frame, State)).

%% Takes the proxy's own messages out of a start function's sight. Returns the frames among them.
clear_mailbox(#state{transport = Transport, ids = Ids, host_monitor = HostMonitor} = State, Batches) ->
    receive
        %% The function's result is about to be pushed, which fetches whatever waits.
        '$erl_bridge' ->
            clear_mailbox(State, Batches);
        {'$erl_bridge', Batch} ->
            clear_mailbox(State, [erl_bridge_transport:read(Transport, Batch) | Batches]);
        {Tag, _, _} = Own when Tag =:= '$erl_bridge_length'; Tag =:= '$erl_bridge_move' ->
            clear_mailbox(handle(Own, State), Batches);
        {Tag, _} = Own when Tag =:= '$erl_bridge_written'; element(1, Tag) =:= '$erl_bridge'; is_map_key(tl(Tag), Ids) ->
            clear_mailbox(handle(Own, State), Batches);
        Own when is_map_key(element(2, Own), Ids); element(2, Own) =:= HostMonitor, is_reference(HostMonitor) ->
            clear_mailbox(handle(Own, State), Batches)
    after 0 -> {lists:append(lists:reverse(Batches)), State}
    end.

perform({?STARTED, Name}, State) ->
    perform({ack, ok, #{name => Name, role => server}}, State);
perform({Key, Reply}, #state{parent = undefined} = State) when is_integer(Key) ->
    reply(erase(Key), Reply, State);
perform({Key, Reply}, State) when is_integer(Key) ->
    {From, Rest} = take(Key, State),
    reply(From, Reply, Rest);
%% A worker has sent that reply as a message, or is about to.
perform({await_reply, Key} = Frame, State) ->
    case is_kept(Key, State) of
        true -> receive {'$erl_bridge', Reply} when is_tuple(Reply) -> perform(Frame, perform(Reply, State)) end;
        false -> State
    end;
perform(again, #state{out = []} = State) ->
    erlang:yield(),
    push(again, State);
perform(again, State) ->
    State;
perform({reply, {Self, ?CAUGHT_UP}, _}, #state{parent = Parent} = State) when Self =:= self(), Parent =/= undefined ->
    pass_on(erl_bridge_parent:caught_up(Parent), State);
perform({reply, From, Reply}, State) ->
    release(?LAST_RESULT, reply(From, Reply, State));
perform({link, Pid}, State) ->
    try link(Pid) of
        true -> State
    catch
        error:noproc -> stop(noproc, State)
    end;
perform({spawn, Id, Ack, Ticket, #{link := Link, name := Name}}, #state{start = Own} = State) ->
    {Pid, Monitor} = spawn(Own#start{
        host = erl_bridge_transport:host_of(State#state.transport),
        subject = {parcel, Ticket},
        starter = {self(), {'$erl_bridge', Ack}},
        link = Link,
        name = Name,
        options = [{host_timeout, infinity}]
    }),
    push({reply, Id, Pid}, erl_bridge_effects:watch(Ack, Monitor, State));
perform({release, Key}, State) ->
    release(Key, State);
perform({event, Event, Metadata}, State) ->
    Facts = erl_bridge_identity:facts(map_get(name, get('$erl_bridge')), State#state.start),
    erl_bridge_telemetry:emit([supervisor, Event], #{system_time => erlang:system_time()}, maps:merge(Facts#{pid => self()}, Metadata)),
    State;
perform({log, _, _, _} = Event, State) ->
    erl_bridge_log:write(Event),
    State;
perform({await_log, Ticket}, State) ->
    erl_bridge_log:await(Ticket),
    State;
perform({report, Kind, Fields}, #state{start = Start, debug = Debug} = State) ->
    erl_bridge_reports:write(Kind, Fields, erl_bridge_identity:for_report(Start, Debug)),
    State;
perform({ack, ok, #{name := Name, role := Role}}, #state{start = #start{starter = {Starter, Tag}} = Start} = State) ->
    erl_bridge_identity:correct_label(Name, Role, Start),
    erl_bridge_telemetry:started(erl_bridge_identity:facts(Name, Start)),
    Starter ! {Tag, ok},
    started(State#state{role = Role});
perform({ack, Result, _}, #state{start = #start{starter = {Starter, Tag}}} = State) ->
    Starter ! {Tag, Result},
    State;
%% The move that asked for it has run out of time.
perform({frozen, _, _}, State) ->
    State;
perform({stop, Reason}, State) ->
    stop(Reason, State);
perform(Effect, State) ->
    erl_bridge_effects:perform(Effect, State).

reply({To, _} = From, Reply, State) ->
    gen_server:reply(From, Reply),
    debug({out, Reply, To}, State).

%% A supervisor has no timer, whose message a start function would find.
started(#state{role = supervisor} = State) ->
    release(?LAST_RESULT, as_parent(State));
started(#state{start = #start{options = Options}} = State) ->
    case lists:keymember(hibernate_after, 1, Options) of
        true -> State;
        false -> stay_awake(State#state{rest = timer})
    end.

-spec stop(term(), #state{}) -> no_return().
stop(Reason, #state{role = starting, start = #start{name = Name}}) ->
    _ = erl_bridge_names:release(Name),
    exit(Reason);
stop({host_down, shutdown} = Reason, _State) ->
    case init:get_status() of
        %% This is no crash, and an exit signal leaves no crash report.
        {stopping, _} ->
            process_flag(trap_exit, false),
            exit(self(), Reason),
            receive after infinity -> ok end;
        _ ->
            exit(Reason)
    end;
stop(Reason, _State) ->
    exit(Reason).

%%% `sys:trace', `sys:log' and `sys:statistics' see messages as they pass through the proxy.

debug(_Event, #state{debug = []} = State) ->
    State;
debug(Event, #state{debug = Debug} = State) ->
    Print = fun(Device, Seen, Pid) -> io:format(Device, "*DBG* ~tp ~tp~n", [Pid, Seen]) end,
    State#state{debug = sys:handle_debug(Debug, Print, self(), Event)}.

-spec system_continue(pid(), [sys:dbg_opt()], #state{}) -> no_return().
system_continue(_Parent, Debug, State) -> loop(State#state{debug = Debug}).

-spec system_terminate(term(), pid(), [sys:dbg_opt()], #state{}) -> no_return().
system_terminate(Reason, _Parent, _Debug, State) -> stop(Reason, State).
