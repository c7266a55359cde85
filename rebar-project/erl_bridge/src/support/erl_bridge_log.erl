%% @private
%% Writes what hosts log to Logger, so that no proxy waits for a handler.
%%
%% This process's mailbox is the queue. A host bounds it: it asks now and then to have its events
%% confirmed, and drops new ones while too many are not. docs/wire.md has the frames.
%%
%% The process also tells hosts when Logger's level changes, so that they can filter. Logger announces
%% no such change, so while there is a host it looks from time to time.
-module(erl_bridge_log).
-behaviour(gen_server).

-export([start_link/0, options/1, keep_informed/1, keep_informed/2, opened/2, forward/2, write/1, await/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-define(LOOK_EVERY, 500).
%% How many microseconds in each second a proxy may spend in `await/1'.
-define(ALLOWANCE, 50000).
-define(SECOND, 1000000).

%% `Module:set_level(Where, LevelOrOptions)' informs it.
-type host() :: {module(), Where :: term()}.

%% The table with this module's name has each host, with the level that it has been told or `unknown'.
-record(state, {is_looking = false :: boolean()}).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

level() -> map_get(level, logger:get_primary_config()).

%% What a host must know to log. A NIF library can run without the application, and so without this
%% process.
-spec options(host()) -> #{level := atom(), log := host() | undefined}.
options(Host) ->
    case whereis(?MODULE) of
        undefined -> #{level => level(), log => undefined};
        _ -> #{level => level(), log => Host}
    end.

%% Call this whenever a host has been given a level by another way.
%% A host whose `Where' is a pid is forgotten when that ends. Any other stays.
-spec keep_informed(host()) -> ok.
keep_informed({_, Where} = Host) when is_pid(Where) -> keep_informed(Host, Where);
keep_informed(Host) -> keep_informed(Host, undefined).

%% The host is forgotten when `Process' ends.
-spec keep_informed(host(), Process :: pid() | {atom(), node()} | undefined) -> ok.
keep_informed(Host, Process) -> gen_server:cast(?MODULE, {Host, Process}).

%% Does that for a host that has been given an `open' frame, unless it has been told the same level or is
%% about to be told. Waking this process would be much of what a start costs.
-spec opened(host(), {open, pos_integer(), #{level := atom(), atom() => term()}, term()}) -> ok.
opened(Host, {open, _, #{level := Level}, _}) ->
    try ets:lookup(?MODULE, Host) of
        [{_, Told}] when Told =:= Level; Told =:= unknown -> ok;
        _ -> keep_informed(Host)
    catch
        %% The application is not running.
        error:badarg -> ok
    end.

%% Passes on an encoded frame that came from this host.
-spec forward(host(), binary()) -> ok.
forward(Host, Bytes) -> gen_server:cast(?MODULE, {forward, Host, Bytes}).

%% Writes an event in the calling process.
-spec write({log, logger:level(), logger:metadata(), binary()}) -> ok.
write({log, Level, Metadata, Text}) -> logger:log(Level, "~ts", [Text], Metadata).

%% Waits briefly until what the calling proxy's process has logged is written. So with a Logger that
%% keeps up, a line comes before the reply or the crash that follows it, as a test that captures the
%% log expects. The allowance keeps a Logger that does not from slowing the process down.
-spec await(Ticket :: integer()) -> ok.
await(Ticket) ->
    Now = erlang:monotonic_time(microsecond),
    {Since, Spent} =
        case get(?MODULE) of
            {Began, _} = Account when Now - Began < ?SECOND -> Account;
            _ -> {Now, 0}
        end,
    if
        Spent >= ?ALLOWANCE ->
            ok;
        true ->
            receive
                {'$erl_bridge_written', Ticket} -> ok
            after (?ALLOWANCE - Spent) div 1000 + 1 -> ok
            end,
            put(?MODULE, {Since, Spent + erlang:monotonic_time(microsecond) - Now}),
            ok
    end.

-spec init([]) -> {ok, #state{}}.
init([]) ->
    %% The application's stop then waits its turn behind the events.
    process_flag(trap_exit, true),
    _ = ets:new(?MODULE, [named_table, {read_concurrency, true}]),
    {ok, #state{}}.

-spec handle_call(term(), gen_server:from(), #state{}) -> {reply, {error, notsup}, #state{}}.
handle_call(_Request, _From, State) -> {reply, {error, notsup}, State}.

-spec handle_cast({forward, host(), binary()} | {host(), term()}, #state{}) -> {noreply, #state{}}.
handle_cast({forward, Host, Bytes}, State) ->
    case binary_to_term(Bytes) of
        {confirm, _, Total} -> {noreply, confirm(Host, Total, State)};
        Frame -> {noreply, perform(Frame, State)}
    end;
handle_cast({Host, Process}, State) ->
    _ =
        case Process =:= undefined orelse ets:member(?MODULE, Host) of
            true -> ok;
            false -> monitor(process, Process, [{tag, {gone, Host}}])
        end,
    ets:insert(?MODULE, {Host, unknown}),
    {noreply, look_later(State)}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({'$erl_bridge', Bytes}, State) when is_binary(Bytes) ->
    {noreply, perform(binary_to_term(Bytes), State)};
handle_info({'$erl_bridge', Frame}, State) ->
    {noreply, perform(Frame, State)};
handle_info({{gone, Host}, _, process, _, _}, State) ->
    ets:delete(?MODULE, Host),
    {noreply, State};
handle_info(look, State) ->
    Level = level(),
    Hosts = ets:tab2list(?MODULE),
    %% The table comes first, so a start that still finds the old level there is followed by the news.
    Tell = fun(Host) -> ets:insert(?MODULE, {Host, Level}), inform(Host, Level) end,
    lists:foreach(Tell, [Host || {Host, Told} <- Hosts, Told =/= Level]),
    case {Hosts, level()} of
        {[], _} -> {noreply, State#state{is_looking = false}};
        {_, Level} -> {noreply, look_later(State#state{is_looking = false})};
        %% The news was out of date when it arrived, and may have replaced what a start had brought.
        _ -> handle_info(look, State)
    end;
handle_info(_, State) ->
    {noreply, State}.

look_later(#state{is_looking = true} = State) ->
    State;
look_later(State) ->
    _ = erlang:send_after(?LOOK_EVERY, self(), look),
    State#state{is_looking = true}.

perform({log, Level, #{pid := Pid} = Metadata, Text}, State) ->
    write({log, Level, Metadata#{pid := local(Pid)}, Text}),
    State;
perform({log, _, _, _} = Event, State) ->
    write(Event),
    State;
perform({report, text, #{pid := Pid} = Fields}, State) ->
    erl_bridge_reports:text(Fields#{pid := local(Pid)}),
    State;
perform({notify, Pid, Ticket}, State) ->
    local(Pid) ! {'$erl_bridge_written', Ticket},
    State;
perform({confirm, Host, Total}, State) ->
    confirm(Host, Total, State);
perform(_, State) ->
    State.

confirm(Host, Total, State) ->
    inform(Host, #{written => Total}),
    State.

%% A host names a proxy by the name that this VM had when the host started.
local(Pid) ->
    [_Node, Numbers] = string:split(pid_to_list(Pid), "."),
    list_to_pid("<0." ++ Numbers).

%% A library whose module is being replaced is told when it is loaded again.
inform({Module, Where}, What) ->
    try Module:set_level(Where, What) of
        _ -> ok
    catch
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> ok
    end.
