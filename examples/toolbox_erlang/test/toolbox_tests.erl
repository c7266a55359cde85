-module(toolbox_tests).
-include_lib("eunit/include/eunit.hrl").

examples_test_() ->
    Start = fun() ->
        %% Every crash here is intended.
        logger:set_primary_config(level, none),
        {ok, _} = application:ensure_all_started(toolbox)
    end,
    Tests = [fun a_crash_in_the_pool_loses_no_more_than_it_must/0, fun the_consumer_waits_out_the_broker/0],
    {setup, Start, [{timeout, 30, Test} || Test <- Tests]}.

a_crash_in_the_pool_loses_no_more_than_it_must() ->
    {ok, Pool} = pool:start_link(2, 3),
    lists:foreach(fun pool:count/1, lists:seq(1, 600)),
    ?assertEqual(600, pool:total()),

    [{GroupId, Group, supervisor, _}, _] = supervisor:which_children(Pool),
    [First, Second, Third] = [gen_server:call(Pid, {add, 0}) || {_, Pid, _, _} <- supervisor:which_children(Group)],
    ?assert(First > 0 andalso Second > 0 andalso Third > 0),
    Counter = erl_bridge_test:kill_child(Group, {counter, 3}),
    ?assertEqual(600 - First, pool:total()),

    %% A second crash is one more than the group allows.
    erl_bridge_test:kill_child(Pool, GroupId, [{with, fun(_) -> exit(Counter, kill) end}]),
    ?assertEqual(600 - First - Second - Third, pool:total()),
    ok = gen_server:stop(Pool).

the_consumer_waits_out_the_broker() ->
    {ok, Supervisor} = consumer:start_link(self()),
    ?assertMatch([{consumer, restarting, _, _}], supervisor:which_children(Supervisor)),
    [
        begin
            {ok, Broker} = broker:start_link(),
            broker:publish(Text),
            ?assertEqual({consumed, Text}, receive Message -> Message after 10000 -> none end),
            ?assertEqual(1, consumer:consumed()),
            ok = gen_server:stop(Broker)
        end
     || Text <- [<<"tea">>, <<"cake">>, <<"jam">>]
    ],
    ok = gen_server:stop(Supervisor).
