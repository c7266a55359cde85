%% @doc Elixir's `DynamicSupervisor' for Erlang, running in Rust.
%%
%% It starts with no children. Each comes with a spec of its own, is known by its pid, and is
%% restarted alone. When the supervisor ends, they all stop side by side.
%%
%% ```
%% {ok, Sup} = erl_bridge_dynamic_supervisor:start_link(shop_native, [{max_children, 100}]),
%% Spec = erl_bridge:child_spec({shop_native, counter}, 0, [{restart, transient}]),
%% {ok, Pid} = erl_bridge_dynamic_supervisor:start_child(Sup, Spec).
%% '''
-module(erl_bridge_dynamic_supervisor).

-export([start_link/2, child_spec/2, start_child/2, terminate_child/2, which_children/1, count_children/1]).
-export([stop/1, stop/3]).
-export([start_link/3]).
-export_type([option/0, supervisor/0, counts/0]).

-type option() ::
    {max_children, non_neg_integer() | infinity}
    | {max_restarts, non_neg_integer()}
    | {max_seconds, pos_integer()}
    | {extra_arguments, [term()]}
    | {backoff, erl_bridge:backoff()}
    | {strategy, one_for_one}
    | erl_bridge:option().
%% By default there is no limit on the children, and at most 3 restarts in 5 seconds.
%% `extra_arguments' go before the arguments of each start function. `backoff' is for every child
%% that has none of its own.

-type supervisor() :: gen_server:server_ref().

-type counts() :: #{specs | active | supervisors | workers := non_neg_integer()}.

-define(OWN, [max_children, max_restarts, max_seconds, extra_arguments, backoff, strategy]).

%% @doc Starts a supervisor that is linked to the caller. Any library module will do, since every
%% crate has this supervisor. A key that is not known gives `{error, {unknown_option, _}}'.
-spec start_link(Library :: module(), [option()]) -> erl_bridge:start_result().
start_link(Library, Options) -> start_link({Library, dynamic_supervisor}, ?OWN, Options).

%% @private
%% The options with these keys are the server's argument.
-spec start_link(erl_bridge:server(), OwnKeys :: [atom()], [term()]) -> erl_bridge:start_result().
start_link(Server, OwnKeys, Options) ->
    Known = OwnKeys ++ erl_bridge_options:names(),
    case [Key || {Key, _} <- Options, Key =/= '$module', not lists:member(Key, Known)] of
        [] ->
            {Own, ForStart} = partition(OwnKeys, Options),
            erl_bridge:start_link(Server, Own, ForStart);
        [Key | _] ->
            Reason = {unknown_option, #{name => Key, known => Known}},
            erl_bridge_errors:log(Reason),
            {error, Reason}
    end.

%% @doc A child spec that starts the supervisor under another. Its id is its name if it has one,
%% and else `dynamic_supervisor'.
-spec child_spec(Library :: module(), [option() | erl_bridge:spec_option()]) -> supervisor:child_spec().
child_spec(Library, Options) ->
    {ForSpec, Rest} = partition([id, restart, shutdown, significant, type], Options),
    Id =
        case proplists:get_value(name, Options, dynamic_supervisor) of
            {local, Name} -> Name;
            Other -> Other
        end,
    Spec = #{id => Id, start => {?MODULE, start_link, [Library, Rest]}, type => supervisor, modules => [Library]},
    maps:merge(Spec, proplists:to_map(ForSpec)).

%% @doc Starts a child from a map or a tuple, whose id is not used.
%%
%% The result is that of the start function, or `{error, max_children}'. A child that failed to start
%% and has a backoff gives `{ok, undefined}', and is tried again.
-spec start_child(supervisor(), erl_bridge:child_spec() | supervisor:child_spec()) ->
    {ok, pid() | undefined} | {ok, pid(), Info :: term()} | ignore | {error, term()}.
start_child(Supervisor, Spec) -> call(Supervisor, {start_child, Spec}).

%% @doc Stops a child and forgets it. One that is restarting is known by its last pid.
-spec terminate_child(supervisor(), pid()) -> ok | {error, not_found}.
terminate_child(Supervisor, Pid) -> call(Supervisor, {terminate_child, Pid}).

%% @doc Lists the children.
-spec which_children(supervisor()) -> [{undefined, pid() | restarting, worker | supervisor, [module()] | dynamic}].
which_children(Supervisor) -> call(Supervisor, which_children).

%% @doc Counts the children. `specs' is all of them, and `active' those that run.
-spec count_children(supervisor()) -> counts().
count_children(Supervisor) -> maps:from_list(call(Supervisor, count_children)).

%% @equiv stop(Supervisor, normal, infinity)
-spec stop(supervisor()) -> ok.
stop(Supervisor) -> stop(Supervisor, normal, infinity).

%% @doc Stops the children and the supervisor, and waits for that.
-spec stop(supervisor(), Reason :: term(), timeout()) -> ok.
stop(Supervisor, Reason, Timeout) -> gen_server:stop(checked(Supervisor), Reason, Timeout).

call(Supervisor, Request) -> gen_server:call(checked(Supervisor), Request, infinity).

%% `{ok, Pid}' in place of a pid is logged, since the exit of `gen_server' does not name that mistake.
checked({ok, Pid} = Given) when is_pid(Pid) ->
    erl_bridge_errors:log({not_a_pid, Given}),
    Given;
checked(Supervisor) ->
    Supervisor.

partition(Keys, Options) ->
    lists:partition(fun({Key, _}) -> lists:member(Key, Keys); (_) -> false end, Options).
