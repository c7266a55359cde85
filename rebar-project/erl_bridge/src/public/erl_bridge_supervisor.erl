%% @doc A supervisor that runs in Rust, and takes its flags and children from a callback module.
%%
%% The module is one of OTP's behaviour `supervisor', so only its start changes:
%%
%% ```
%% start_link() -> erl_bridge_supervisor:start_link(shop_native, ?MODULE, [], [{name, {local, ?MODULE}}]).
%%
%% init([]) -> {ok, {#{strategy => rest_for_one}, [erl_bridge:child_spec({shop_native, counter}, 0, [])]}}.
%% '''
%%
%% Once it runs, use the functions of `supervisor' on it. A release upgrade, or any other
%% `sys:change_code', calls `init/1' again and takes the new flags and child specs, as OTP's does.
-module(erl_bridge_supervisor).

-export([start_link/4]).

%% @doc Starts the supervisor, linked to the caller, and waits until its children have started.
%%
%% `Library' is any library module, since each crate has this supervisor. `Module:init(Args)' runs in
%% the new process. The results are those of `supervisor:start_link/2' and of {@link erl_bridge:start_link/3}.
-spec start_link(Library :: module(), Module :: module(), Args :: term(), [erl_bridge:option()]) -> erl_bridge:start_result().
start_link(Library, Module, Args, Options) when is_atom(Library), is_atom(Module) ->
    erl_bridge_start:start(Library, {server, supervisor, {'$erl_bridge_callback', Module, Args}}, [{'$module', Module} | Options], true).
