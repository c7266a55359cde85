%% @doc Runs Rust tasks and BEAM functions side by side, as one child of a task supervisor.
%%
%% ```
%% Jobs = [{{shop_native, add}, [1, 2]}, fun() -> 4 end, {lists, sum, [[2, 3]]}],
%% [3, 4, 5] = erl_bridge_task:await(erl_bridge_batch:async(Supervisor, Jobs, [])).
%% '''
%%
%% A batch is a task, with one pid and one reference, whose result is the list of its jobs' results
%% in order. Each job has a process of its own. When one fails or the batch is shut down, the batch
%% kills the rest, waits for their end and exits with that reason.
%%
%% The options are those of {@link erl_bridge_task_supervisor:async/4}. `placement' and
%% `host_timeout' hold for each Rust task that has none of its own. A job of no known form raises
%% `{bad_job, Job}', and nothing is started.
-module(erl_bridge_batch).

-export([async/3, async_nolink/3, start_child/3, children/1, terminate_child/2]).
-export_type([job/0]).

-type job() ::
    {erl_bridge_task:name(), Args :: [term()]}
    | {erl_bridge_task:name(), Args :: [term()], [erl_bridge_task:option()]}
    | fun(() -> term())
    | {module(), atom(), Args :: [term()]}.

-type supervisor() :: erl_bridge_task_supervisor:supervisor().
-type options() :: [erl_bridge_task_supervisor:task_option()].

%% @doc Starts a batch that is linked to the caller too, who becomes its owner.
-spec async(supervisor(), [job()], options()) -> erl_bridge_task:task().
async(Supervisor, Jobs, Options) -> erl_bridge_job:async(Supervisor, batch(Jobs, Options), link, Options).

%% @doc Like {@link async/3}, with no tie to the owner.
-spec async_nolink(supervisor(), [job()], options()) -> erl_bridge_task:task().
async_nolink(Supervisor, Jobs, Options) -> erl_bridge_job:async(Supervisor, batch(Jobs, Options), none, Options).

%% @doc Starts a batch whose results nobody waits for. A restart runs every job again.
-spec start_child(supervisor(), [job()], options()) -> {ok, pid()} | {error, term()}.
start_child(Supervisor, Jobs, Options) -> erl_bridge_job:start_child(Supervisor, batch(Jobs, Options), Options).

batch(Jobs, Options) -> erl_bridge_job:batch(Jobs, erl_bridge_job:options(Options, [restart, shutdown])).

%% @doc The supervisor's children: one pid for each batch, and for each other task.
-spec children(supervisor()) -> [pid()].
children(Supervisor) -> erl_bridge_task_supervisor:children(Supervisor).

%% @doc Stops a batch, and waits until it and its jobs have ended.
-spec terminate_child(supervisor(), pid()) -> ok | {error, not_found}.
terminate_child(Supervisor, Pid) -> erl_bridge_task_supervisor:terminate_child(Supervisor, Pid).
