%% @private
%% Knows the program and the options of each port group.
%%
%% A group has options while the process that declared them lives, and a program from its first start
%% until that is stopped or lost. It is forgotten when it has neither. This process never waits for a
%% program.
-module(erl_bridge_port_groups).
-behaviour(gen_server).

-export([start_link/0, owner/2, stop/2, declare/3, running/1, start_next/2, replace/3]).
-export([init/1, handle_call/3, handle_cast/2, handle_info/2]).

%% How long a group that a reference names outlives its last process. Nobody may have that name any more.
-define(REFERENCE_IDLE_MS, 1000).

-type key() :: {Library :: module(), Group :: term()}.

-record(state, {
    owners = #{} :: #{key() => {pid(), running | stopping}},
    %% The programs that a reload has replaced, until they end. They are stopped with their group.
    replaced = #{} :: #{pid() => key()},
    declared = #{} :: #{key() => {pid(), erl_bridge_port_program:options()}}
}).

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

%% The owner of the group's program, which is started if there is none. It may be stopping.
-spec owner(module(), term()) -> {ok, pid()} | {error, term()}.
owner(Library, Group) -> call({owner, {Library, Group}}).

%% Stops the group's program, if it has one, and waits for its end. The process that declared the
%% group gives up its options by this, or its exit would stop the next program too.
-spec stop(module(), term()) -> ok.
stop(Library, Group) ->
    case call({stop, {Library, Group}}) of
        {ok, Owners} -> lists:foreach(fun await_end/1, Owners);
        {error, _} -> ok
    end.

await_end(Owner) ->
    Monitor = monitor(process, Owner),
    receive
        {'DOWN', Monitor, process, Owner, _} -> ok
    end.

%% The library's groups that have a program.
-spec running(module()) -> [Group :: term()].
running(Library) ->
    case call({running, {Library, all}}) of
        {ok, Groups} -> Groups;
        {error, _} -> []
    end.

%% Starts another program with the group's options. It is the group's only after `replace/3'.
-spec start_next(module(), term()) -> {ok, pid()} | {error, term()}.
start_next(Library, Group) -> call({start_next, {Library, Group}}).

%% Makes this the group's program, and returns the one that it replaces. That one goes on.
-spec replace(module(), term(), Owner :: pid()) -> {ok, pid()} | none.
replace(Library, Group, Owner) ->
    case call({replace, {Library, Group}, Owner}) of
        {ok, Earlier} -> {ok, Earlier};
        {error, _} -> none
    end.

%% Gives the group these options for as long as the caller lives. Its end stops the program.
-spec declare(module(), term(), erl_bridge_port_program:options()) -> ok | {error, term()}.
declare(Library, Group, Options) -> call({declare, {Library, Group}, Options}).

call(Request) ->
    try
        gen_server:call(?MODULE, Request, infinity)
    catch
        exit:_ -> {error, {not_started, erl_bridge}}
    end.

-spec init([]) -> {ok, #state{}}.
init([]) -> {ok, #state{}}.

-spec handle_call(tuple(), gen_server:from(), #state{}) -> {reply, term(), #state{}}.
handle_call(Request, {Caller, _}, State) ->
    {Reply, Next} = answer(Request, Caller, forget_dead(element(2, Request), State)),
    {reply, Reply, Next}.

-spec handle_cast(term(), #state{}) -> {noreply, #state{}}.
handle_cast(_, State) -> {noreply, State}.

-spec handle_info(term(), #state{}) -> {noreply, #state{}}.
handle_info({{group, Key}, _, process, Pid, _}, #state{replaced = Replaced} = State) ->
    {noreply, forget_dead(Key, State#state{replaced = maps:remove(Pid, Replaced)})};
handle_info(_, State) ->
    {noreply, State}.

answer({owner, Key}, _Caller, #state{owners = Owners} = State) when is_map_key(Key, Owners) ->
    {{ok, element(1, map_get(Key, Owners))}, State};
answer({owner, {Library, Group} = Key}, _Caller, #state{owners = Owners} = State) ->
    case erl_bridge_port_owner:start(Library, Group, options(Key, State)) of
        {ok, Owner} -> {{ok, Owner}, State#state{owners = Owners#{Key => {watch(Key, Owner), running}}}};
        {error, Why} -> {{error, Why}, State}
    end;
answer({stop, Key}, Caller, #state{declared = Declared} = State) when element(1, map_get(Key, Declared)) =:= Caller ->
    answer({stop, Key}, Caller, State#state{declared = maps:remove(Key, Declared)});
answer({stop, Key}, _Caller, #state{owners = Owners} = State) ->
    {{ok, [Owner || #{Key := {Owner, _}} <- [Owners]] ++ replaced(Key, State)}, stop_program(Key, State)};
answer({running, {Library, all}}, _Caller, #state{owners = Owners} = State) ->
    {{ok, [Group || {{Its, Group}, {_, running}} <- maps:to_list(Owners), Its =:= Library]}, State};
answer({start_next, {Library, Group} = Key}, _Caller, State) ->
    {erl_bridge_port_owner:start(Library, Group, options(Key, State)), State};
answer({replace, Key, Owner}, _Caller, #state{owners = Owners, replaced = Replaced} = State) ->
    Next = State#state{owners = Owners#{Key => {watch(Key, Owner), running}}, replaced = maps:remove(Owner, Replaced)},
    case Owners of
        #{Key := {Earlier, _}} -> {{ok, Earlier}, Next#state{replaced = (Next#state.replaced)#{Earlier => Key}}};
        #{} -> {{error, not_running}, Next}
    end;
answer({declare, {_, Group} = Key, Options}, Caller, #state{owners = Owners, declared = Declared} = State) ->
    case {Declared, Owners} of
        {#{Key := {Other, _}}, _} -> {{error, {already_started, Other}}, State};
        {_, #{Key := {_, running}}} -> {{error, {already_running, {port, Group}}}, State};
        _ -> {ok, State#state{declared = Declared#{Key => {watch(Key, Caller), Options}}}}
    end.

options({_, Group} = Key, #state{declared = Declared}) ->
    Defaults = #{idle_timeout => if is_reference(Group) -> ?REFERENCE_IDLE_MS; true -> infinity end},
    {_, Options} = maps:get(Key, Declared, {none, #{}}),
    maps:merge(Defaults, Options).

watch(Key, Pid) ->
    _ = monitor(process, Pid, [{tag, {group, Key}}]),
    Pid.

replaced(Key, #state{replaced = Replaced}) -> [Owner || {Owner, Its} <- maps:to_list(Replaced), Its =:= Key].

stop_program(Key, #state{owners = Owners} = State) ->
    lists:foreach(fun erl_bridge_port_owner:stop/1, replaced(Key, State)),
    case Owners of
        #{Key := {Owner, running}} ->
            erl_bridge_port_owner:stop(Owner),
            State#state{owners = Owners#{Key := {Owner, stopping}}};
        #{} ->
            State
    end.

%% A caller may have heard of a death before this process has, so the processes themselves are asked.
forget_dead(Key, #state{owners = Owners, declared = Declared} = State) ->
    case {is_dead(Key, Owners), is_dead(Key, Declared)} of
        {true, _} -> forget_dead(Key, State#state{owners = maps:remove(Key, Owners)});
        {false, true} -> stop_program(Key, State#state{declared = maps:remove(Key, Declared)});
        {false, false} -> State
    end.

is_dead(Key, Processes) -> is_map_key(Key, Processes) andalso not is_process_alive(element(1, map_get(Key, Processes))).
