%% @private
%% Emits telemetry events, if the module `telemetry' is loaded. docs/observing.md lists them.
%%
%% A proxy that an exit signal ends runs no code, so the process here watches for the ends.
%%
%% `telemetry' runs handlers in the process that emits, and a handler may call anything. So no process
%% that another waits for emits. Events queue here, and each in its turn gets a process of its own.
-module(erl_bridge_telemetry).
-behaviour(gen_server).

-export([start_link/0, started/1, watch_node/1, emit/3]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

%% The module is the user's to bring.
-define(TELEMETRY, telemetry).
%% So many events may wait for their handlers.
-define(MOST_WAITING, 100000).

-type event() :: {Name :: [atom()], Measurements :: map(), Metadata :: map()}.

-record(state, {
    nodes = #{} :: #{node() => Monitor :: reference()},
    %% The monitor of the process that is running handlers.
    running :: reference() | undefined,
    queue = queue:new() :: queue:queue(event()),
    waiting = 0 :: non_neg_integer(),
    %% How many found the queue full since that was last logged.
    dropped = 0 :: non_neg_integer()
}).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

%% The calling proxy's process has started.
-spec started(map()) -> ok.
started(Facts) ->
    case is_wanted() of
        true -> watch(Facts#{pid => self()});
        false -> ok
    end.

%% A call, so that the monitor is there before the process can end.
watch(Metadata) ->
    Event = {[process, start], #{system_time => erlang:system_time()}, Metadata},
    try
        gen_server:call(?MODULE, {Event, erlang:monotonic_time()}, infinity)
    catch
        exit:_ -> emit_alone(Event)
    end.

%% A process is being placed on this node.
-spec watch_node(node()) -> ok.
watch_node(Node) ->
    case is_wanted() of
        true -> gen_server:cast(?MODULE, Node);
        false -> ok
    end.

%% Returns at once.
-spec emit([atom()], map(), map()) -> ok.
emit(Name, Measurements, Metadata) ->
    case {is_wanted(), whereis(?MODULE)} of
        {false, _} -> ok;
        {true, undefined} -> emit_alone({Name, Measurements, Metadata});
        {true, Server} -> gen_server:cast(Server, {Name, Measurements, Metadata})
    end.

%% A NIF library can run without the application.
emit_alone(Event) ->
    _ = spawn(fun() -> execute(Event) end),
    ok.

execute({Name, Measurements, Metadata}) ->
    case is_wanted() of
        true -> apply(?TELEMETRY, execute, [[erl_bridge | Name], Measurements, Metadata]);
        false -> ok
    end.

is_wanted() -> erlang:function_exported(?TELEMETRY, execute, 3).

-spec init([]) -> {ok, #state{}}.
init([]) ->
    process_flag(trap_exit, true),
    {ok, #state{}}.

-spec handle_call({event(), integer()}, gen_server:from(), #state{}) -> {reply, ok, #state{}}.
handle_call({{_, _, Metadata} = Event, Since}, {Pid, _}, State) ->
    _ = monitor(process, Pid, [{tag, {Metadata, Since}}]),
    {reply, ok, enqueue(Event, State)}.

-spec handle_cast(event() | node(), #state{}) -> {noreply, #state{}}.
handle_cast({_, _, _} = Event, State) ->
    {noreply, enqueue(Event, State)};
handle_cast(Node, #state{nodes = Nodes} = State) when is_map_key(Node, Nodes) ->
    {noreply, State};
handle_cast(Node, #state{nodes = Nodes} = State) ->
    {noreply, State#state{nodes = Nodes#{Node => monitor(process, {erl_bridge_host, Node})}}}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({'DOWN', Monitor, process, _, _}, #state{running = Monitor} = State) ->
    {noreply, run_next(State#state{running = undefined})};
handle_info({'DOWN', _, process, {_, Node}, _}, #state{nodes = Nodes} = State) ->
    Event = {[host, down], #{system_time => erlang:system_time()}, #{placement => {node, Node}, reason => {nodedown, Node}}},
    {noreply, enqueue(Event, State#state{nodes = maps:remove(Node, Nodes)})};
handle_info({{Metadata, Since}, _, process, _, Reason}, State) ->
    Event = {[process, ending(Reason)], #{duration => erlang:monotonic_time() - Since}, Metadata#{reason => Reason}},
    {noreply, enqueue(Event, State)};
handle_info(_, State) ->
    {noreply, State}.

%% The events that wait are emitted, for as long as the supervisor's shutdown time allows.
-spec terminate(term(), #state{}) -> ok.
terminate(_Reason, #state{running = undefined}) ->
    ok;
terminate(Reason, #state{running = Monitor} = State) ->
    receive
        {'DOWN', Monitor, process, _, _} -> terminate(Reason, run_next(State#state{running = undefined}))
    end.

ending(normal) -> stop;
ending(shutdown) -> stop;
ending({shutdown, _}) -> stop;
ending(_) -> crash.

enqueue(_Event, #state{waiting = ?MOST_WAITING, dropped = Dropped} = State) ->
    State#state{dropped = Dropped + 1};
enqueue(Event, #state{queue = Queue, waiting = Waiting} = State) ->
    run_next(State#state{queue = queue:in(Event, Queue), waiting = Waiting + 1}).

run_next(#state{running = Monitor} = State) when is_reference(Monitor) ->
    State;
run_next(#state{dropped = Dropped, waiting = Waiting} = State) when Dropped > 0, Waiting =< ?MOST_WAITING div 2 ->
    Say = fun() -> logger:warning("erl_bridge: ~b telemetry events were dropped, because the handlers did not keep up", [Dropped]) end,
    run(Say, State#state{dropped = 0});
run_next(#state{queue = Queue, waiting = Waiting} = State) ->
    case queue:out(Queue) of
        {{value, Event}, Rest} -> run(fun() -> execute(Event) end, State#state{queue = Rest, waiting = Waiting - 1});
        {empty, _} -> State
    end.

run(Job, State) ->
    {_, Monitor} = spawn_monitor(Job),
    State#state{running = Monitor}.
