%% @doc Runs an exported Rust function as a process, in the manner of Elixir's `Task'.
%%
%% ```
%% Task = erl_bridge_task:async({shop_native, add}, [1, 2], [{placement, port}]),
%% 3 = erl_bridge_task:await(Task).
%% '''
%%
%% The function's arity is the length of the argument list. When the process is ended, the Rust
%% future is dropped. A task fails with any reason that the function chooses, or with one of
%% `{{panic, _}, _}', `{rust_error, _}', `{bad_message, _}', `{unknown_task, _}' and `{host_down, _}'.
%%
%% An owner that does not await, such as a `gen_server', gets `{Ref, Result}' and then
%% `{'DOWN', Ref, process, Pid, normal}'; or, if the task fails, only the `DOWN'.
-module(erl_bridge_task).

-export([async/3, async_nolink/3, await/1, await/2, await_many/1, await_many/2]).
-export([yield/1, yield/2, shutdown/1, shutdown/2, async_stream/3]).
-export([start/3, start_link/3, child_spec/3]).
-export_type([name/0, task/0, option/0, stream_option/0, outcome/0]).

-define(TIMEOUT, 5000).

-type name() :: {Library :: module(), Function :: atom()}.

-type task() :: #{pid := pid(), ref := reference(), owner := pid(), _ => _}.

-type option() :: {placement, erl_bridge:placement()} | {host_timeout, timeout()}.
%% As for {@link erl_bridge}. A task has no callbacks to run `inline', so that means `nif'.

-type stream_option() ::
    {args, [term()]}
    | {max_concurrency, pos_integer()}
    | {timeout, timeout()}
    | {on_timeout, exit | kill_task}
    | {ordered, boolean()}.

-type outcome() :: {ok, Result :: term()} | {exit, Reason :: term()}.

%% @doc Starts a task that is linked to the caller, who becomes its owner.
%%
%% It waits for nothing: an unknown function or a host that is down is the task's exit reason.
%% A wrong option raises `{bad_option, Option}' or `{unknown_option, _}'.
-spec async(name(), Args :: [term()], [option()]) -> task().
async(Name, Args, Options) -> erl_bridge_job:async(job(Name, Args, Options), link).

%% @doc Like {@link async/3}, but the task's crash is no exit signal to the owner.
%%
%% The task still ends when its owner does. To let it outlive the owner, use
%% {@link erl_bridge_task_supervisor:async_nolink/4}.
-spec async_nolink(name(), Args :: [term()], [option()]) -> task().
async_nolink(Name, Args, Options) -> erl_bridge_job:async(job(Name, Args, Options), watch).

job({_, _} = Name, Args, Options) -> erl_bridge_job:new(Name, Args, erl_bridge_job:options(Options, [])).

%% @equiv await(Task, 5000)
-spec await(task()) -> term().
await(Task) -> await(Task, ?TIMEOUT).

