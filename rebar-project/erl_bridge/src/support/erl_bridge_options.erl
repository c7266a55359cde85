%% @private
%% Says which options a start takes, and which values. It also reads the application's `stop_timeout'.
-module(erl_bridge_options).

-export([stop_timeout/0, names/0, is_valid/1]).

-define(IS_TIMEOUT(T), (T =:= infinity orelse (is_integer(T) andalso T >= 0 andalso T < 1 bsl 32))).

-spec names() -> [atom(), ...].
names() -> [placement, name, timeout, host_timeout, spawn_opt, hibernate_after, debug].

-spec is_valid(term()) -> boolean().
is_valid({placement, Placement}) when Placement =:= inline; Placement =:= nif; Placement =:= port -> true;
is_valid({placement, {port, _}}) -> true;
is_valid({placement, {node, Node}}) -> is_atom(Node);
is_valid({name, {local, Name}}) -> is_atom(Name) andalso Name =/= undefined;
is_valid({name, {global, _}}) -> true;
is_valid({name, {via, Module, _}}) -> is_atom(Module);
is_valid({Key, Time}) when Key =:= timeout; Key =:= host_timeout; Key =:= hibernate_after -> ?IS_TIMEOUT(Time);
%% As for `gen_server', the starter cannot ask for a monitor. The VM checks the rest.
is_valid({spawn_opt, Options}) when length(Options) >= 0 -> not proplists:is_defined(monitor, Options);
is_valid({debug, Options}) when length(Options) >= 0 -> true;
%% The Elixir modules say with this which callback module a stock supervisor would show.
is_valid({'$module', Module}) -> is_atom(Module);
is_valid(_) -> false.

%% How many milliseconds each host has at the application's stop. A value that is no such number
%% must not keep the application from stopping.
-spec stop_timeout() -> non_neg_integer().
stop_timeout() ->
    case application:get_env(erl_bridge, stop_timeout, 5000) of
        Ms when is_integer(Ms), Ms >= 0, Ms < 1 bsl 31 ->
            Ms;
        Other ->
            logger:warning("erl_bridge: stop_timeout is ~0p, which is not a number of milliseconds. It waits 5000.", [Other]),
            5000
    end.
