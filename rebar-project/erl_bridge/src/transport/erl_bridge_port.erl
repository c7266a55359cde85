%% @private
%% The placement `port'. One process owns each program, and passes its frames on to the proxies,
%% which write to the port themselves. It ends with the program; the next start makes a new one.
-module(erl_bridge_port).
-behaviour(erl_bridge_transport).
-behaviour(gen_server).

-export([open/3, set_level/2, start_link/2]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).

-include_lib("kernel/include/file.hrl").
-include("../erl_bridge_wire.hrl").

%% The VM reports a program's end only when nobody holds its pipes any more, and a child that it
%% has forked may. So a shell waits for it, and then ends the process group. Until then that holds
%% the input open, so that a write to the dead program does not fail and hide its status. Like
%% the program, it sits through the signals that a service manager sends to every process.
-define(SHELL,
    "trap : TERM INT HUP; exec 5>&2 2>/dev/null; (exec \"$0\" port 2>&5 5>&-); status=$?; "
    "exec 4>&- 5>&- >/dev/null; { sleep 0.2; kill -s KILL 0; } & exit $status"
).

%% `{packet, 4}' takes a length as a signed number.
-define(LARGEST_PACKET, (1 bsl 31 - 16)).
-define(OWNER, 0).
%% The first version of the wire format in which a program can be asked to stop.
-define(STOPS_SINCE, 2).
%% How long a program has, after its stop timeout, to write what is left.
-define(WRITE_MS, 5000).

-record(state, {
    library :: module(),
    group :: term(),
    port :: port(),
    identity :: erl_bridge_codec:identity(),
    %% The calls that wait for the program to say that it is ready.
    waiting = [] :: [{gen_server:from(), term()}] | ready,
    version = 0 :: non_neg_integer(),
    proxies = #{} :: #{Key :: pos_integer() => pid()}
}).

-type where() :: {group, module(), term()} | {owner, pid()}.

%%% The proxy's side

-spec open(where(), erl_bridge_transport:frame(), erl_bridge_transport:deadline()) ->
    {ok, erl_bridge_transport:push(), erl_bridge_transport:facts()} | {error, term()}.
