%% @private
%% Emits telemetry events, if the module `telemetry' is loaded. docs/observing.md lists them.
%%
%% A proxy that an exit signal ends runs no code, so the process here watches for the ends.
-module(erl_bridge_telemetry).
-behaviour(gen_server).

-export([start_link/0, started/1, watch_node/1, emit/3]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-type nodes() :: #{node() => Monitor :: reference()}.

%% The module is the user's to bring.
-define(TELEMETRY, telemetry).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

%% The calling proxy's process has started.
-spec started(map()) -> ok.
started(Facts) ->
    case is_wanted() of
        true ->
            Metadata = Facts#{pid => self()},
            emit([process, start], #{system_time => erlang:system_time()}, Metadata),
            watch({Metadata, erlang:monotonic_time()});
        false ->
            ok
    end.

%% A call, so that the monitor is there before the process can end.
watch(Process) ->
    try
        gen_server:call(?MODULE, Process, infinity)
    catch
        exit:_ -> ok
    end.

%% A process is being placed on this node.
-spec watch_node(node()) -> ok.
watch_node(Node) ->
    _ = is_wanted() andalso gen_server:cast(?MODULE, Node),
    ok.

-spec emit([atom()], map(), map()) -> ok.
emit(Event, Measurements, Metadata) ->
    _ = is_wanted() andalso apply(?TELEMETRY, execute, [[erl_bridge | Event], Measurements, Metadata]),
    ok.

is_wanted() -> erlang:function_exported(?TELEMETRY, execute, 3).

-spec init([]) -> {ok, nodes()}.
init([]) -> {ok, #{}}.

-spec handle_call({map(), integer()}, gen_server:from(), nodes()) -> {reply, ok, nodes()}.
handle_call(Process, {Pid, _}, State) ->
    _ = monitor(process, Pid, [{tag, Process}]),
    {reply, ok, State}.

-spec handle_cast(node(), nodes()) -> {noreply, nodes()}.
handle_cast(Node, Nodes) when is_map_key(Node, Nodes) -> {noreply, Nodes};
handle_cast(Node, Nodes) -> {noreply, Nodes#{Node => monitor(process, {erl_bridge_host, Node})}}.

-spec handle_info(term(), nodes()) -> {noreply, nodes()}.
handle_info({'DOWN', _, process, {_, Node}, _}, Nodes) ->
    emit([host, down], #{system_time => erlang:system_time()}, #{placement => {node, Node}, reason => {nodedown, Node}}),
    {noreply, maps:remove(Node, Nodes)};
handle_info({{Metadata, Since}, _, process, _, Reason}, State) ->
    emit([process, ending(Reason)], #{duration => erlang:monotonic_time() - Since}, Metadata#{reason => Reason}),
    {noreply, State};
handle_info(_, State) ->
    {noreply, State}.

ending(normal) -> stop;
ending(shutdown) -> stop;
ending({shutdown, _}) -> stop;
ending(_) -> crash.
