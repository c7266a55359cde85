%% @doc Gives a port group its options, and stops and restarts its program.
%%
%% The processes of one library that have the placement `{port, Group}' share one program, and `port'
%% is `{port, default}'. The first of them starts the program, so a group with no options needs
%% nothing from this module. To give it some, put it in your tree before its processes:
%%
%% ```
%% Children = [
%%     erl_bridge_port_group:child_spec(shop_native, images, [{max_memory, 1 bsl 30}, {kill_timeout, 1000}]),
%%     erl_bridge:child_spec({shop_native, resizer}, [], [{placement, {port, images}}])
%% ].
%% '''
-module(erl_bridge_port_group).
-behaviour(gen_server).

-export([start_link/3, child_spec/3, stop/2, restart/2]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2, terminate/2]).
-export_type([option/0]).

-define(NAMES, [env, cd, max_memory, max_open_files, idle_timeout, kill_timeout]).
-define(READY_MS, 5000).

-type option() ::
    {env, [{Name :: unicode:chardata(), Value :: unicode:chardata() | false}]}
    | {cd, file:filename_all()}
    | {max_memory, Bytes :: pos_integer() | infinity}
    | {max_open_files, pos_integer() | infinity}
    | {idle_timeout, timeout()}
    | {kill_timeout, timeout()}.
%% `env' adds to the VM's environment, and `false' or an empty value removes a variable. `cd' is the
%% working folder. `max_memory' limits the program's heap and its threads' stacks, and
%% `max_open_files' its descriptors. The program is stopped `idle_timeout' milliseconds after its last
%% process has ended: by default never, or after 1000 if the group's name is a reference. It is killed
%% if code of a process still runs `kill_timeout' milliseconds after that process has ended: by
%% default never.

-type state() :: {Library :: module(), Group :: term(), Monitor :: reference()}.

%% @doc Starts a process, linked to the caller, that gives the group these options while it lives.
%%
%% The process outlives a crash of the program, and its own end stops the program as {@link stop/2}
%% does. The error is `{already_started, Pid}' if the group has such a process, and
%% `{already_running, {port, Group}}' if its program already runs without these options. A wrong
%% option gives `{bad_option, Option}' or `{unknown_option, _}'.
-spec start_link(Library :: module(), Group :: term(), [option()]) -> {ok, pid()} | {error, term()}.
start_link(Library, Group, Options) when is_atom(Library) ->
    case check(Options, #{}) of
        {ok, Checked} -> proc_lib:start_link(?MODULE, init, [{self(), Library, Group, Checked}]);
        {error, Why} -> {error, Why}
    end.

%% @doc A child spec for {@link start_link/3}, with the id `{erl_bridge_port_group, Library, Group}'.
%%
%% A wrong option raises the reason that {@link start_link/3} would return.
-spec child_spec(Library :: module(), Group :: term(), [option()]) -> supervisor:child_spec().
child_spec(Library, Group, Options) when is_atom(Library) ->
    case check(Options, #{}) of
        %% The stop of a program bounds its own time.
        {ok, _} -> #{id => {?MODULE, Library, Group}, start => {?MODULE, start_link, [Library, Group, Options]}, shutdown => infinity};
        {error, Why} -> error(Why, [Library, Group, Options])
    end.

%% @doc Stops the group's program, if one runs, and returns when it has ended.
%%
%% Its processes are shut down, the newest first, within the application's `stop_timeout'. They exit
%% with `{host_down, shutdown}', so their supervisors start them again. The next start in the group
%% waits for this program's end, and then runs a new one.
-spec stop(Library :: module(), Group :: term()) -> ok.
stop(Library, Group) when is_atom(Library) -> erl_bridge_port_groups:stop(Library, Group).

%% @doc Like {@link stop/2}, and then waits up to five seconds until a new program is ready.
-spec restart(Library :: module(), Group :: term()) -> ok | {error, {host_down, Why :: term()}}.
restart(Library, Group) ->
    stop(Library, Group),
    Tag = make_ref(),
    Deadline = erl_bridge_transport:deadline(?READY_MS),
    Caller = self(),
    {_, Monitor} = spawn_monitor(fun() -> Caller ! {Tag, erl_bridge_port:await(Library, Group, Deadline)} end),
    Result =
        receive
            {Tag, Answer} -> Answer;
            {'DOWN', Monitor, process, _, Reason} -> {error, Reason}
        end,
    demonitor(Monitor, [flush]),
    case Result of
        ok -> ok;
        {error, Why} -> {error, {host_down, Why}}
    end.

%%% The process

%% @private
%% It enters the loop itself, because before OTP 26 a refusal of `gen_server' kills the caller.
-spec init({pid(), module(), term(), erl_bridge_port_program:options()}) -> no_return().
init({Caller, Library, Group, Options}) ->
    process_flag(trap_exit, true),
    Monitor = monitor(process, erl_bridge_port_groups),
    case erl_bridge_port_groups:declare(Library, Group, Options) of
        ok ->
            proc_lib:init_ack({ok, self()}),
            gen_server:enter_loop(?MODULE, [], {Library, Group, Monitor});
        {error, Why} ->
            unlink(Caller),
            proc_lib:init_ack({error, Why}),
            exit(normal)
    end.

%% @private
-spec handle_call(term(), gen_server:from(), state()) -> {reply, {error, notsup}, state()}.
handle_call(_Request, _From, State) -> {reply, {error, notsup}, State}.

%% @private
-spec handle_cast(term(), state()) -> {noreply, state()}.
handle_cast(_Request, State) -> {noreply, State}.

%% @private
-spec handle_info(term(), state()) -> {noreply, state()} | {stop, term(), state()}.
handle_info({'DOWN', Monitor, process, _, Reason}, {_, _, Monitor} = State) -> {stop, Reason, State};
handle_info(_, State) -> {noreply, State}.

%% @private
-spec terminate(term(), state()) -> ok.
terminate(_Reason, {Library, Group, _}) -> stop(Library, Group).

%%% Options

%% As in a property list, the first of a name counts.
check([], Checked) ->
    {ok, Checked};
check([{Name, Value} = Option | Options], Checked) when is_atom(Name) ->
    try lists:member(Name, ?NAMES) andalso {ok, value(Name, Value)} of
        {ok, Read} -> check(Options, maps:merge(#{Name => Read}, Checked));
        false -> {error, {unknown_option, #{name => Name, known => ?NAMES}}}
    catch
        error:_ -> {error, {bad_option, Option}}
    end;
check([Other | _], _Checked) ->
    {error, {bad_option, Other}};
check(Other, _Checked) ->
    {error, {invalid_options, Other}}.

value(env, Variables) -> lists:map(fun variable/1, Variables);
value(cd, Folder) when byte_size(Folder) > 0; length(Folder) > 0 -> filename:absname(Folder);
value(Limit, infinity) when Limit =/= cd -> infinity;
value(max_memory, Bytes) when is_integer(Bytes), Bytes >= 1 bsl 20, Bytes < 1 bsl 62 -> Bytes;
value(max_open_files, Count) when is_integer(Count), Count >= 16, Count < 1 bsl 31 -> Count;
value(idle_timeout, Ms) when is_integer(Ms), Ms >= 0, Ms < 1 bsl 32 -> Ms;
value(kill_timeout, Ms) when is_integer(Ms), Ms > 0, Ms < 1 bsl 32 -> Ms.

variable({Name, Value}) ->
    [_ | _] = Native = native(Name),
    false = lists:member($=, Native),
    {Native, Value =/= false andalso native(Value)}.

%% The characters that give the program this text as UTF-8, whatever the VM's own encoding is.
native(Text) ->
    <<_/binary>> = Bytes = unicode:characters_to_binary(Text),
    nomatch = binary:match(Bytes, <<0>>),
    unicode:characters_to_list(Bytes, file:native_name_encoding()).
