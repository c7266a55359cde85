%% @private
%% Has supervisors stop some of their children and start them again. They are asked to, so no restart
%% counts toward an intensity, and no sibling is restarted.
-module(erl_bridge_restart).

-export([stop/1, start/1]).
-export_type([child/0]).

%% A supervisor does not try again by itself after a start that it was asked for.
-define(TRIES, 3).

%% A child's supervisor and id, and the call that starts it again.
-opaque child() :: {pid(), term(), Request :: tuple()}.

%% Stops those that their supervisors can start again, in the order in which the whole tree would
%% stop. Returns them in the order in which it would start.
-spec stop([pid()]) -> [child()].
stop(Pids) ->
    {Placed, _Known} = lists:mapfoldl(fun place/2, #{}, Pids),
    Ordered = [Child || {_Path, {_, _, _} = Child} <- lists:keysort(1, Placed)],
    lists:reverse([Child || {Supervisor, Id, _} = Child <- lists:reverse(Ordered), call(Supervisor, {terminate_child, Id}) =:= ok]).

%% After a failure, returns the child that has failed and those that follow it.
-spec start([child()]) -> {ok, [pid()]} | {error, {cannot_restart, Id :: term(), term()}, [child(), ...]}.
start(Children) -> start(Children, [], ?TRIES).

start([], Started, _Tries) ->
    {ok, lists:reverse(Started)};
start([{Supervisor, Id, Request} | Rest] = Children, Started, Tries) ->
    case call(Supervisor, Request) of
        {ok, Pid} when is_pid(Pid) -> start(Rest, [Pid | Started], ?TRIES);
        {ok, Pid, _Info} -> start(Rest, [Pid | Started], ?TRIES);
        %% Its supervisor has seen to it meanwhile.
        {error, Why} when Why =:= running; Why =:= restarting; Why =:= not_found -> start(Rest, Started, ?TRIES);
        %% A named child with no id may be one that its clients start on demand.
        {error, {already_started, _}} when element(1, Request) =:= start_child -> start(Rest, Started, ?TRIES);
        {error, _} when Tries > 1 -> start(Children, Started, Tries - 1);
        {error, Why} -> {error, {cannot_restart, Id, Why}, Children};
        _IgnoredOrGone -> start(Rest, Started, ?TRIES)
    end.

call(Supervisor, Request) ->
    try
        gen_server:call(Supervisor, Request, infinity)
    catch
        exit:_ -> gone
    end.

%%% Where a child is

place(Pid, Known) ->
    {Path, Next} = path(Pid, Known),
    case Next of
        #{{child, Pid} := {Supervisor, Id, _}} ->
            {Request, Last} = request(Supervisor, Id, Pid, Next),
            {{Path, Request}, Last};
        #{} ->
            {{Path, none}, Next}
    end.

%% The positions of a process and of its ancestors among their siblings, from the top down.
path(Pid, Known) ->
    case process_info(Pid, parent) of
        {parent, Parent} when node(Parent) =:= node() ->
            case ask(Parent, Known) of
                #{{child, Pid} := {Parent, _, Position}} = Next ->
                    {Above, Last} = path(Parent, Next),
                    {Above ++ [Position], Last};
                Next ->
                    {[Pid], Next}
            end;
        _ ->
            {[Pid], Known}
    end.

%% A supervisor lists its newest child first.
ask(Parent, Known) when is_map_key({asked, Parent}, Known) ->
    Known;
ask(Parent, Known) ->
    Children =
        case proc_lib:translate_initial_call(Parent) of
            {supervisor, _, _} -> call(Parent, which_children);
            _ -> []
        end,
    Listed = if is_list(Children) -> lists:enumerate(lists:reverse(Children)); true -> [] end,
    maps:merge(Known#{{asked, Parent} => true}, maps:from_list([{{child, Pid}, {Parent, Id, At}} || {At, {Id, Pid, _, _}} <- Listed])).

%% A temporary child is never started again.
request(Supervisor, undefined, Pid, Known) ->
    State =
        case Known of
            #{{state, Supervisor} := Read} -> Read;
            #{} -> try sys:get_state(Supervisor, infinity) catch _:_ -> gone end
        end,
    Child =
        case dynamic_start(Supervisor, State, Pid) of
            {ok, Start} -> {Supervisor, Pid, {start_child, Start}};
            error -> none
        end,
    {Child, Known#{{state, Supervisor} => State}};
request(Supervisor, Id, _Pid, Known) ->
    case call(Supervisor, {get_childspec, Id}) of
        {ok, #{restart := Restart}} when Restart =/= temporary -> {{Supervisor, Id, {restart_child, Id}}, Known};
        _ -> {none, Known}
    end.

%% What `start_child' was given for a child with no id. No supervisor has a call for that, so it is
%% read from the state. A child whose supervisor has another form of state is left alone.
dynamic_start(_Supervisor, #{'__struct__' := 'Elixir.DynamicSupervisor', children := Children}, Pid) ->
    case Children of
        #{Pid := {{_, _, Arguments}, Restart, _, _, _} = Child} when is_list(Arguments), Restart =/= temporary -> {ok, Child};
        _ -> error
    end;
dynamic_start(Supervisor, #{children := Children, starts := Starts}, Pid) when length(Children) =:= length(Starts) ->
    Own = [Start || {{_, Child, _, _}, Start} <- lists:zip(Children, Starts), Child =:= Pid],
    case {erl_bridge_move:describe(Supervisor, infinity), call(Supervisor, {get_childspec, Pid}), Own} of
        {#{built_in := {dynamic_supervisor, Extra}}, {ok, #{start := {M, F, A}, restart := Restart} = Spec}, _} when
            Restart =/= temporary, length(Extra) =< length(A)
        ->
            {ok, Spec#{start := {M, F, lists:nthtail(length(Extra), A)}}};
        {#{built_in := supervisor}, Spec, [{_, _, Arguments}]} ->
            after_template(Spec, Arguments);
        _ ->
            error
    end;
dynamic_start(Supervisor, State, Pid) when element(1, State) =:= state ->
    case [Arguments || {maps, #{Pid := Arguments}} <- tuple_to_list(State), is_list(Arguments)] of
        [Arguments] -> after_template(call(Supervisor, {get_childspec, Pid}), Arguments);
        _ -> error
    end;
dynamic_start(_Supervisor, _State, _Pid) ->
    error.

after_template({ok, #{start := {_, _, Template}, restart := Restart}}, Arguments) when
    length(Template) =< length(Arguments), Restart =/= temporary
->
    {ok, lists:nthtail(length(Template), Arguments)};
after_template(_Spec, _Arguments) ->
    error.
