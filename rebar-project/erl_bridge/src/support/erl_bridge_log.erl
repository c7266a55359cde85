%% @private
%% Writes a host's log frames to Logger. A proxy writes its own; the process here takes those that
%% belong to no living proxy. It also tells hosts when Logger's level changes, so that they can
%% filter. Logger announces no such change, so it looks from time to time.
-module(erl_bridge_log).
-behaviour(gen_server).

-export([start_link/0, write/1, level/0, keep_informed/1]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

-define(LOOK_EVERY, 500).

%% `Module:set_level(Where, Level)' informs it. One that is a pid is forgotten when that ends.
-type host() :: {module(), Where :: term()}.
-type state() :: {Level :: atom(), #{host() => true}}.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-spec write({log, logger:level(), logger:metadata(), binary()}) -> ok.
write({log, Level, Metadata, Text}) -> logger:log(Level, "~ts", [Text], Metadata).

-spec level() -> atom().
level() -> map_get(level, logger:get_primary_config()).

-spec keep_informed(host()) -> ok.
keep_informed(Host) -> gen_server:cast(?MODULE, Host).

-spec init([]) -> {ok, state()}.
init([]) ->
    self() ! look,
    {ok, {level(), #{}}}.

-spec handle_call(term(), gen_server:from(), state()) -> {reply, {error, notsup}, state()}.
handle_call(_Request, _From, State) -> {reply, {error, notsup}, State}.

-spec handle_cast(host(), state()) -> {noreply, state()}.
handle_cast(Host, {_, Hosts} = State) when is_map_key(Host, Hosts) ->
    {noreply, State};
handle_cast({_, Where} = Host, {Level, Hosts}) ->
    _ = is_pid(Where) andalso monitor(process, Where, [{tag, {gone, Host}}]),
    {noreply, {Level, Hosts#{Host => true}}}.

-spec handle_info(term(), state()) -> {noreply, state()}.
handle_info({'$erl_bridge', Frame}, State) ->
    write(if is_binary(Frame) -> binary_to_term(Frame); true -> Frame end),
    {noreply, State};
handle_info({{gone, Host}, _, process, _, _}, {Level, Hosts}) ->
    {noreply, {Level, maps:remove(Host, Hosts)}};
handle_info(look, {Known, Hosts}) ->
    Level = level(),
    _ = [inform(Host, Level) || Level =/= Known, Host <- maps:keys(Hosts)],
    _ = erlang:send_after(?LOOK_EVERY, self(), look),
    {noreply, {Level, Hosts}};
handle_info(_, State) ->
    {noreply, State}.

%% A library whose module is being replaced is told when it is loaded again.
inform({Module, Where}, Level) ->
    try
        Module:set_level(Where, Level)
    catch
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> ok
    end.
