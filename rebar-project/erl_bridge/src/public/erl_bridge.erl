%% @doc Starts Rust servers and supervisors as OTP processes.
%%
%% A server is named by its library module and the name that the crate exports it under:
%%
%% ```
%% {ok, Pid} = erl_bridge:start_link({shop_native, counter}, 0, [{placement, port}]),
%% 5 = gen_server:call(Pid, {add, 5}).
%% '''
%%
%% The pid is local in every placement. After the start, use `gen_server', `supervisor' and `sys'.
%%
%% Every library has the server `supervisor', whose argument is OTP's `{Flags, ChildSpecs}', and
%% `dynamic_supervisor'; see {@link erl_bridge_dynamic_supervisor}.
-module(erl_bridge).

-export([start_link/3, start/3, child_spec/3, copies/2, format_error/1, mailbox_length/1, print_tree/1]).
-export([move/2, move/3, reload/1, reload/2, upgrade/1]).
-export_type([server/0, placement/0, name/0, option/0, spec_option/0, child_spec/0, backoff/0, start_result/0]).

-include("../erl_bridge_wire.hrl").

-type server() :: {Library :: module(), Name :: atom()}.

-type placement() :: inline | nif | port | {port, Group :: term()} | {node, node()}.
%% Where the callbacks run: on the scheduler that runs the process, on threads inside this VM, in an
%% OS process that is started for each library and group, or on a running C-node.

-type name() :: {local, atom()} | {global, term()} | {via, module(), term()}.

-type option() ::
    {placement, placement()}
    | {name, name()}
    | {timeout, timeout()}
    | {host_timeout, timeout()}
    | {spawn_opt, [proc_lib:start_spawn_option()]}
    | {hibernate_after, timeout()}
    | {debug, [sys:debug_option()]}.
%% `placement' is `nif' by default. `timeout' limits the whole start, and is `infinity' by default.
%% `host_timeout' limits the wait for a port program or node, and is 5000 by default. The other three are
%% those of `gen_server', and hold for the pid. Without `hibernate_after', an idle process hibernates
%% within a second.

-type spec_option() ::
    {id, term()}
    | {restart, permanent | transient | temporary}
    | {shutdown, brutal_kill | timeout()}
    | {type, worker | supervisor}
    | {significant, boolean()}
    | {backoff, backoff()}.

-type backoff() :: #{min := pos_integer(), max := pos_integer(), attempts => non_neg_integer() | infinity}.
%% A Rust supervisor retries a child that has this after a delay, which doubles from `min' to `max'
%% milliseconds. It gives up after `attempts' retries in a row, by default never. OTP's supervisor
%% ignores the key.

-type child_spec() :: #{
    id := term(),
    start := {module(), atom(), [term()]},
    restart => permanent | transient | temporary,
    significant => boolean(),
    shutdown => brutal_kill | timeout(),
    type => worker | supervisor,
    modules => [module()] | dynamic,
    backoff => backoff()
}.
%% OTP's child spec, with one more key. In the `-spec' of an OTP supervisor's `init/1', write
%% `supervisor:child_spec()', since Dialyzer holds that callback to OTP's keys.

-type start_result() :: {ok, pid()} | ignore | {error, term()}.

