%% A callback behaves the same wherever, and whenever, it runs.
-module(running_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_timeout_fires_around_a_loop_that_never_waits() ->
    ?assertEqual(timed_out, call(start(runner, undefined), drain)),
    ?assertEqual(timed_out, call(busy(start(runner, undefined)), drain)).

a_run_of_short_calls_does_not_change_where_a_callback_runs() ->
    Runner = start(runner, undefined),
    Threads = lists:usort([call(Runner, thread) || _ <- lists:seq(1, 300)]),
    case subject:placement() of
        %% A scheduler that the system puts aside three times moves the server to the workers.
        inline -> ?assertEqual([], Threads -- [nil, <<"erl-bridge">>]);
        _ -> ?assertEqual([<<"erl-bridge">>], Threads)
    end.

a_state_and_buffers_of_a_mebibyte_fit() ->
    Large = start(large, ok),
    ?assertEqual(lists:duplicate(5, 1 bsl 20), tuple_to_list(call(Large, ok))),
    ok = gen_server:stop(Large).

a_restart_waits_for_the_blocking_jobs_of_streams_and_tasks() ->
    Name = integer_to_binary(erlang:unique_integer()),
    Spec = #{id => store, start => {subject, start_link, [store, Name]}},
    {ok, Supervisor} = subject:start_link(beam, supervisor, {#{intensity => 3}, [Spec]}, []),
    Store = fun() -> element(2, hd(supervisor:which_children(Supervisor))) end,
    [begin
         Old = Store(),
         ok = call(Old, Scan),
         exit(Old, kill),
         eventually(fun() -> Store() =/= Old end),
         ?assert(is_pid(Store()), Scan)
     end || Scan <- [stream, task, task_nolink]].

a_command_gives_its_status_and_takes_signals() ->
    Runner = start(runner, undefined),
    [begin
         ?assertEqual({ok, {3, nil}}, call(Runner, {Kind, <<"exit 3">>})),
         ?assertEqual({ok, {nil, 15}}, call(Runner, {Kind, <<"kill -s TERM $$; sleep 3">>}))
     end || Kind <- [tokio_command, command]].

busy(Runner) ->
    [call(Runner, thread) || _ <- lists:seq(1, 300)],
    Runner.

start(Server, Arg) ->
    {ok, Pid} = subject:start_link(Server, Arg),
    Pid.
