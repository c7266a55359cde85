%% Today's probe in one VM with `earlier_native', the probe of the first wire format, and with
%% `later_native', which stands for a version that is yet to come.
-module(versions_cases).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

%% The run's C-node is today's, so beside it the earlier library is a port program.
-define(EARLIER, case subject:placement() of {node, _} -> port; _ -> subject:placement() end).

a_server_of_each_version_calls_the_other() ->
    {Earlier, Today} = {earlier(probe, #{}), today(probe, #{})},
    Large = binary:copy(<<7>>, 1 bsl 20),
    [
        begin
            ?assertEqual({ok, 1}, call(From, {call, To, incr, 5000})),
            ?assert({ok, {self(), Large}} =:= call(From, {call, To, {echo, {self(), Large}}, 5000}))
        end
     || {From, To} <- [{Earlier, Today}, {Today, Earlier}]
    ].

a_supervisor_of_each_version_restarts_a_child_of_the_other() ->
    [
        begin
            Start = {erl_bridge, start_link, [{Library, probe}, #{}, [{placement, Placement}]]},
            Supervisor = Parent(supervisor, {#{}, [#{id => child, start => Start}]}),
            Child = fun() -> element(2, hd(supervisor:which_children(Supervisor))) end,
            First = Child(),
            1 = call(First, incr),
            ?assertExit(_, call(First, panic)),
            eventually(fun() -> not lists:member(Child(), [First, restarting]) end),
            ?assertEqual(1, call(Child(), incr))
        end
     || {Parent, Library, Placement} <- [{fun earlier/2, probe_native, subject:placement()}, {fun today/2, earlier_native, ?EARLIER}]
    ].

both_log_and_follow_loggers_level() ->
    logged:during(warning, fun() ->
        Servers = [earlier(load, ok), today(load, ok)],
        [logs(Server) || Server <- Servers],
        logger:set_primary_config(level, debug),
        [
            eventually(fun() ->
                ok = call(Server, {log, {debug, self()}, <<"detail">>}),
                receive formatted -> true after 0 -> false end
            end)
         || Server <- Servers
        ]
    end).

%% With no process to tell it the level again, a library has only what its load told it.
a_library_in_the_vm_keeps_its_level_through_a_load_and_a_stop_of_the_application() ->
    logged:during(warning, fun() ->
        {ok, Server} = erl_bridge:start_link({earlier_native, load}, ok, [{placement, nif}]),
        ok = erl_bridge_nif:load(earlier_native),
        logs(Server),
        ok = application:stop(erl_bridge),
        try logs(Server) after application:start(erl_bridge) end
    end).

a_library_that_needs_a_later_version_says_which() ->
    {error, Reason} = erl_bridge:start({later_native, probe}, #{}, [{placement, nif}]),
    ?assertMatch({host_down, {wire_version, #{beam := _, host := 99}}}, Reason),
    ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Reason), "needs version 99")).

an_earlier_program_restarts_by_name_and_refuses_a_kill_timeout() ->
    Start = fun(Group) -> erl_bridge:start_link({earlier_native, probe}, #{}, [{placement, {port, Group}}]) end,
    {ok, Server} = Start(restarted),
    ok = erl_bridge_port_group:restart(earlier_native, restarted),
    ?NEXT({'EXIT', Server, {host_down, shutdown}}),
    {ok, _} = erl_bridge_port_group:start_link(earlier_native, strict, [{kill_timeout, 100}]),
    ?assertMatch({error, {host_down, {wire_version, #{host := 1}}}}, Start(strict)).

a_server_of_the_first_version_says_why_it_cannot_move_and_goes_on() ->
    Earlier = earlier(probe, #{}),
    1 = call(Earlier, incr),
    TodaysNode = [Node || {node, _} = Node <- [subject:placement()]],
    [too_early(erl_bridge:move(Earlier, Placement)) || Placement <- [nif, port | TodaysNode]],
    too_early(erl_bridge:reload(earlier_native)),
    ?assertError({callback_failed, _, {error, notsup}}, sys:replace_state(Earlier, fun(Same) -> Same end)),
    ok = sys:suspend(Earlier),
    ?assertEqual(ok, sys:change_code(Earlier, earlier_native, 1, [])),
    ok = sys:resume(Earlier),
    ?assertEqual(2, call(Earlier, incr)).

a_node_of_the_first_version_says_why_it_takes_no_server_over() ->
    Today = today(probe, #{}),
    1 = call(Today, incr),
    Node = list_to_atom("earlier" ++ os:getpid() ++ "@127.0.0.1"),
    Program = filename:join(code:priv_dir(earlier), "earlier"),
    Args = ["-c", "\"$@\" </dev/null >&2 & read -r _; kill -9 $!", "sh", Program, "node", "--name", atom_to_list(Node), "--bind", "127.0.0.1"],
    open_port({spawn_executable, "/bin/sh"}, [{args, Args}, {env, [{"ERL_BRIDGE_COOKIE", atom_to_list(erlang:get_cookie())}]}]),
    too_early(erl_bridge:move(Today, {node, Node}, 30000)),
    ?assertEqual(2, call(Today, incr)).

%%% Helpers

too_early(Result) ->
    ?assertEqual({error, {wire_version, #{beam => 2, host => 1}}}, Result),
    ?assertNotEqual(nomatch, string:find(erl_bridge:format_error(Result), "speaks only version 1")).

logs(Server) ->
    Text = <<"said ", (integer_to_binary(erlang:unique_integer([positive])))/binary>>,
    ok = call(Server, {log, tracing, Text}),
    ?assertMatch({warning, _, #{pid := Server}}, logged:next(Text)).

today(Server, Arg) -> {ok, Pid} = subject:start_link(Server, Arg), Pid.

earlier(Server, Arg) -> {ok, Pid} = erl_bridge:start_link({earlier_native, Server}, Arg, [{placement, ?EARLIER}]), Pid.