%% @doc Starts a server that is linked to the caller, and waits for its `init'.
%%
%% Besides the results of `gen_server:start_link', the error can be `{unknown_server, _}',
%% `{bad_message, _}' for an argument that does not fit, `{host_down, Why}' or `{bad_option, _}'.
%% Each of these is logged too, in the words of {@link format_error/1}.
%% As from OTP 26, a failed start returns when the process is gone, and leaves no `EXIT' message.
-spec start_link(server(), Arg :: term(), [option()]) -> start_result().
start_link(Server, Arg, Options) -> start(Server, Arg, Options, true).

%% @doc Like {@link start_link/3}, without the link.
-spec start(server(), Arg :: term(), [option()]) -> start_result().
start(Server, Arg, Options) -> start(Server, Arg, Options, false).

%% @doc A child spec that starts the server, for any supervisor.
%%
%% The id is the server's name unless `id' is given. The type is `supervisor' for the built-in ones;
%% give `{type, supervisor}' for a supervisor that the crate exports. A wrong option raises
%% `{bad_option, Option}'.
-spec child_spec(server(), Arg :: term(), [option() | spec_option()]) -> child_spec().
child_spec({Library, Name} = Server, Arg, Options) when is_atom(Library), is_atom(Name) ->
    {ForSpec, ForStart} = lists:partition(fun is_spec_option/1, Options),
    case lists:dropwhile(fun erl_bridge_options:is_valid/1, ForStart) of
        [] -> ok;
        [Option | _] -> error({bad_option, Option}, [Server, Arg, Options])
    end,
    Type = if ?IS_BUILT_IN(Name) -> supervisor; true -> worker end,
    Start = {?MODULE, start_link, [Server, Arg, ForStart]},
    maps:merge(#{id => Name, start => Start, type => Type, modules => [Library]}, proplists:to_map(ForSpec)).

%% @doc Returns `Count' copies of a child spec, with the ids `{Id, 1}' to `{Id, Count}'.
-spec copies(child_spec(), Count :: non_neg_integer()) -> [child_spec()].
copies(#{id := Id} = Spec, Count) -> [Spec#{id := {Id, Number}} || Number <- lists:seq(1, Count)].

%% @equiv move(Server, Placement, 5000)
-spec move(gen_server:server_ref(), placement()) -> ok | {error, term()}.
move(Server, Placement) -> move(Server, Placement, 5000).

%% @doc Moves a server that hands over its state to another placement, under the same pid.
%%
%% It keeps its name, links, monitors, timers, waiting messages and unanswered calls. Its subtasks
%% and handles end. After an error it goes on where it was, unless the error is `noproc' or
%% `{exited, Reason}'. A supervisor starts it again in the placement of its child spec.
-spec move(gen_server:server_ref(), placement(), timeout()) -> ok | {error, term()}.
move(Server, Placement, Timeout) -> erl_bridge_move:move(Server, Placement, Timeout).

%% @equiv reload(Library, 5000)
-spec reload(Library :: module()) -> ok | {error, term()}.
reload(Library) -> reload(Library, 5000).

%% @doc Makes a library run the files that are now on disk, in the VM and in its port programs.
%%
%% Servers that hand over keep their pids and states. Others are started again by their supervisors,
%% and one that no supervisor can start again stays on the old code, with a warning. After an error
%% the old code runs. `Timeout' holds for each host's start and for each server's move.
-spec reload(Library :: module(), timeout()) -> ok | {error, term()}.
reload(Library, Timeout) when is_atom(Library) -> erl_bridge_reload:reload(Library, Timeout).

%% @doc Reloads a library as an instruction of an appup: `{apply, {erl_bridge, upgrade, [Library]}}'.
%%
%% The release handler ignores what such a function returns, so this one raises the reason of a
%% failure. Each step has a minute.
-spec upgrade(Library :: module()) -> ok.
upgrade(Library) ->
    case reload(Library, 60000) of
        ok -> ok;
        {error, Reason} -> error(Reason, [Library])
    end.

%% @doc Says what caused an error and what to do about it.
%%
%% It takes a result such as `{error, Reason}' or an exit reason, from this library or from OTP's
%% supervisor. A term that it does not know is printed. The wording may change; match on the term.
-spec format_error(term()) -> string().
format_error(Reason) -> erl_bridge_errors:format(Reason).

%% @doc How many messages wait for a Rust process that was started from the BEAM.
%%
%% `process_info/2' misses those that have already reached Rust. The answer comes even while a
%% callback is stuck, unless that is `inline'. Exits with `noproc', or with `timeout' after 5 seconds.
-spec mailbox_length(gen_server:server_ref()) -> non_neg_integer().
mailbox_length(Server) -> erl_bridge_proxy:queue_length(Server, 5000).

%% @doc Prints the tree under a supervisor: each child's id, pid, language, placement, mailbox
%% length and restarts. {@link erl_bridge_tree} gives the same as data and as Mermaid.
-spec print_tree(erl_bridge_tree:root()) -> ok.
print_tree(Root) -> io:format("~ts", [erl_bridge_tree:to_text(erl_bridge_tree:read(Root))]).

start({Library, Name}, Arg, Options, Link) when is_atom(Library), is_atom(Name) ->
    erl_bridge_start:start(Library, {server, Name, Arg}, Options, Link).

%% Their values are the supervisor's to check.
is_spec_option({Key, _}) -> lists:member(Key, [id, restart, shutdown, type, significant, backoff]);
is_spec_option(_) -> false.
