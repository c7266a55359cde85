%% @private
%% The application's own small tree. Proxies are not in it: they belong to their users' trees.
-module(erl_bridge_app).
-behaviour(application).
-behaviour(supervisor).

-export([start/2, prep_stop/1, stop/1, init/1]).

%% A start that fails for lack of descriptors could not load these to say so.
-define(FOR_A_START, [
    erl_bridge, erl_bridge_start, erl_bridge_options, erl_bridge_names, erl_bridge_proxy, erl_bridge_identity,
    erl_bridge_copies, erl_bridge_effects, erl_bridge_parent, erl_bridge_plain, erl_bridge_binaries,
    erl_bridge_transport, erl_bridge_nif, erl_bridge_codec, erl_bridge_files,
    erl_bridge_port, erl_bridge_port_owner, erl_bridge_port_program,
    erl_bridge_errors, erl_bridge_host_errors, erl_bridge_move_errors, erl_bridge_reports, erl_bridge_text,
    filelib, io_lib, io_lib_format, io_lib_pretty, re, string, timer, unicode_util
]).

-spec start(application:start_type(), term()) -> {ok, pid()} | {error, term()}.
start(_Type, _Args) ->
    _ = code:ensure_modules_loaded(?FOR_A_START),
    case supervisor:start_link({local, erl_bridge_sup}, ?MODULE, top) of
        {ok, Pid} -> {ok, Pid};
        Other -> {error, Other}
    end.

%% Each port program is stopped by its owner, as the tree shuts down.
-spec prep_stop(State) -> State.
prep_stop(State) ->
    erl_bridge_nif:drain(erl_bridge_options:stop_timeout()),
    State.

-spec stop(term()) -> ok.
stop(_State) -> ok.

-spec init(top | empty) -> {ok, {supervisor:sup_flags(), [supervisor:child_spec()]}}.
init(top) ->
    Ports = {supervisor, start_link, [{local, erl_bridge_ports}, ?MODULE, empty]},
    Functions = {supervisor, start_link, [{local, erl_bridge_functions_sup}, ?MODULE, empty]},
    {ok,
        {#{}, [
            #{id => log, start => {erl_bridge_log, start_link, []}},
            #{id => telemetry, start => {erl_bridge_telemetry, start_link, []}},
            #{id => keepers, start => {erl_bridge_keepers, start_link, []}},
            #{id => port_groups, start => {erl_bridge_port_groups, start_link, []}},
            #{id => ports, start => Ports, type => supervisor},
            #{id => functions, start => Functions, type => supervisor}
        ]}};
init(empty) ->
    {ok, {#{}, []}}.