open({owner, Owner}, Frame, Deadline) ->
    Monitor = monitor(process, Owner),
    try gen_server:call(Owner, {open, Frame}, erl_bridge_transport:left(Deadline)) of
        {ok, Port, Key, Identity} ->
            Push = fun(Frames) -> push(Port, Key, Frames, Identity) end,
            {ok, Push, #{again => {owner, Owner}, identity => Identity, monitor => Monitor}};
        %% Those who were waiting gave up just as this one came.
        {error, timeout} ->
            demonitor(Monitor, [flush]),
            {error, closed};
        {error, Why} ->
            {error, Why}
    catch
        exit:{timeout, _} ->
            {error, timeout};
        exit:_ ->
            demonitor(Monitor, [flush]),
            {error, closed}
    end;
open({group, Library, Group} = Where, Frame, Deadline) ->
    case owner(Library, Group) of
        {ok, Owner} ->
            case {open({owner, Owner}, Frame, Deadline), erl_bridge_transport:left(Deadline)} of
                %% That program was on its way out.
                {{error, closed}, Left} when Left > 0 -> open(Where, Frame, Deadline);
                {Result, _} -> Result
            end;
        {error, Why} ->
            {error, Why}
    end.

-spec set_level(pid(), atom() | map()) -> ok.
set_level(Owner, Level) -> gen_server:cast(Owner, Level).

push(Port, Key, Frames, Identity) -> write_all(pack(Frames, Identity, 0, [], []), Port, Key).

write_all([], _Port, _Key) ->
    [];
write_all([Packet | Packets], Port, Key) ->
    write(Port, [<<Key:64>> | Packet]),
    write_all(Packets, Port, Key).

%% Takes the newest frame first, and returns the oldest packet first.
pack([], _Identity, _Size, Packet, Packets) ->
    [Packet | Packets];
pack([Frame | Frames], Identity, Size, Packet, Packets) ->
    Bytes = erl_bridge_codec:encode(Frame, Identity),
    Own = iolist_size(Bytes),
    if
        Size + Own =< ?LARGEST_PACKET -> pack(Frames, Identity, Size + Own + 4, [<<Own:32>>, Bytes | Packet], Packets);
        Own =< ?LARGEST_PACKET -> pack(Frames, Identity, Own + 4, [<<Own:32>>, Bytes], [Packet | Packets]);
        true -> exit({message_too_large, Own})
    end.

owner(Library, Group) ->
    Start = {?MODULE, start_link, [Library, Group]},
    %% `terminate/2' bounds its own time.
    Spec = #{id => {Library, Group}, start => Start, restart => temporary, shutdown => infinity},
    try supervisor:start_child(erl_bridge_ports, Spec) of
        {ok, Owner} -> {ok, Owner};
        {error, {already_started, Owner}} -> {ok, Owner};
        {error, {{shutdown, Why}, _Child}} -> {error, Why};
        {error, Why} -> {error, Why}
    catch
        exit:_ -> {error, {not_started, erl_bridge}}
    end.

%%% The owner

-spec start_link(module(), term()) -> gen_server:start_ret().
start_link(Library, Group) -> gen_server:start_link(?MODULE, {Library, Group}, []).

-spec init({module(), term()}) -> {ok, #state{}} | {stop, {shutdown, term()}}.
init({Library, Group}) ->
    process_flag(trap_exit, true),
    case run(erl_bridge_files:path(Library, program)) of
        {ok, Port} ->
            erl_bridge_log:keep_informed({?MODULE, self()}),
            {ok, #state{library = Library, group = Group, port = Port, identity = erl_bridge_codec:identity()}};
        {error, Why} ->
            {stop, {shutdown, Why}}
    end.

run({ok, Program}) ->
    Options = [{args, ["-c", ?SHELL, Program]}, {packet, 4}, binary, nouse_stdio, exit_status],
    try
        case file:read_file_info(Program) of
            {ok, #file_info{type = regular, mode = Mode}} when Mode band 8#111 =/= 0 ->
                {ok, open_port({spawn_executable, "/bin/sh"}, Options)};
            {ok, _} ->
                error(eacces);
            {error, Posix} ->
                error(Posix)
        end
    catch
        error:Reason -> {error, {cannot_run, Program, Reason}}
    end;
run({error, Why}) ->
    {error, Why}.

-spec handle_call({open, term()}, gen_server:from(), #state{}) -> {noreply, #state{}}.
handle_call({open, Frame}, From, #state{waiting = ready} = State) ->
    {noreply, attach({From, Frame}, State)};
handle_call({open, Frame}, {Proxy, _} = From, #state{waiting = Waiting} = State) ->
    _ = monitor(process, Proxy, [{tag, waiter}]),
    {noreply, State#state{waiting = [{From, Frame} | Waiting]}}.

-spec handle_cast(Level :: atom() | map(), #state{}) -> {noreply, #state{}}.
handle_cast(Level, #state{port = Port, identity = Identity} = State) ->
    [] = push(Port, ?OWNER, [Level], Identity),
    {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, term(), #state{}}.
handle_info({Port, {data, Packet}}, #state{port = Port, waiting = Waiting} = State) when is_list(Waiting) ->
    case greeting(Packet) of
        {ready, Version} when is_integer(Version), Version >= ?FIRST_VERSION ->
            {noreply, lists:foldr(fun attach/2, State#state{waiting = ready, version = Version}, Waiting)};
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
    _ =
        case Proxies of
            #{Key := Proxy} -> Proxy ! {'$erl_bridge', Bytes};
            #{} -> dead
        end,
    {noreply, State};
handle_info({{proxy, Key}, _, process, _, _}, #state{port = Port, proxies = Proxies} = State) ->
    write(Port, <<Key:64>>),
    {noreply, State#state{proxies = maps:remove(Key, Proxies)}};
%% A program that nobody waits for any more, and that has not said a word, never will.
handle_info({waiter, _, process, Proxy, _}, #state{waiting = [_ | _] = Waiting} = State) ->
    case [Waiter || {{Pid, _}, _} = Waiter <- Waiting, Pid =/= Proxy] of
        [] -> ended(timeout, State);
        Others -> {noreply, State#state{waiting = Others}}
    end;
handle_info({Port, {exit_status, Status}}, #state{port = Port} = State) ->
    ended(status(Status), State);
handle_info({'EXIT', Port, Reason}, #state{port = Port} = State) ->
    ended(Reason, State);
handle_info(_, State) ->
    {noreply, State}.

-spec terminate(term(), #state{}) -> ok.
terminate(shutdown, #state{port = Port, version = Version, identity = Identity} = State) when Version >= ?STOPS_SINCE ->
    Limit = erl_bridge_options:stop_timeout(),
    Owner = self(),
    %% A write to a program that is frozen would suspend this process for ever.
    _ = spawn_link(fun() -> timer:sleep(Limit + ?WRITE_MS), exit(Owner, kill) end),
    [] = push(Port, ?OWNER, [{stop, Limit}], Identity),
    serve_until_end(State);
%% A program that is ready ends when its input does. Any other may never read that.
terminate(_Reason, #state{waiting = ready}) ->
    ok;
terminate(_Reason, #state{port = Port}) ->
    case erlang:port_info(Port, os_pid) of
        {os_pid, Leader} -> _ = os:cmd("kill -s KILL -- -" ++ integer_to_list(Leader)), ok;
        undefined -> ok
    end.

%% Frames must flow while the program stops its processes, whose `terminate' may call the BEAM.
serve_until_end(#state{port = Port} = State) ->
    Result =
        receive
            {Port, {exit_status, _}} -> ended;
            {'EXIT', Port, _} -> ended;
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

%% The first frame goes through the owner, so that the news of the proxy's death cannot overtake it.
attach({{Proxy, _} = From, Frame}, #state{port = Port, identity = Identity} = State) ->
    erl_bridge_log:keep_informed({?MODULE, self()}),
    Key = erlang:unique_integer([positive]),
    _ = monitor(process, Proxy, [{tag, {proxy, Key}}]),
    Reply =
        try push(Port, Key, [Frame], Identity) of
            [] -> {ok, Port, Key, Identity}
        catch
            exit:{message_too_large, _} = Why -> {error, Why}
        end,
    gen_server:reply(From, Reply),
    State#state{proxies = (State#state.proxies)#{Key => Proxy}}.

ended(Why, #state{library = Library, group = Group, waiting = Waiting} = State) ->
    Metadata = #{library => Library, placement => {port, Group}, reason => Why},
    erl_bridge_telemetry:emit([host, down], #{system_time => erlang:system_time()}, Metadata),
    case Waiting of
        ready -> ok;
        _ -> lists:foreach(fun({From, _}) -> gen_server:reply(From, {error, Why}) end, Waiting)
    end,
    {stop, {shutdown, {host_down, Why}}, State}.

write(Port, Data) ->
    try port_command(Port, Data) of
        true -> ok
    catch
        error:badarg -> ok
    end.

%% The shell reports a signal as 128 plus its number. The named ones have one number on every Unix.
status(Status) when Status > 128, Status < 160 ->
    Names = #{
        1 => sighup, 2 => sigint, 3 => sigquit, 4 => sigill, 5 => sigtrap, 6 => sigabrt,
        8 => sigfpe, 9 => sigkill, 11 => sigsegv, 13 => sigpipe, 14 => sigalrm, 15 => sigterm
    },
    {signal, maps:get(Status - 128, Names, Status - 128)};
status(Status) ->
    {exit_status, Status}.
