%% @private
%% The BEAM process that is a Rust process's identity: its pid, name, links, monitors and
%% `trap_exit'. It passes its messages on to Rust, and carries out Rust's effects in order.
%% docs/wire.md has the frames.
%%
%% What it keeps for Rust, a call's `From' or a message's original, is in its dictionary under an
%% integer: a map in the state would make each call a tenth slower.
-module(erl_bridge_proxy).

-export([init/1, wake/1, loop/1, queue_length/2]).
-export([system_continue/3, system_terminate/4]).

-include("erl_bridge_start.hrl").
-include("../erl_bridge_wire.hrl").

%% The most frames that leave together.
-define(BATCH, 32).
%% A proxy hibernates this long after it woke. A timeout on each receive would slow every call.
-define(AWAKE_MS, 500).
%% After so many messages in a row, it has a heap of so many words until it rests.
-define(BUSY, 8).
-define(BUSY_HEAP, 2586).

-compile({inline, [debug/2, key/1, push/2]}).

%% `[alias | Reference]' is the tag of OTP's calls.
-dialyzer(no_improper_lists).

-record(state, {
    %% Keeping it keeps any resource in the argument alive.
    start :: #start{},
    role = starting :: starting | server | supervisor | process,
    transport :: erl_bridge_transport:transport(),
    host_monitor :: reference() | undefined,
    %% Rust's monitors and requests by its reference, and the reverse.
    monitors = #{} :: #{reference() => reference()},
    ids = #{} :: #{reference() => reference()},
    %% Rust holds it as bytes, which keep no resource alive.
    last_result :: term(),
    %% Frames for the host, the newest first.
    out = [] :: [erl_bridge_transport:frame()],
    debug = [] :: [sys:dbg_opt()]
}).

%% How many messages wait for the process, here and in Rust. Its own code is not asked.
-spec queue_length(pid(), timeout()) -> non_neg_integer().
queue_length(Pid, Timeout) ->
    {ok, Length} = gen:call(Pid, '$erl_bridge_length', length, Timeout),
    Length.

-spec init(#start{}) -> no_return().
init(#start{starter = {Starter, _}, link = Link, name = Name, subject = Subject} = Start) ->
    _ = label(case Subject of {_, Server, _} -> Server; _ -> child end, starting, Start),
    take_name(Start),
    Options = #{
        pid => self(),
        starter => Starter,
        link => Link,
        name => Name,
        inline => Start#start.placement =:= inline,
        level => erl_bridge_log:level()
    },
    Deadline = erl_bridge_transport:deadline(Start#start.host_timeout),
    case erl_bridge_transport:open(Start#start.host, {open, ?WIRE_VERSION, Options, Subject}, Deadline) of
        {ok, Transport, Monitor} ->
            wake(#state{start = Start, transport = Transport, host_monitor = Monitor});
        {error, Why} ->
            _ = erl_bridge_names:release(Name),
            exit({host_down, Why})
    end.

%% What Observer, crash reports and the tree view call the process. The label is where OTP 27's
%% `proc_lib:set_label' puts it.
label(Name, Role, #start{library = Library, placement = Placement}) ->
    Facts = #{library => Library, name => Name, placement => Placement},
    put('$initial_call', {Library, Name, 1}),
    put('$process_label', {Library, Name}),
    put('$erl_bridge', Facts#{supervisor => Role =:= supervisor}),
    Facts.

take_name(#start{name = undefined}) ->
    ok;
take_name(#start{name = Name} = Start) ->
    case erl_bridge_names:claim(Name) of
        Self when Self =:= self() -> ok;
        undefined -> refuse({cannot_register, Name}, Start);
        Holder -> refuse({already_started, Holder}, Start)
    end.

-spec refuse(term(), #start{}) -> no_return().
refuse(Reason, #start{starter = {Starter, Tag}}) ->
    unlink(Starter),
    Starter ! {Tag, {error, Reason}},
    exit(normal).

-spec wake(#state{}) -> no_return().
wake(State) -> loop(stay_awake(State)).

stay_awake(State) ->
    _ = erlang:send_after(?AWAKE_MS, self(), '$erl_bridge_rest'),
    State.

%% A task's proxy is no process of proc_lib's, and writes no crash report.
rest(State) ->
    _ = heap(0),
    case {State#state.out, process_info(self(), message_queue_len), get('$ancestors')} of
        {[], {_, 0}, undefined} -> erlang:hibernate(?MODULE, wake, [State]);
        {[], {_, 0}, _} -> proc_lib:hibernate(?MODULE, wake, [State]);
        _ -> stay_awake(State)
    end.

heap(Words) ->
    {min_heap_size, Default} = erlang:system_info(min_heap_size),
    process_flag(min_heap_size, max(Words, Default)).

-spec loop(#state{}) -> no_return().
loop(#state{out = []} = State) -> wait(State, none, 0);
loop(State) -> gather(State, ?BATCH).

%% A call that is alone, and is answered inline, changes neither the state nor the dictionary, and
%% leaves its key free for the next. `Calls' counts those in a row.
wait(#state{role = server, debug = []} = State, Free, Calls) ->
    receive
        {'$gen_call', {Pid, _} = From, Request} when is_pid(Pid) ->
            receive
                Next -> gather(handle(Next, push({keep(From), Pid, Request}, State)), ?BATCH - 1)
            after 0 -> call(From, {key(Free), Pid, Request}, State, Calls)
            end;
        Message ->
            gather(handle(Message, State), ?BATCH)
    end;
wait(State, _Free, _Calls) ->
    receive
        Message -> gather(handle(Message, State), ?BATCH)
    end.

call(From, {Key, _, _} = Frame, #state{transport = Transport} = State, Calls) ->
    case erl_bridge_transport:push(Transport, [Frame]) of
        [{Key, Reply}] ->
            gen_server:reply(From, Reply),
            _ = Calls =:= ?BUSY andalso heap(?BUSY_HEAP),
            wait(State, Key, Calls + 1);
        Frames ->
            put(Key, From),
            ?MODULE:loop(perform_all(Frames, State))
    end.

%% Messages that are already waiting join the batch. Nothing is waited for.
gather(#state{out = []} = State, _Room) ->
    ?MODULE:loop(State);
gather(State, 1) ->
    ?MODULE:loop(flush(State));
gather(State, Room) ->
    _ = Room =:= ?BATCH - ?BUSY andalso heap(?BUSY_HEAP),
    receive
        Message -> gather(handle(Message, State), Room - 1)
    after 0 -> ?MODULE:loop(flush(State))
    end.

flush(#state{transport = Transport, out = Out} = State) ->
    perform_all(erl_bridge_transport:push(Transport, Out), State#state{out = []}).

perform_all([], State) -> State;
perform_all([Frame | Frames], State) -> perform_all(Frames, perform(Frame, State)).

handle({'$gen_call', {Pid, _} = From, Request} = Message, #state{role = server} = State) when is_pid(Pid) ->
    push({keep(From), Pid, Request}, debug({in, Message}, State));
handle('$erl_bridge', State) ->
    flush(State);
handle({'$erl_bridge', Batch}, #state{transport = Transport} = State) ->
    perform_all(erl_bridge_transport:read(Transport, Batch), State);
handle('$erl_bridge_rest', State) ->
    rest(State);
handle({'$erl_bridge_length', From, _}, State) ->
    push({length, keep(From)}, State);
handle({[alias | Monitor], Reply}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    settle(map_get(Monitor, Ids), Reply, State);
handle({{'$erl_bridge', Id}, Ack}, State) ->
    settle(Id, Ack, State);
handle({'DOWN', Monitor, process, Object, Reason}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    {Id, Rest} = maps:take(Monitor, Ids),
    push({down, Id, Object, Reason}, State#state{ids = Rest, monitors = maps:remove(Id, State#state.monitors)});
handle({spawn_reply, Monitor, error, Reason}, #state{ids = Ids} = State) when is_map_key(Monitor, Ids) ->
    handle({'DOWN', Monitor, process, undefined, Reason}, State);
handle({'DOWN', Monitor, process, Host, Reason}, #state{host_monitor = Monitor} = State) ->
    Lost = {host_down, why(Host, Reason)},
    %% A start that fails is logged by its starter, and the application's own stop is no fault.
    _ =
        State#state.role =:= starting orelse Reason =:= shutdown orelse
            erl_bridge_errors:log(["The Rust process ", erl_bridge_text:term(self()), " has lost its host"], Lost),
    stop(Lost, State);
handle({'$gen_call', _, Request} = Message, State) when
    element(1, Request) =:= start_child; element(1, Request) =:= start_task
->
    push({kept, keep(Message), Message}, debug({in, Message}, State));
handle({system, {_, _} = From, {debug, _} = Request}, State) ->
    sys:handle_system_msg(Request, From, self(), ?MODULE, State#state.debug, State);
handle({system, _, _} = Message, State) ->
    push({message, Message}, State);
handle(Message, State) ->
    push({message, Message}, debug({in, Message}, State)).

keep(Term) ->
    Key = key(none),
    put(Key, Term),
    Key.

key(none) -> erlang:unique_integer([positive]);
key(Free) -> Free.

why(_Owner, {shutdown, {host_down, Why}}) -> Why;
why({_, Node}, noconnection) -> {nodedown, Node};
why(_Host, Reason) -> Reason.

perform({Key, Reply}, State) when is_integer(Key) ->
    perform({reply, erase(Key), Reply}, State);
perform(again, #state{out = []} = State) ->
    erlang:yield(),
    push(again, State);
perform(again, State) ->
    State;
perform({reply, {To, _} = From, Reply}, State) ->
    gen_server:reply(From, Reply),
    debug({out, Reply, To}, State);
perform({send, To, Message}, State) ->
    _ = [erlang:send(Target, Message) || Target <- [resolve(To, State)], Target =/= undefined],
    State;
perform({call, Id, To, Request}, State) ->
    case resolve(To, State) of
        Self when Self =:= self() ->
            push({down, Id, Self, calling_self}, State);
        Server when is_pid(Server); is_tuple(Server) ->
            Monitor = monitor(process, Server, [{alias, demonitor}]),
            _ = erlang:send(Server, {'$gen_call', {self(), [alias | Monitor]}, Request}, [noconnect]),
            watch(Id, Monitor, State);
        _ ->
            push({down, Id, To, noproc}, State)
    end;
perform({monitor, Id, Name}, State) when is_atom(Name) ->
    watch(Id, monitor(process, Name), State);
perform({monitor, Id, To}, State) ->
    case resolve(To, State) of
        Target when is_pid(Target); is_tuple(Target) -> watch(Id, monitor(process, Target), State);
        _ -> push({down, Id, To, noproc}, State)
    end;
perform({demonitor, Id}, State) ->
    unwatch(Id, State);
perform({link, Pid}, State) ->
    try link(Pid) of
        true -> State
    catch
        error:noproc -> stop(noproc, State)
    end;
perform({unlink, Pid}, State) ->
    unlink(Pid),
    State;
perform({exit, Pid, Reason}, State) ->
    exit(Pid, Reason),
    State;
perform({trap_exit, Trap}, State) ->
    process_flag(trap_exit, Trap),
    State;
perform({erpc, Id, Node, {M, F, A}}, State) ->
    Options = [monitor, {reply, error_only}],
    watch(Id, spawn_request(real_node(Node, State), erpc, execute_call, [Id, M, F, A], Options), State);
perform({whereis, Id, Name}, State) ->
    push({reply, Id, erl_bridge_names:holder(Name)}, State);
perform({register, Id, Name}, State) ->
    push({reply, Id, erl_bridge_names:claim(Name)}, State);
perform({dead, Id, Pids}, State) ->
    push({reply, Id, [Pid || Pid <- Pids, node(Pid) =:= node(), not is_process_alive(Pid)]}, State);
perform({apply, Id, MFA}, State) ->
    Result = erl_bridge_keeper:start_child(MFA),
    push({reply, Id, Result}, State#state{last_result = Result});
perform({spawn, Id, Ack, Parcel, #{link := Link, name := Name}}, #state{start = Own} = State) ->
    {Pid, Monitor} = erl_bridge_start:spawn_proxy(Own#start{
        host = erl_bridge_transport:host_of(State#state.transport),
        subject = {parcel, Parcel},
        starter = {self(), {'$erl_bridge', Ack}},
        link = Link,
        name = Name,
        host_timeout = infinity
    }),
    push({reply, Id, Pid}, watch(Ack, Monitor, State));
perform({release, Key}, State) ->
    erase(Key),
    State;
perform({event, Event, Metadata}, State) ->
    Facts = (maps:remove(supervisor, get('$erl_bridge')))#{pid => self()},
    erl_bridge_telemetry:emit([supervisor, Event], #{system_time => erlang:system_time()}, maps:merge(Facts, Metadata)),
    State;
perform({log, _, _, _} = Log, State) ->
    erl_bridge_log:write(Log),
    State;
perform({ack, ok, #{name := Name, role := Role}}, #state{start = #start{starter = {Starter, Tag}} = Start} = State) ->
    erl_bridge_telemetry:started(label(Name, Role, Start)),
    Starter ! {Tag, ok},
    State#state{role = Role};
perform({ack, Result, _}, #state{start = #start{starter = {Starter, Tag}}} = State) ->
    Starter ! {Tag, Result},
    State;
perform({stop, Reason}, State) ->
    stop(Reason, State).

-spec stop(term(), #state{}) -> no_return().
stop(Reason, #state{role = Role, start = #start{name = Name}}) ->
    _ = Role =/= starting orelse erl_bridge_names:release(Name),
    exit(Reason).

push(Frame, #state{out = Out} = State) -> State#state{out = [Frame | Out]}.

resolve({Name, Node}, State) when Name =/= global -> erl_bridge_names:resolve({Name, real_node(Node, State)});
resolve(Address, _State) -> erl_bridge_names:resolve(Address).

real_node(Node, #state{transport = Transport}) ->
    case erl_bridge_transport:is_local(Transport, Node) of
        true -> node();
        false -> Node
    end.

watch(Id, Monitor, #state{monitors = Monitors, ids = Ids} = State) ->
    State#state{monitors = Monitors#{Id => Monitor}, ids = Ids#{Monitor => Id}}.

unwatch(Id, #state{monitors = Monitors, ids = Ids} = State) ->
    case maps:take(Id, Monitors) of
        {Monitor, Rest} ->
            _ = spawn_request_abandon(Monitor),
            _ = demonitor(Monitor, [flush, info]) orelse flush_spawn_reply(Monitor),
            State#state{monitors = Rest, ids = maps:remove(Monitor, Ids)};
        error ->
            State
    end.

flush_spawn_reply(Monitor) ->
    receive
        {spawn_reply, Monitor, error, _} -> ok
    after 0 -> ok
    end.

settle(Id, Reply, State) -> push({reply, Id, Reply}, unwatch(Id, State)).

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
