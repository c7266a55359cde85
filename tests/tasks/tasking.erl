%% What the suites of tasks, task supervisors and batches share.
-module(tasking).
-export([options/0, async/2, async_nolink/2, run/2, asked/1, dropped/1, supervisor/1, in_new_process/1]).

options() -> [{placement, subject:placement()}].

async(Name, Args) -> erl_bridge_task:async({probe_native, Name}, Args, options()).

async_nolink(Name, Args) -> erl_bridge_task:async_nolink({probe_native, Name}, Args, options()).

run(Name, Args) -> erl_bridge_task:await(async(Name, Args)).

%% The `From' of the task `ask' that was given this tag. Its first element is the task's pid.
asked(Tag) -> receive {'$gen_call', From, Tag} -> From after 5000 -> error({not_asked, Tag}) end.

%% Returns once the future that was given this tag has been dropped.
dropped(Tag) -> contract:eventually(fun() -> run(is_marked, [Tag]) end).

supervisor(Options) ->
    {ok, Supervisor} = erl_bridge_task_supervisor:start_link(probe_native, options() ++ Options),
    Supervisor.

%% A process that does not trap exits, and stays after it has run the function.
in_new_process(Fun) -> spawn_monitor(fun() -> Fun(), receive after infinity -> ok end end).
