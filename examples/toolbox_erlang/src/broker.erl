%% Hands each message to one subscriber, and keeps it until there is one.
-module(broker).
-behaviour(gen_server).

-export([start_link/0, publish/1, init/1, handle_call/3, handle_cast/2]).

-type state() :: {waiting, [binary()]} | {subscriber, pid()}.

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({global, ?MODULE}, ?MODULE, [], []).

-spec publish(binary()) -> ok.
publish(Text) -> gen_server:cast({global, ?MODULE}, Text).

-spec init([]) -> {ok, state()}.
init([]) -> {ok, {waiting, []}}.

-spec handle_call(subscribe, gen_server:from(), state()) -> {reply, ok, state()}.
handle_call(subscribe, {Pid, _}, State) ->
    _ = [Pid ! {message, Text} || {waiting, Texts} <- [State], Text <- lists:reverse(Texts)],
    {reply, ok, {subscriber, Pid}}.

-spec handle_cast(binary(), state()) -> {noreply, state()}.
handle_cast(Text, {waiting, Texts}) ->
    {noreply, {waiting, [Text | Texts]}};
handle_cast(Text, {subscriber, Pid} = State) ->
    Pid ! {message, Text},
    {noreply, State}.
