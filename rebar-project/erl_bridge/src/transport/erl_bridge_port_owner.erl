%% @private
%% The process that owns one port program, and ends with it. It passes the program's frames on to the
%% proxies, and `erl_bridge_port_writer' has the way there.
-module(erl_bridge_port_owner).
-behaviour(gen_server).

-export([start/3, stop/1, retire/1, set_level/2, start_link/3]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

-include("../erl_bridge_wire.hrl").

-define(OWNER, 0).
%% The key under which a program says why it kills itself.
-define(CAUSE, 16#FFFFFFFFFFFFFFFF).
%% The first version of the wire format in which a program takes `stop', `kill_timeout' and
%% the packets of several proxies in one.
-define(OBEYS_SINCE, 2).
%% How long a program has, after its stop timeout, to write what is left.
-define(WRITE_MS, 5000).

-record(state, {
    library :: module(),
    group :: term(),
    options :: erl_bridge_port_program:options(),
    port :: port(),
    identity :: erl_bridge_codec:identity(),
    writer :: erl_bridge_port_writer:writer(),
    %% The calls that wait for the program to say that it is ready.
    waiting = [] :: [{gen_server:from(), request()}] | ready,
    version = 0 :: non_neg_integer(),
    proxies = #{} :: #{Key :: pos_integer() => {ProxyOrAlias :: pid() | reference(), Monitor :: reference()}},
    %% This timer runs while there is no proxy.
    idle_timer :: reference() | undefined,
    cause :: {stuck, map()} | undefined
}).

%% A program that is stopping leaves `{unless_stopping, Request}' unanswered, so the caller waits
%% for its end and then asks the next one.
-type request() :: {open, erl_bridge_transport:frame()} | ready.

%% Starts a program, whether or not the group has one.
-spec start(module(), term(), erl_bridge_port_program:options()) -> {ok, pid()} | {error, term()}.
start(Library, Group, Options) ->
    Start = {?MODULE, start_link, [Library, Group, Options]},
    %% `terminate/2' bounds its own time.
    Spec = #{id => {Library, Group, make_ref()}, start => Start, restart => temporary, shutdown => infinity},
    try supervisor:start_child(erl_bridge_ports, Spec) of
        {ok, Owner} -> {ok, Owner};
        {error, {{shutdown, Why}, _Child}} -> {error, Why};
        {error, Why} -> {error, Why}
    catch
        exit:_ -> {error, {not_started, erl_bridge}}
    end.

%% Has the program stop its processes and end, without waiting. The owner ends when it has.
-spec stop(pid()) -> ok.
stop(Owner) ->
    Limit = erl_bridge_options:stop_timeout(),
    Owner ! stop,
    enforce(Owner, Limit).

%% Has the program end as soon as it has no process, since a reload has replaced it.
-spec retire(pid()) -> ok.
retire(Owner) ->
    Owner ! retire,
    ok.

%% A write to a program that is frozen suspends the owner for ever, so another process keeps the time.
enforce(Owner, Limit) ->
    _ = spawn(fun() ->
        Monitor = monitor(process, Owner),
        receive
            {'DOWN', Monitor, process, Owner, _} -> ok
        after Limit + ?WRITE_MS ->
            _ = [erl_bridge_port_program:kill(Port) || {links, Links} <- [process_info(Owner, links)], Port <- Links, is_port(Port)],
            exit(Owner, kill)
        end
    end),
    ok.

-spec set_level(pid(), atom() | map()) -> ok.
set_level(Owner, Level) -> gen_server:cast(Owner, Level).

-spec start_link(module(), term(), erl_bridge_port_program:options()) -> gen_server:start_ret().
start_link(Library, Group, Options) -> gen_server:start_link(?MODULE, {Library, Group, Options}, []).

