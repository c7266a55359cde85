-module(shop_app).
-behaviour(application).
-behaviour(supervisor).

-export([start/2, stop/1, init/1]).

-spec start(application:start_type(), term()) -> {ok, pid()}.
start(_Type, _Args) -> {ok, _} = supervisor:start_link({local, shop_sup}, ?MODULE, []).

-spec stop(term()) -> ok.
stop(_State) -> ok.

-spec init([]) -> {ok, {supervisor:sup_flags(), [supervisor:child_spec()]}}.
init([]) ->
    {ok, Placement} = application:get_env(shop, placement),
    Options = [{placement, Placement}, {name, {local, store}}, {type, supervisor}],
    {ok, {#{}, [erl_bridge:child_spec({shop_native, store}, 10, Options)]}}.
