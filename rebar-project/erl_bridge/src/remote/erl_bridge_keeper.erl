%% @private
%% The parent, on this node, of a child whose Rust supervisor is on another.
%%
%% The supervisor spawns a keeper, links to it and calls it with the start function. The keeper
%% exits with its child's reason. When the supervisor signals it, or the connection is lost, it stops
%% the child as the supervisor would have.
-module(erl_bridge_keeper).

-export([spawn/2, init/3, start_child/1, start/3, stop/2]).

-type shutdown() :: brutal_kill | timeout().

%% The supervisor runs this by `erpc'. If that connection is lost, it never hears of the keeper, so
%% the keeper's link must be on the same one. It is, if afterwards the node is connected and the
%% monitor of `erpc' is still there: the VM lets a node up again only once it has removed those.
-spec spawn(Supervisor :: pid(), shutdown()) -> pid().
spawn(Supervisor, Shutdown) ->
    {ok, _} = application:ensure_all_started(erl_bridge),
    %% Not by proc_lib, which would report each crash of the child a second time.
    {Keeper, Monitor} = spawn_monitor(?MODULE, init, [Supervisor, Shutdown, self()]),
    receive
        {Keeper, linked} -> ok;
        {'DOWN', Monitor, process, Keeper, Reason} -> exit(Reason)
    end,
    Connected = lists:member(node(Supervisor), nodes([this, connected])),
    {monitored_by, Watchers} = process_info(self(), monitored_by),
    case Connected andalso lists:member(Supervisor, Watchers) of
        true -> ok;
        false -> exit(Keeper, kill)
    end,
    Keeper.

%% Runs a start function as `supervisor' does, with an exception as a result.
-spec start_child({module(), atom(), [term()]}) -> term().
start_child({Module, Function, Arguments}) ->
    try
        apply(Module, Function, Arguments)
    catch
        throw:Value -> Value;
        exit:Reason -> {'EXIT', Reason};
        error:Reason:Stack -> {'EXIT', {Reason, Stack}}
    end.

%% Every start function of a Rust supervisor's runs through here, in its proxy or in a keeper.
%% Elixir's dynamic supervisor makes other results of exceptions than OTP's supervisor does.
-spec start(otp | elixir, Id :: term(), {module(), atom(), [term()]}) -> term().
start(Manner, Id, {Module, Function, Arguments} = MFA) ->
    try apply(Module, Function, Arguments) of
        Result -> checked(Id, MFA, Result)
    catch
        throw:Value when Manner =:= otp -> checked(Id, MFA, Value);
        throw:Value:Stack -> raised(Manner, {{nocatch, Value}, Stack});
        exit:Reason -> raised(Manner, Reason);
        error:undef:Stack ->
            complain(Id, {undef, Stack}),
            raised(Manner, {undef, Stack});
        error:Reason:Stack -> raised(Manner, {Reason, Stack})
    end.

raised(otp, Reason) -> {'EXIT', Reason};
raised(elixir, Reason) -> {error, Reason}.

checked(_, _, {ok, Pid} = Result) when is_pid(Pid) -> Result;
checked(_, _, {ok, Pid, _} = Result) when is_pid(Pid) -> Result;
checked(_, _, {error, _} = Result) -> Result;
checked(_, _, ignore) -> ignore;
checked(Id, MFA, Result) ->
    complain(Id, {bad_start_result, MFA, Result}),
    Result.

complain(undefined, Reason) -> erl_bridge_errors:log("A child failed to start", Reason);
complain(Id, Reason) -> erl_bridge_errors:log(["Child ", erl_bridge_text:term(Id), " failed to start"], Reason).

-spec init(pid(), shutdown(), pid()) -> no_return().
init(Supervisor, Shutdown, Spawner) ->
    process_flag(trap_exit, true),
    link(Supervisor),
    %% The child's output must not depend on the connection to the Rust node.
    group_leader(local_group_leader(), self()),
    Spawner ! {self(), linked},
    receive
        {'EXIT', Supervisor, Reason} ->
            give_up(Reason);
        {'$gen_call', From, {start, MFA}} ->
            await_turn(Supervisor),
            Result = start_child(MFA),
            gen_server:reply(From, Result),
            case Result of
                {ok, Child} when is_pid(Child) -> keep(Supervisor, Child, Shutdown);
                {ok, Child, _} when is_pid(Child) -> keep(Supervisor, Child, Shutdown);
                _ -> exit(normal)
            end
    end.

local_group_leader() ->
    case whereis(user) of
        undefined -> element(2, process_info(whereis(erl_bridge_sup), group_leader));
        User -> User
    end.

await_turn(Supervisor) ->
    Ticket = erl_bridge_keepers:enter(node(Supervisor)),
    receive
        {'EXIT', Supervisor, Reason} -> give_up(Reason);
        {'DOWN', Ticket, process, _, Reason} -> exit(Reason);
        {Ticket, admitted} -> demonitor(Ticket, [flush])
    end.

%% The supervisor's call may come over the next connection, and must not pass for a failed start.
-spec give_up(term()) -> no_return().
give_up(noconnection) -> exit(noconnection);
give_up(_) -> exit(shutdown).

keep(Supervisor, Child, Shutdown) ->
    receive
        {'EXIT', Child, Reason} -> leave(Reason);
        {'EXIT', Supervisor, _} -> leave(stop(Child, Shutdown));
        _ -> keep(Supervisor, Child, Shutdown)
    end.

%% To the supervisor, `noconnection' means that this node is lost. A child that dies of a lost
%% connection of its own has crashed.
-spec leave(term()) -> no_return().
leave(noconnection) -> exit({noconnection, node()});
leave(Reason) -> exit(Reason).

-spec stop(pid(), shutdown()) -> Reason :: term().
stop(Child, Shutdown) ->
    Monitor = monitor(process, Child),
    {Signal, Patience} =
        case Shutdown of
            brutal_kill -> {kill, infinity};
            Time when Time < 1 bsl 32 -> {shutdown, Time};
            _ -> {shutdown, infinity}
        end,
    exit(Child, Signal),
    receive
        {'DOWN', Monitor, process, Child, Reason} -> Reason
    after Patience ->
        demonitor(Monitor, [flush]),
        stop(Child, brutal_kill)
    end.
