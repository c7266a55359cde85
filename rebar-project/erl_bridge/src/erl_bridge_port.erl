%% @private
%% The placement `port'. One process owns each program, and passes its frames on to the proxies,
%% which write to the port themselves. It ends with the program; the next start makes a new one.
-module(erl_bridge_port).
-behaviour(erl_bridge_carrier).
-behaviour(gen_server).

-export([open/3, push/2, start_link/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-record(state, {
    port :: port(),
    identity :: erl_bridge_codec:identity(),
    %% The calls that wait for the program to say that it is ready.
    waiting = [] :: [{gen_server:from(), term()}] | ready,
    proxies = #{} :: #{Key :: pos_integer() => pid()}
}).

-type where() :: {group, module(), term()} | {owner, pid()}.

%%% The proxy's side

-spec open(where(), term(), erl_bridge_carrier:deadline()) ->
    {ok, {port(), pos_integer()}, erl_bridge_carrier:facts()} | {error, term()}.
open({owner, Owner}, Frame, Deadline) ->
    Monitor = monitor(process, Owner),
    try gen_server:call(Owner, {open, Frame}, erl_bridge_carrier:left(Deadline)) of
        {ok, Port, Key, Identity} ->
            {ok, {Port, Key}, #{again => {owner, Owner}, identity => Identity, monitor => Monitor}};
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
            case {open({owner, Owner}, Frame, Deadline), erl_bridge_carrier:left(Deadline)} of
                %% That program was on its way out.
                {{error, closed}, Left} when Left > 0 -> open(Where, Frame, Deadline);
                {Result, _} -> Result
            end;
        {error, Why} ->
            {error, Why}
    end.

-spec push({port(), pos_integer()}, binary()) -> term().
push({Port, Key}, Bytes) when byte_size(Bytes) < (1 bsl 31) - 8 ->
    write(Port, [<<Key:64>>, Bytes]);
push(_, Bytes) ->
    exit({message_too_large, byte_size(Bytes)}).

owner(Library, Group) ->
    Spec = #{id => {Library, Group}, start => {?MODULE, start_link, [Library]}, restart => temporary},
    try supervisor:start_child(erl_bridge_ports, Spec) of
        {ok, Owner} -> {ok, Owner};
        {error, {already_started, Owner}} -> {ok, Owner};
        {error, {{shutdown, Why}, _Child}} -> {error, Why};
        {error, Why} -> {error, Why}
    catch
        exit:_ -> {error, {not_started, erl_bridge}}
    end.

%%% The owner

-spec start_link(module()) -> gen_server:start_ret().
start_link(Library) -> gen_server:start_link(?MODULE, Library, []).

-spec init(module()) -> {ok, #state{}} | {stop, {shutdown, term()}}.
init(Library) ->
    process_flag(trap_exit, true),
    case erl_bridge_carrier:priv(Library, program) of
        {ok, Program} ->
            Options = [{args, ["port"]}, {packet, 4}, binary, nouse_stdio, exit_status],
            try open_port({spawn_executable, Program}, Options) of
                Port -> {ok, #state{port = Port, identity = erl_bridge_codec:identity()}}
            catch
                error:Reason -> {stop, {shutdown, {cannot_run, Program, Reason}}}
            end;
        {error, Why} ->
            {stop, {shutdown, Why}}
    end.

-spec handle_call({open, term()}, gen_server:from(), #state{}) -> {noreply, #state{}}.
handle_call({open, Frame}, From, #state{waiting = ready} = State) ->
    {noreply, attach({From, Frame}, State)};
handle_call({open, Frame}, From, #state{waiting = Waiting} = State) ->
    {noreply, State#state{waiting = [{From, Frame} | Waiting]}}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}} | {stop, term(), #state{}}.
handle_info({Port, {data, <<0:64, Bytes/binary>>}}, #state{port = Port} = State) ->
    case {binary_to_term(Bytes), State#state.waiting} of
        {ready, Waiting} when is_list(Waiting) ->
            {noreply, lists:foldr(fun attach/2, State#state{waiting = ready}, Waiting)};
        {Log, _} ->
            erl_bridge_log:write(Log),
            {noreply, State}
    end;
handle_info({Port, {data, <<Key:64, Bytes/binary>>}}, #state{port = Port} = State) ->
    _ = [Proxy ! {'$erl_bridge', Bytes} || #{Key := Proxy} <- [State#state.proxies]],
    {noreply, State};
handle_info({{proxy, Key}, _, process, _, _}, #state{port = Port, proxies = Proxies} = State) ->
    write(Port, <<Key:64>>),
    {noreply, State#state{proxies = maps:remove(Key, Proxies)}};
handle_info({Port, {exit_status, Status}}, #state{port = Port} = State) ->
    ended(status(Status), State);
handle_info({'EXIT', Port, Reason}, #state{port = Port} = State) ->
    ended(Reason, State);
handle_info(_, State) ->
    {noreply, State}.

%% The first frame goes through the owner, so that the news of the proxy's death cannot overtake it.
attach({{Proxy, _} = From, Frame}, #state{port = Port, identity = Identity} = State) ->
    Key = erlang:unique_integer([positive]),
    _ = monitor(process, Proxy, [{tag, {proxy, Key}}]),
    write(Port, [<<Key:64>>, erl_bridge_codec:encode(Frame, Identity)]),
    gen_server:reply(From, {ok, Port, Key, Identity}),
    State#state{proxies = (State#state.proxies)#{Key => Proxy}}.

ended(Why, #state{waiting = Waiting} = State) ->
    _ = [gen_server:reply(From, {error, Why}) || is_list(Waiting), {From, _} <- Waiting],
    {stop, {shutdown, {host_down, Why}}, State}.

write(Port, Data) ->
    try port_command(Port, Data) of
        true -> ok
    catch
        error:badarg -> ok
    end.

%% The VM reports a signal as 128 plus its number. The named ones have one number on every Unix.
status(Status) when Status > 128, Status < 160 ->
    Names = #{
        1 => sighup, 2 => sigint, 3 => sigquit, 4 => sigill, 5 => sigtrap, 6 => sigabrt,
        8 => sigfpe, 9 => sigkill, 11 => sigsegv, 13 => sigpipe, 14 => sigalrm, 15 => sigterm
    },
    {signal, maps:get(Status - 128, Names, Status - 128)};
status(Status) ->
    {exit_status, Status}.
