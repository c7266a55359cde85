%% Trees in a user's kind of test, whose process does not trap exits.
-module(under_eunit_cases).
-placements([node]).
-export([trees_start_and_stop_in_a_plain_eunit_test/0]).
-include_lib("stdlib/include/assert.hrl").

trees_start_and_stop_in_a_plain_eunit_test() ->
    ?assertEqual(ok, eunit:test([{spawn, {timeout, 30, Test}} || Test <- [fun pool/0, fun sessions/0]], [no_tty])).

pool() ->
    Worker = erl_bridge:child_spec({probe_native, probe}, #{}, [{backoff, #{min => 10, max => 5000}}]),
    Events = #{id => events, start => {gen_event, start_link, []}},
    Flags = #{strategy => rest_for_one, intensity => 3, period => 5},
    {ok, Sup} = erl_bridge:start_link({probe_native, supervisor}, {Flags, [Events | erl_bridge:copies(Worker, 4)]}, []),

    New = erl_bridge_test:kill_child(Sup, {probe, 4}),
    ?assertEqual(1, gen_server:call(New, incr)),
    ok = gen_server:stop(Sup).

sessions() ->
    {ok, Sup} = erl_bridge_dynamic_supervisor:start_link(probe_native, [{max_children, 100}]),
    Spec = erl_bridge:child_spec({probe_native, probe}, #{}, [{restart, transient}]),
    {ok, Pid} = erl_bridge_dynamic_supervisor:start_child(Sup, Spec),
    #{active := 1} = erl_bridge_dynamic_supervisor:count_children(Sup),
    ok = erl_bridge_dynamic_supervisor:terminate_child(Sup, Pid),
    ok = erl_bridge_dynamic_supervisor:stop(Sup).