%% @doc Returns the task's result, or exits with `{Reason, {erl_bridge_task, await, [Task, Timeout]}}'.
%%
%% After a timeout the task runs on, and its result is discarded. Only the owner can wait for a
%% task; anyone else gets the error `not_owner'.
-spec await(task(), timeout()) -> term().
await(Task, Timeout) ->
    case yield(Task, Timeout) of
        {ok, Result} ->
            Result;
        {exit, Reason} ->
            exit({Reason, {?MODULE, await, [Task, Timeout]}});
        timeout ->
            erl_bridge_job:forget([Task]),
            exit({timeout, {?MODULE, await, [Task, Timeout]}})
    end.

%% @equiv await_many(Tasks, 5000)
-spec await_many([task()]) -> [term()].
await_many(Tasks) -> await_many(Tasks, ?TIMEOUT).

%% @doc Returns the results in the order of the tasks.
%%
%% The first failure, or the end of `Timeout' for them all, makes it exit as {@link await/2} does.
%% The other tasks run on, and their results are discarded.
-spec await_many([task()], timeout()) -> [term()].
await_many(Tasks, Timeout) ->
    Running = maps:from_list([{owned(Task), Task} || Task <- Tasks]),
    case collect(Running, #{}, erl_bridge_transport:deadline(Timeout)) of
        {ok, Results} ->
            [map_get(Ref, Results) || #{ref := Ref} <- Tasks];
        {exit, Reason} ->
            erl_bridge_job:forget(Tasks),
            exit({Reason, {?MODULE, await_many, [Tasks, Timeout]}})
    end.

collect(Running, Results, _Deadline) when map_size(Running) =:= 0 ->
    {ok, Results};
collect(Running, Results, Deadline) ->
    case erl_bridge_job:next(Running, erl_bridge_transport:left(Deadline)) of
        {Ref, {ok, Result}} -> collect(maps:remove(Ref, Running), Results#{Ref => Result}, Deadline);
        {_, Failure} -> Failure;
        timeout -> {exit, timeout}
    end.

%% @equiv yield(Task, 5000)
-spec yield(task()) -> outcome() | timeout.
yield(Task) -> yield(Task, ?TIMEOUT).

%% @doc Waits for the task and never exits. After `timeout', it can be waited for again or shut down.
-spec yield(task(), timeout()) -> outcome() | timeout.
yield(Task, Timeout) -> erl_bridge_job:await(owned(Task), Timeout).

owned(#{owner := Owner, ref := Ref}) when Owner =:= self() -> Ref;
owned(#{owner := _} = Task) -> error(not_owner, [Task]).

%% @equiv shutdown(Task, 5000)
-spec shutdown(task()) -> ok | outcome().
shutdown(Task) -> shutdown(Task, ?TIMEOUT).

%% @doc Unlinks the task, stops it as a supervisor would, and waits for its end.
%%
%% Returns `ok' if it stopped as asked, and else its result or its failure.
-spec shutdown(task(), brutal_kill | timeout()) -> ok | outcome().
shutdown(#{pid := Pid} = Task, How) ->
    _ = owned(Task),
    erl_bridge_job:untie(Pid),
    Reason = erl_bridge_keeper:stop(Pid, How),
    %% If the task had ended, the first monitor knows why.
    Outcome = yield(Task, 0),
    erl_bridge_job:forget([Task]),
    case {How, if Outcome =:= timeout -> {exit, erl_bridge_job:reason(Pid, Reason)}; true -> Outcome end} of
        {brutal_kill, {exit, killed}} -> ok;
        {_, {exit, shutdown}} -> ok;
        {_, Other} -> Other
    end.

%% @doc Runs the function once for each item, a bounded number at a time, and returns the outcomes.
%%
%% The item is the first argument, and `args' are the rest. The tasks are linked to the caller, so
%% only one that traps exits sees `{exit, Reason}' for a crash. `max_concurrency' is by default the
%% number of schedulers. With `{ordered, false}', outcomes are in the order they came.
%%
%% Each task has `timeout' from its own start, 5000 by default. With `{on_timeout, kill_task}' it is
%% then killed, and its outcome is `{exit, timeout}'. By default all are, and the caller exits with
%% `{timeout, {erl_bridge_task, async_stream, [Name, Timeout]}}'.
-spec async_stream(name(), Items :: [term()], [option() | stream_option()]) -> [outcome()].
async_stream({_, _} = Name, Items, Options) when is_list(Items) ->
    Defaults = #{
        args => [],
        max_concurrency => erlang:system_info(schedulers_online),
        timeout => ?TIMEOUT,
        on_timeout => exit,
        ordered => true
    },
    Given = proplists:to_map(erl_bridge_job:options(Options, maps:keys(Defaults))),
    Settings = maps:merge(Defaults#{name => Name, options => Options}, Given),
    Came = lists:reverse(stream(lists:enumerate(Items), #{}, gb_trees:empty(), [], Settings)),
    case Settings of
        #{ordered := true} -> [Outcome || {_, Outcome} <- lists:keysort(1, Came)];
        #{ordered := false} -> [Outcome || {_, Outcome} <- Came]
    end.

%% `Running' has each task's index by its reference, and `Queue' its deadline by that index.
stream([], Running, _Queue, Came, _Settings) when map_size(Running) =:= 0 ->
    Came;
stream([{Index, Item} | Items], Running, Queue, Came, #{max_concurrency := Max} = Settings) when
    map_size(Running) < Max
->
    #{name := Name, args := Args, options := Options, timeout := Timeout} = Settings,
    #{ref := Ref} = Task = erl_bridge_job:async(erl_bridge_job:new(Name, [Item | Args], Options), link),
    Entry = {Task, erl_bridge_transport:deadline(Timeout)},
    stream(Items, Running#{Ref => Index}, gb_trees:insert(Index, Entry, Queue), Came, Settings);
stream(Items, Running, Queue, Came, Settings) ->
    {_, {Oldest, Deadline}} = gb_trees:smallest(Queue),
    Left = erl_bridge_transport:left(Deadline),
    %% A steady flow of other results must not keep an overdue task alive.
    Awaited = if Left =:= 0 -> maps:with([map_get(ref, Oldest)], Running); true -> Running end,
    {Ref, Outcome} =
        case {erl_bridge_job:next(Awaited, Left), Settings} of
            {timeout, #{on_timeout := kill_task}} ->
                erl_bridge_job:kill([Oldest]),
                {map_get(ref, Oldest), {exit, timeout}};
            {timeout, #{name := Name, timeout := Timeout}} ->
                erl_bridge_job:kill([Task || {Task, _} <- gb_trees:values(Queue)]),
                exit({timeout, {?MODULE, async_stream, [Name, Timeout]}});
            {Ended, _} ->
                Ended
        end,
    {Index, Rest} = maps:take(Ref, Running),
    stream(Items, Rest, gb_trees:delete(Index, Queue), [{Index, Outcome} | Came], Settings).

%% @doc Starts a task whose result nobody waits for, and returns once its function has been found.
%%
%% The options and the errors are those of {@link erl_bridge:start_link/3}, with `{unknown_task, _}'.
-spec start_link(name(), Args :: [term()], [erl_bridge:option()]) -> erl_bridge:start_result().
start_link(Name, Args, Options) -> start(Name, Args, Options, true).

%% @doc Like {@link start_link/3}, without the link.
-spec start(name(), Args :: [term()], [erl_bridge:option()]) -> erl_bridge:start_result().
start(Name, Args, Options) -> start(Name, Args, Options, false).

start({Library, Name}, Args, Options, Link) when is_atom(Library), is_atom(Name), length(Args) >= 0 ->
    erl_bridge_start:start(Library, {task, Name, #{args => Args, ack => true}}, Options, Link).

%% @doc A child spec that starts the task, as {@link erl_bridge:child_spec/3} does for a server.
%% It is `temporary' unless `restart' is given.
-spec child_spec(name(), Args :: [term()], [erl_bridge:option() | erl_bridge:spec_option()]) ->
    erl_bridge:child_spec().
child_spec(Name, Args, Options) ->
    #{start := {_, _, StartArgs}} = Spec = erl_bridge:child_spec(Name, Args, Options),
    maps:merge(#{restart => temporary}, Spec#{start := {?MODULE, start_link, StartArgs}}).