-spec init({module(), term(), erl_bridge_port_program:options()}) -> {ok, #state{}} | {stop, {shutdown, term()}}.
init({Library, Group, Options}) ->
    process_flag(trap_exit, true),
    case erl_bridge_port_program:run(Library, Options) of
        {ok, Port} ->
            erl_bridge_log:keep_informed({?MODULE, self()}),
            %% A crash report must not show the environment, which may hold secrets.
            Kept = maps:remove(env, Options),
            Identity = erl_bridge_codec:identity(),
            Writer = erl_bridge_port_writer:new(Port, Identity),
            {ok, #state{library = Library, group = Group, options = Kept, port = Port, identity = Identity, writer = Writer}};
        {error, Why} ->
            {stop, {shutdown, Why}}
    end.

-spec handle_call(request() | {unless_stopping, request()} | flush, gen_server:from(), #state{}) -> {noreply, #state{}}.
handle_call(flush, From, State) ->
    Flushed = flush(State),
    gen_server:reply(From, ok),
    {noreply, Flushed};
handle_call({unless_stopping, Request}, From, State) ->
    handle_call(Request, From, State);
handle_call(Request, From, #state{waiting = ready} = State) ->
    {noreply, answer({From, Request}, State)};
handle_call(Request, {Caller, _} = From, #state{waiting = Waiting} = State) ->
    _ = monitor(process, Caller, [{tag, waiter}]),
    {noreply, State#state{waiting = [{From, Request} | Waiting]}}.

-spec handle_cast(Level :: atom() | map(), #state{}) -> {noreply, #state{}}.
handle_cast(Level, State) ->
    {noreply, tell(Level, State)}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, term(), #state{}}.
handle_info({Port, {data, Packet}}, #state{port = Port, waiting = Waiting} = State) when is_list(Waiting) ->
    case greeting(Packet) of
        {ready, Version} when is_integer(Version), Version >= ?FIRST_VERSION ->
            greeted(maps:get(kill_timeout, State#state.options, infinity), State#state{version = Version});
        {error, Text} when is_binary(Text) ->
            ended({start_failed, Text}, State);
        {ready, Version} ->
            ended({wire_version, #{beam => ?WIRE_VERSION, host => Version}}, State);
        _ ->
            ended({wire_version, #{beam => ?WIRE_VERSION, host => unknown}}, State)
    end;
handle_info({Port, {data, <<?OWNER:64, Bytes/binary>>}}, #state{port = Port} = State) ->
    erl_bridge_log:forward({?MODULE, self()}, Bytes),
    {noreply, State};
handle_info({Port, {data, <<Key:64, Bytes/binary>>}}, #state{port = Port, proxies = Proxies} = State) ->
    case Proxies of
        #{Key := {Proxy, _}} ->
            Proxy ! {'$erl_bridge', Bytes},
            {noreply, note_load(State)};
        #{} when Key =:= ?CAUSE ->
            {noreply, State#state{cause = erl_bridge_codec:decode(Bytes, State#state.identity)}};
        #{} ->
            {noreply, State}
    end;
handle_info({handed, Packet}, #state{writer = Writer} = State) ->
    {noreply, State#state{writer = erl_bridge_port_writer:add(Packet, Writer)}};
handle_info(flush, State) ->
    {noreply, flush(State)};
handle_info({{proxy, Key}, _, process, _, _}, State) ->
    {noreply, close(Key, State)};
handle_info({close, Key}, State) when is_integer(Key) ->
    {noreply, close(Key, State)};
%% The proxy gave up before it was told its key.
handle_info({close, Alias}, #state{proxies = Proxies} = State) ->
    {noreply, lists:foldl(fun close/2, State, [Key || {Key, {Its, _}} <- maps:to_list(Proxies), Its =:= Alias])};
handle_info(retire, #state{options = Options} = State) ->
    {noreply, time_idleness(State#state{options = Options#{idle_timeout => 0}, idle_timer = undefined})};
%% A program that is not ready when the last caller gives up is taken to be hung.
handle_info({waiter, _, process, Caller, _}, #state{waiting = [_ | _] = Waiting} = State) ->
    case [Waiter || {{Pid, _}, _} = Waiter <- Waiting, Pid =/= Caller] of
        [] -> ended(timeout, State);
        Others -> {noreply, State#state{waiting = Others}}
    end;
handle_info(stop, State) ->
    {stop, shutdown, State};
handle_info({timeout, Timer, idle}, #state{idle_timer = Timer} = State) ->
    {stop, shutdown, State};
handle_info({Port, {exit_status, _}}, #state{port = Port, cause = {stuck, _} = Why} = State) ->
    %% Without this, a program that had no other process would be killed in silence.
    erl_bridge_errors:log(["The port group ", erl_bridge_text:term(State#state.group), " has lost its program"], {host_down, Why}),
    ended(Why, State);
handle_info({Port, {exit_status, Status}}, #state{port = Port, waiting = ready} = State) ->
    ended(erl_bridge_port_program:status(Status), State);
handle_info({Port, {exit_status, Status}}, #state{port = Port} = State) ->
    ended(erl_bridge_port_program:early_status(Status, State#state.options), State);
handle_info({'EXIT', Port, Reason}, #state{port = Port} = State) ->
    ended(Reason, State);
handle_info(_, State) ->
    {noreply, State}.

-spec terminate(term(), #state{}) -> ok.
terminate(shutdown, #state{waiting = ready, version = Version} = State) when Version >= ?OBEYS_SINCE ->
    Limit = erl_bridge_options:stop_timeout(),
    enforce(self(), Limit),
    serve_until_end(tell({stop, Limit}, State));
%% A program that is ready ends when its input does. Any other may never read that.
terminate(_Reason, #state{waiting = ready}) ->
    ok;
terminate(_Reason, #state{port = Port}) ->
    erl_bridge_port_program:kill(Port).

%% Frames must flow while the program stops its processes, whose `terminate' may call the BEAM.
serve_until_end(#state{port = Port} = State) ->
    Result =
        receive
            {Port, {exit_status, _}} -> ended;
            {'EXIT', Port, _} -> ended;
            stop -> {noreply, State};
            {timeout, _, idle} -> {noreply, State};
            {'$gen_call', _, {unless_stopping, _}} -> {noreply, State};
            {'$gen_call', From, Request} -> handle_call(Request, From, State);
            {'$gen_cast', Request} -> handle_cast(Request, State);
            Message -> handle_info(Message, State)
        end,
    case Result of
        {noreply, Next} -> serve_until_end(Next);
        _ -> ok
    end.

greeting(Packet) ->
    try
        <<?OWNER:64, Bytes/binary>> = Packet,
        binary_to_term(Bytes, [safe])
    catch
        error:_ -> unknown
    end.

greeted(infinity, #state{waiting = Waiting} = State) ->
    {noreply, time_idleness(lists:foldr(fun answer/2, State#state{waiting = ready}, Waiting))};
greeted(KillTimeout, #state{version = Version} = State) when Version >= ?OBEYS_SINCE ->
    greeted(infinity, tell({kill_timeout, KillTimeout}, State));
greeted(_KillTimeout, #state{version = Version} = State) ->
    ended({wire_version, #{beam => ?WIRE_VERSION, host => Version}}, State).

answer({From, ready}, State) ->
    gen_server:reply(From, {ok, ready}),
    State;
%% The first frame goes through the owner, so that the news of the proxy's death cannot overtake it.
answer({{Proxy, _} = From, {open, Frame}}, #state{identity = Identity} = State) ->
    erl_bridge_log:opened({?MODULE, self()}, Frame),
    Key = erlang:unique_integer([positive]),
    {open, _, Options, _} = Frame,
    try erl_bridge_port_writer:write(Key, Frame, State#state.writer) of
        Writer ->
            Monitor = monitor(process, Proxy, [{tag, {proxy, Key}}]),
            gen_server:reply(From, {ok, {erl_bridge_port_writer:push(Key, Writer), Identity}}),
            Proxies = (State#state.proxies)#{Key => {maps:get(alias, Options, Proxy), Monitor}},
            time_idleness(State#state{writer = Writer, proxies = Proxies})
    catch
        exit:{message_too_large, _} = Why ->
            gen_server:reply(From, {error, Why}),
            State
    end.

close(Key, #state{writer = Writer, proxies = Proxies} = State) ->
    case maps:take(Key, Proxies) of
        {{_, Monitor}, Others} ->
            demonitor(Monitor),
            time_idleness(State#state{writer = erl_bridge_port_writer:close(Key, Writer), proxies = Others});
        error ->
            State
    end.

time_idleness(#state{proxies = Proxies, idle_timer = undefined, options = #{idle_timeout := Ms}} = State) when
    map_size(Proxies) =:= 0, is_integer(Ms)
->
    State#state{idle_timer = erlang:start_timer(Ms, self(), idle)};
time_idleness(#state{proxies = Proxies, idle_timer = Timer} = State) when map_size(Proxies) > 0, is_reference(Timer) ->
    ok = erlang:cancel_timer(Timer, [{async, true}, {info, false}]),
    State#state{idle_timer = undefined};
time_idleness(State) ->
    State.

ended(Why, #state{library = Library, group = Group, waiting = Waiting} = State) ->
    Metadata = #{library => Library, placement => {port, Group}, reason => Why},
    erl_bridge_telemetry:emit([host, down], #{system_time => erlang:system_time()}, Metadata),
    case Waiting of
        ready -> ok;
        _ -> lists:foreach(fun({From, _}) -> gen_server:reply(From, {error, Why}) end, Waiting)
    end,
    {stop, {shutdown, {host_down, Why}}, State}.

tell(Frame, #state{writer = Writer} = State) -> State#state{writer = erl_bridge_port_writer:write(?OWNER, Frame, Writer)}.

flush(#state{writer = Writer} = State) -> State#state{writer = erl_bridge_port_writer:flush(Writer)}.

note_load(#state{version = Version, writer = Writer} = State) when Version >= ?OBEYS_SINCE ->
    case erl_bridge_port_writer:note_load(Writer) of
        Writer -> State;
        Busy -> State#state{writer = Busy}
    end;
note_load(State) ->
    State.
