%% @private
%% The process behind a task. It runs a BEAM function or a batch itself, and for a Rust function it
%% becomes the proxy.
%%
%% Its reply goes to an alias that is also the owner's monitor of it, and so cannot be made before
%% the process is. An awaited task therefore starts idle, and is then sent the alias and its job.
%%
%% These are plain spawns: `proc_lib' would report a Rust task's crash a second time.
-module(erl_bridge_job).

-export([new/3, batch/2, options/2, async/2, async/4, start_child/3]).
-export([run/1, await/2, next/2, reason/2, untie/1, forget/1, kill/1]).
-export([start_link/3, idle/2, detached/2, run_for/2]).
-export_type([job/0]).

-opaque job() ::
    {rust, module(), atom(), [term()], Options :: [term()]}
    | {apply, module(), atom(), [term()]}
    | {batch, [job()]}.

-type task() :: #{pid := pid(), ref := reference(), owner := pid(), _ => _}.

-type outcome() :: {ok, Result :: term()} | {exit, Reason :: term()}.

-type tie() :: link | watch | none.
%% With `watch', the owner's end is the task's, but not the other way round.

-define(HOST_OPTIONS, [placement, host_timeout]).

%% How long a task waits for its job from another node, whose call may have failed with the connection.
-define(REMOTE_PATIENCE, 5000).

%%% In the caller

-spec new({module(), atom()} | function(), [term()], [term()]) -> job().
new({Library, Name}, Args, Options) when is_atom(Library), is_atom(Name), length(Args) >= 0 ->
    {rust, Library, Name, Args, [Option || {Key, _} = Option <- Options, lists:member(Key, ?HOST_OPTIONS)]};
new(Fun, Args, _Options) when is_function(Fun, length(Args)) ->
    {apply, erlang, apply, [Fun, Args]};
new(Task, Args, _Options) ->
    error({bad_job, {Task, Args}}).

-spec batch(Jobs :: [term()], [term()]) -> job().
batch(Jobs, Options) -> {batch, [member(Job, Options) || Job <- Jobs]}.

member({{_, _} = Task, Args}, Options) -> new(Task, Args, Options);
member({{_, _} = Task, Args, Own}, Options) when is_list(Own) -> new(Task, Args, options(Own, []) ++ Options);
member({Module, Name, Args}, _) when is_atom(Module), is_atom(Name), length(Args) >= 0 -> {apply, Module, Name, Args};
member(Fun, Options) when is_function(Fun, 0) -> new(Fun, [], Options);
member(Other, _) -> error({bad_job, Other}).

%% Returns the options, or raises for one that is wrong. Those about the host need not be in `Keys'.
-spec options([Option], Keys :: [atom()]) -> [Option].
options(Options, Keys) ->
    lists:foreach(fun(Option) -> check(Option, ?HOST_OPTIONS ++ Keys) end, Options),
    Options.

check({Key, Value} = Option, Known) ->
    case {lists:member(Key, Known), is_value(Key, Value)} of
        {false, _} -> error({unknown_option, #{name => Key, known => Known}});
        {true, false} -> error({bad_option, Option});
        {true, true} -> ok
    end;
check(Other, _Known) ->
    error({bad_option, Other}).

is_value(restart, Restart) -> lists:member(Restart, [permanent, transient, temporary]);
is_value(shutdown, Shutdown) -> Shutdown =:= brutal_kill orelse is_value(timeout, Shutdown);
is_value(max_concurrency, Count) -> is_integer(Count) andalso Count > 0;
is_value(on_timeout, Action) -> Action =:= exit orelse Action =:= kill_task;
is_value(ordered, Ordered) -> is_boolean(Ordered);
is_value(args, Args) -> is_list(Args);
is_value(Key, Value) -> erl_bridge_options:is_valid({Key, Value}).

-spec async(job(), link | watch) -> task().
async(Job, link) -> task(spawn_link(?MODULE, idle, [self(), callers()]), Job, link);
async(Job, watch) -> task(spawn(?MODULE, idle, [self(), callers()]), Job, watch).

-spec async(gen_server:server_ref(), job(), link | none, [term()]) -> task().
async(Supervisor, Job, Tie, Options) ->
    case [Option || {restart, Restart} = Option <- Options, Restart =/= temporary] of
        [] -> ok;
        [Wrong | _] -> error({bad_option, Wrong})
    end,
    case start_task(Supervisor, idle, [self(), callers()], [{restart, temporary} | Options]) of
        {ok, Pid} when Tie =:= link ->
            link(Pid),
            task(Pid, Job, Tie);
        {ok, Pid} ->
            task(Pid, Job, Tie);
        {error, Reason} ->
            error(Reason)
    end.

task(Pid, Job, Tie) -> hand_over(Pid, monitor(process, Pid, [{alias, demonitor}]), Job, Tie).

hand_over(Pid, Ref, Job, Tie) ->
    Pid ! {?MODULE, Ref, Job, Tie},
    #{pid => Pid, ref => Ref, owner => self()}.

-spec start_child(gen_server:server_ref(), job(), [term()]) -> {ok, pid()} | {error, term()}.
start_child(Supervisor, Job, Options) -> start_task(Supervisor, detached, [Job, callers()], Options).

%% In the words of Elixir's `Task.Supervisor', so that either kind of supervisor takes it.
start_task(Supervisor, Function, Args, Options) ->
    Task = [{node(), self(), self()}, callers(), {?MODULE, Function, Args}],
    [Restart, Shutdown] = [proplists:get_value(Key, Options, nil) || Key <- [restart, shutdown]],
    case gen_server:call(Supervisor, {start_task, Task, Restart, Shutdown}, infinity) of
        {restart, Default} -> start_task(Supervisor, Function, Args, [{restart, Default} | Options]);
        Result -> Result
    end.

