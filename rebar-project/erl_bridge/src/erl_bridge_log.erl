%% @private
%% Writes a host's log frames to Logger. A proxy writes its own; the process here takes those that
%% are about a process whose proxy is dead.
-module(erl_bridge_log).

-export([start_link/0, write/1, loop/0]).

-spec start_link() -> {ok, pid()}.
start_link() ->
    Pid = proc_lib:spawn_link(?MODULE, loop, []),
    true = register(?MODULE, Pid),
    {ok, Pid}.

-spec write({log, logger:level(), logger:metadata(), binary()}) -> ok.
write({log, Level, Metadata, Text}) -> logger:log(Level, "~ts", [Text], Metadata).

-spec loop() -> no_return().
loop() ->
    receive
        {'$erl_bridge', Frame} when is_binary(Frame) -> write(binary_to_term(Frame));
        {'$erl_bridge', Frame} -> write(Frame);
        _ -> ok
    end,
    ?MODULE:loop().
