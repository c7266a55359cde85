%% @private
%% The application's own small tree. Proxies are not in it: they belong to their users' trees.
-module(erl_bridge_app).
-behaviour(application).
-behaviour(supervisor).

-export([start/2, stop/1, init/1]).

-spec start(application:start_type(), term()) -> {ok, pid()} | {error, term()}.
start(_Type, _Args) ->
    case supervisor:start_link({local, erl_bridge_sup}, ?MODULE, top) of
        {ok, Pid} -> {ok, Pid};
        Other -> {error, Other}
    end.

-spec stop(term()) -> ok.
stop(_State) -> ok.

-spec init(top | ports) -> {ok, {supervisor:sup_flags(), [supervisor:child_spec()]}}.
init(top) ->
    Ports = {supervisor, start_link, [{local, erl_bridge_ports}, ?MODULE, ports]},
    {ok,
        {#{}, [
            #{id => log, start => {erl_bridge_log, start_link, []}},
            #{id => telemetry, start => {erl_bridge_telemetry, start_link, []}},
            #{id => keepers, start => {erl_bridge_keepers, start_link, []}},
            #{id => ports, start => Ports, type => supervisor}
        ]}};
init(ports) ->
    {ok, {#{}, []}}.
