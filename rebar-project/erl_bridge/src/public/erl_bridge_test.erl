%% @doc Helps to test a supervision tree, in EUnit or Common Test.
%%
%% ```
%% New = erl_bridge_test:kill_child(shop_sup, counter),
%% ?assertEqual(0, gen_server:call(New, get)).
%% '''
%%
%% It works on any supervisor: OTP's, Elixir's or one in Rust.
-module(erl_bridge_test).

-export([kill_child/2, kill_child/3]).
-export_type([option/0]).

-type option() :: {timeout, timeout()} | {with, fun((pid()) -> term())}.
%% `timeout' is 5000 by default. `with' ends the child in some other way than `exit(Pid, kill)',
%% such as by a call that makes it panic; an exit of that function is caught.

%% @equiv kill_child(Supervisor, Child, [])
-spec kill_child(gen_server:server_ref(), IdOrPid :: term()) -> pid().
kill_child(Supervisor, Child) -> kill_child(Supervisor, Child, []).

%% @doc Kills a child, given by its id or its pid, and returns the one that replaces it.
%%
%% By then the siblings that the strategy restarts with it run again too. Where children have no
%% ids, the replacement is the one that was not there before, so start no other meanwhile.
%%
%% Raises `{no_such_child, Child}', or `{not_replaced, Child, Why}', where `Why' is `not_restarted',
%% `timeout' or `{supervisor_down, Reason}'.
-spec kill_child(gen_server:server_ref(), IdOrPid :: term(), [option()]) -> pid().
kill_child(Supervisor, Child, Options) ->
    Defaults = #{timeout => 5000, with => fun(Pid) -> exit(Pid, kill) end},
    #{timeout := Timeout, with := Kill} = lists:foldl(fun option/2, Defaults, Options),
    Deadline = erl_bridge_transport:deadline(Timeout),
    Before = children(Supervisor, Deadline),
    case [Found || {Id, Pid} = Found <- Before, is_pid(Pid), Id =:= Child orelse Pid =:= Child] of
        [{Id, Pid} | _] ->
            Monitor = monitor(process, Pid),
            _ = try Kill(Pid) catch exit:_ -> ok end,
            try
                await_down(Monitor, Deadline),
                replacement(Supervisor, Id, Pid, Before, Deadline)
            catch
                throw:Why -> error({not_replaced, Child, Why});
                exit:{timeout, _} -> error({not_replaced, Child, timeout});
                exit:{Reason, _} -> error({not_replaced, Child, {supervisor_down, Reason}})
            end;
        [] ->
            error({no_such_child, Child})
    end.

option({Key, Value}, Options) when is_map_key(Key, Options) -> Options#{Key := Value};
option(Option, _) -> error({bad_option, Option}).

await_down(Monitor, Deadline) ->
    receive
        {'DOWN', Monitor, process, _, _} -> ok
    after erl_bridge_transport:left(Deadline) ->
        demonitor(Monitor, [flush]),
        throw(timeout)
    end.

%% A supervisor answers no call in the middle of a restart, so the first answer without the old pid
%% nearly always has the new one. It tells nobody when a backoff ends, and is then asked again.
replacement(Supervisor, Id, Old, Before, Deadline) ->
    Now = children(Supervisor, Deadline),
    Changed = [State || {Other, State} <- Now -- Before, Other =:= Id],
    Unread = lists:keymember(Old, 2, Now),
    Delayed = lists:member({Id, restarting}, Now),
    case {lists:filter(fun is_pid/1, Changed), erl_bridge_transport:left(Deadline)} of
        {[New | _], _} when not Unread -> New;
        _ when not Unread, not Delayed -> throw(not_restarted);
        {_, 0} -> throw(timeout);
        _ when Unread -> replacement(Supervisor, Id, Old, Before, Deadline);
        _ ->
            timer:sleep(1),
            replacement(Supervisor, Id, Old, Before, Deadline)
    end.

children(Supervisor, Deadline) ->
    [{Id, State} || {Id, State, _, _} <- gen_server:call(Supervisor, which_children, erl_bridge_transport:left(Deadline))].
