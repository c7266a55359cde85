%% @doc A supervisor of tasks that runs in Rust: Elixir's `Task.Supervisor', for Erlang.
%%
%% ```
%% {ok, Supervisor} = erl_bridge_task_supervisor:start_link(shop_native, [{max_children, 100}]),
%% Task = erl_bridge_task_supervisor:async_nolink(Supervisor, {shop_native, add}, [1, 2], []),
%% {ok, 3} = erl_bridge_task:yield(Task).
%% '''
%%
%% A task is an exported Rust function or a fun. A Rust task runs where its own `placement' says,
%% which is `nif' by default. {@link erl_bridge_task} waits for tasks and shuts them down.
-module(erl_bridge_task_supervisor).

-export([start_link/2, child_spec/2, async/4, async_nolink/4, start_child/4, children/1, terminate_child/2]).
-export_type([supervisor/0, option/0, task_option/0]).

-type supervisor() :: gen_server:server_ref().

-type child_option() :: {restart, permanent | transient | temporary} | {shutdown, brutal_kill | timeout()}.

-type option() ::
    {max_children, non_neg_integer() | infinity}
    | {max_restarts, non_neg_integer()}
    | {max_seconds, pos_integer()}
    | {backoff, erl_bridge:backoff()}
    | {strategy, atom()}
    | child_option()
    | erl_bridge:option().
%% `restart' and `shutdown' are the defaults for its tasks: `temporary' and 5000 unless given. As in
%% Elixir, `strategy' changes nothing: each task is restarted alone.

-type task_option() :: child_option() | erl_bridge_task:option().

-type task() :: erl_bridge_task:name() | function().

%% @doc Starts a supervisor that is linked to the caller and has no tasks. Any library module will do,
%% since every crate has this supervisor. A key that is not known gives `{error, {unknown_option, _}}'.
-spec start_link(Library :: module(), [option()]) -> erl_bridge:start_result().
start_link(Library, Options) ->
    Own = [max_children, max_restarts, max_seconds, backoff, restart, shutdown, strategy],
    erl_bridge_dynamic_supervisor:start_link({Library, task_supervisor}, Own, proplists:delete(strategy, Options)).

%% @doc A child spec that starts the supervisor under another. Its id is `id' if given, else its name
%% if it has one, and else `task_supervisor'.
-spec child_spec(Library :: module(), [option() | {id, term()}]) -> supervisor:child_spec().
child_spec(Library, Options) ->
    ForId =
        case [Option || {Key, _} = Option <- Options, Key =:= id orelse Key =:= name] of
            [] -> [{id, task_supervisor}];
            Given -> Given
        end,
    Spec = erl_bridge_dynamic_supervisor:child_spec(Library, ForId),
    Spec#{start := {?MODULE, start_link, [Library, proplists:delete(id, Options)]}}.

%% @doc Starts a task that is linked to the caller too, who becomes its owner.
%%
%% The task is `temporary', whatever the supervisor's default; any other `restart' option raises
%% `{bad_option, Option}'. A full supervisor raises `max_children'.
-spec async(supervisor(), task(), Args :: [term()], [task_option()]) -> erl_bridge_task:task().
async(Supervisor, Task, Args, Options) -> erl_bridge_job:async(Supervisor, job(Task, Args, Options), link, Options).

%% @doc Like {@link async/4}, with no tie to the owner: either outlives a crash of the other.
-spec async_nolink(supervisor(), task(), Args :: [term()], [task_option()]) -> erl_bridge_task:task().
async_nolink(Supervisor, Task, Args, Options) ->
    erl_bridge_job:async(Supervisor, job(Task, Args, Options), none, Options).

%% @doc Starts a task whose result nobody waits for.
-spec start_child(supervisor(), task(), Args :: [term()], [task_option()]) -> {ok, pid()} | {error, term()}.
start_child(Supervisor, Task, Args, Options) ->
    erl_bridge_job:start_child(Supervisor, job(Task, Args, Options), Options).

job(Task, Args, Options) -> erl_bridge_job:new(Task, Args, erl_bridge_job:options(Options, [restart, shutdown])).

%% @doc The tasks that are running.
-spec children(supervisor()) -> [pid()].
children(Supervisor) ->
    [Pid || {_, Pid, _, _} <- erl_bridge_dynamic_supervisor:which_children(Supervisor), is_pid(Pid)].

%% @doc Stops a task, and waits for its end.
-spec terminate_child(supervisor(), pid()) -> ok | {error, not_found}.
terminate_child(Supervisor, Pid) -> erl_bridge_dynamic_supervisor:terminate_child(Supervisor, Pid).