%% Elixir's test sandboxes and mocks follow this chain.
callers() -> chain('$callers').

%% The caller, and then the processes that its dictionary lists under this key.
chain(Key) ->
    case get(Key) of
        Earlier when is_list(Earlier) -> [self() | Earlier];
        _ -> [self()]
    end.

%% Starts a linked task and waits for it.
%%
%% The compiler sees this monitor reach the receive in `await/2', which therefore passes over no message
%% that is older. It does not tell the callers of `hand_over/4' apart, so the monitor in `task/3' has that
%% gain too, as long as that call is its last. A test holds this.
-spec run(job()) -> outcome() | timeout.
run(Job) ->
    Pid = spawn_link(?MODULE, idle, [self(), callers()]),
    Ref = monitor(process, Pid, [{alias, demonitor}]),
    _ = hand_over(Pid, Ref, Job, link),
    await(Ref, infinity).

%% The outcome of the task with this reference.
-spec await(reference(), timeout()) -> outcome() | timeout.
await(Ref, Timeout) ->
    receive
        {Ref, Result} -> succeeded(Ref, Result);
        {'DOWN', Ref, process, Pid, Reason} -> failed(Pid, Reason)
    after Timeout -> timeout
    end.

%% The outcome of the first to end among the tasks with these references.
-spec next(#{reference() => term()}, timeout()) -> {reference(), outcome()} | timeout.
next(Running, Timeout) ->
    receive
        {Ref, Result} when is_map_key(Ref, Running) -> {Ref, succeeded(Ref, Result)};
        {'DOWN', Ref, process, Pid, Reason} when is_map_key(Ref, Running) -> {Ref, failed(Pid, Reason)}
    after Timeout -> timeout
    end.

succeeded(Ref, Result) ->
    demonitor(Ref, [flush]),
    {ok, Result}.

failed(Pid, Reason) ->
    untie(Pid),
    {exit, reason(Pid, Reason)}.

%% A task's exit reason as its owner is given it.
-spec reason(pid(), term()) -> term().
reason(Pid, noconnection) when node(Pid) =/= node() -> {nodedown, node(Pid)};
reason(_Pid, Reason) -> Reason.

%% Unlinks a task, and leaves no `EXIT' of it behind.
-spec untie(pid()) -> ok.
untie(Pid) ->
    unlink(Pid),
    receive
        {'EXIT', Pid, _} -> ok
    after 0 -> ok
    end.

%% Lets the tasks run on, and leaves no reply or `DOWN' of theirs behind.
-spec forget([task()]) -> ok.
forget(Tasks) -> sweep(#{}, maps:from_list([{Ref, demonitor(Ref)} || #{ref := Ref} <- Tasks]), 0).

%% The tasks are still monitored. Returns when they have ended, and leaves no message of theirs behind.
-spec kill([task()]) -> ok.
kill(Tasks) ->
    Doomed = maps:from_list([{Pid, Ref} || #{pid := Pid, ref := Ref} <- Tasks]),
    maps:foreach(fun(Pid, _) -> unlink(Pid), exit(Pid, kill) end, Doomed),
    Refs = maps:from_keys(maps:values(Doomed), []),
    sweep(Doomed, Refs, map_size(Refs)).

%% One pass over the mailbox, which waits for `Left' downs. A reply and an `EXIT' both come before their `DOWN'.
sweep(Pids, Refs, Left) ->
    Patience = if Left =< 0 -> 0; true -> infinity end,
    receive
        {'DOWN', Ref, process, _, _} when is_map_key(Ref, Refs) -> sweep(Pids, Refs, Left - 1);
        {Ref, _} when is_map_key(Ref, Refs) -> sweep(Pids, Refs, Left);
        {'EXIT', Pid, _} when is_map_key(Pid, Pids) -> sweep(Pids, Refs, Left)
    after Patience -> ok
    end.

%%% In the supervisor

-spec start_link(Owner :: term(), Callers :: [pid()], {?MODULE, atom(), [term()]}) -> {ok, pid()}.
start_link(_Owner, _Callers, {?MODULE, Function, Args}) ->
    Ancestors = chain('$ancestors'),
    {ok, spawn_link(fun() -> put('$ancestors', Ancestors), apply(?MODULE, Function, Args) end)}.

%%% In the task

-spec idle(Owner :: pid(), Callers :: [pid()]) -> term().
idle(Owner, Callers) ->
    put('$callers', Callers),
    Monitor = monitor(process, Owner),
    Patience = if node(Owner) =:= node() -> infinity; true -> ?REMOTE_PATIENCE end,
    receive
        {?MODULE, Ref, Job, Tie} ->
            demonitor(Monitor, [flush]),
            answer(Job, Owner, Ref, Tie);
        {'DOWN', Monitor, process, Owner, Reason} ->
            exit({shutdown, Reason})
    after Patience -> exit(timeout)
    end.

%% As its own starter, the task has no predecessor to wait for.
-spec answer(job(), pid(), reference(), tie()) -> term().
answer({rust, Library, Name, Args, Options}, Owner, Ref, Tie) ->
    Order =
        case Tie of
            watch -> #{args => Args, reply => {Owner, Ref}, watch => Owner};
            _ -> #{args => Args, reply => {Owner, Ref}}
        end,
    erl_bridge_start:enter(Library, {task, Name, Order}, Options, self());
answer(Job, Owner, Ref, _Tie) ->
    Result = compute(Job),
    %% An owner that traps exits has no use for an `{'EXIT', _, normal}'.
    unlink(Owner),
    Ref ! {Ref, Result}.

-spec detached(job(), Callers :: [pid()]) -> term().
detached({rust, Library, Name, Args, Options}, Callers) ->
    put('$callers', Callers),
    %% A restarted task waits until the one before it has been dropped.
    Supervisor = first_pid(get('$ancestors')),
    erl_bridge_start:enter(Library, {task, Name, #{args => Args}}, Options, Supervisor);
detached(Job, Callers) ->
    put('$callers', Callers),
    compute(Job).

first_pid([]) ->
    self();
first_pid([Pid | _]) when is_pid(Pid) ->
    Pid;
first_pid([Name | Others]) ->
    case erl_bridge_names:holder({local, Name}) of
        undefined -> first_pid(Others);
        Pid -> Pid
    end.

compute({apply, Module, Name, Args}) ->
    put('$initial_call', {Module, Name, length(Args)}),
    apply(Module, Name, Args);
compute({batch, Jobs}) ->
    put('$initial_call', {erl_bridge_batch, batch, 1}),
    gather(Jobs, none).

%% Runs a BEAM function for a Rust task, and kills it if that task ends first.
-spec run_for(Task :: pid(), {module(), atom(), [term()]}) -> term().
run_for(Task, {Module, Name, Args}) ->
    hd(gather([{apply, Module, Name, Args}], monitor(process, Task))).

%% Exits are trapped so that the jobs are killed first, also those that trap exits themselves.
gather(Jobs, Monitor) ->
    process_flag(trap_exit, true),
    Tasks = [async(Job, link) || Job <- Jobs],
    Results = gather(maps:from_list([{Ref, Task} || #{ref := Ref} = Task <- Tasks]), #{}, Monitor),
    [map_get(Ref, Results) || #{ref := Ref} <- Tasks].

gather(Running, Results, _Monitor) when map_size(Running) =:= 0 ->
    Results;
gather(Running, Results, Monitor) ->
    receive
        {Ref, Result} when is_map_key(Ref, Running) ->
            gather(maps:remove(Ref, Running), Results#{Ref => Result}, Monitor);
        {'DOWN', Ref, process, _, Reason} when is_map_key(Ref, Running) ->
            abort(maps:remove(Ref, Running), Reason);
        {'DOWN', Monitor, process, _, _} ->
            abort(Running, shutdown);
        {'EXIT', _, Reason} when Reason =/= normal ->
            abort(Running, Reason);
        _ ->
            gather(Running, Results, Monitor)
    end.

-spec abort(#{reference() => task()}, term()) -> no_return().
abort(Running, Reason) ->
    kill(maps:values(Running)),
    exit(Reason).
