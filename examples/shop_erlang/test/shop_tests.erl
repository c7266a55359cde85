-module(shop_tests).
-include_lib("eunit/include/eunit.hrl").

a_killed_shelf_comes_back_and_knows_what_was_sold_test_() ->
    [{atom_to_list(Placement), {timeout, 30, fun() -> sell(Placement) end}} || Placement <- [nif, port]].

sell(Placement) ->
    _ = application:load(shop),
    ok = application:set_env(shop, placement, Placement),
    {ok, _} = application:ensure_all_started(shop),
    ?assertEqual({ok, 7}, gen_server:call(shelf, {sell, 3})),
    Ledger = whereis(shop_ledger),
    Shelf = erl_bridge_test:kill_child(store, shelf),
    ?assertMatch([{shelf, Shelf, worker, _}, {ledger, Ledger, worker, _}], supervisor:which_children(store)),
    ?assertEqual({ok, 3}, gen_server:call(shelf, {sell, 4})),
    ?assertEqual({error, sold_out}, gen_server:call(shelf, {sell, 4})),
    ok = application:stop(shop).
