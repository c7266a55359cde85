%% The witness of a random tree. Each worker asks it whether to start, and reports to it.
-module(tree_gate).
-behaviour(gen_server).
-export([start_link/0, script/3, names/1, drain/2, init/1, handle_call/3, handle_cast/2, handle_info/2]).

start_link() ->
    {ok, Gate} = gen_server:start_link(?MODULE, [], []),
    Gate.

%% What the next starts of the worker at this path do: `ok', `ignore', `{stop, Reason}', or
%% `{intrude, Request}'. That one fails too, after the request has been put in its supervisor's
%% mailbox, where it is read before the retry.
script(Gate, Path, Modes) -> gen_server:call(Gate, {script, Path, Modes}).

%% Each worker so far, as its path and the number of its start.
names(Gate) -> gen_server:call(Gate, names).

%% Waits until no worker lives but these, and returns what has happened since the last time.
drain(Gate, Living) -> gen_server:call(Gate, {drain, Living}, 10000).

init([]) -> {ok, #{scripts => #{}, names => #{}, living => #{}, events => [], ends => [], requests => []}}.

handle_call({script, Path, Modes}, _, #{scripts := Scripts} = State) ->
    {reply, ok, State#{scripts := Scripts#{Path => Modes}}};
handle_call(names, _, #{names := Names} = State) ->
    {reply, Names, State};
handle_call({may_start, Path}, {Pid, _}, #{scripts := Scripts, names := Names, living := Living} = State0) ->
    [Mode | Later] = case maps:get(Path, Scripts, []) of [] -> [ok]; Modes -> Modes end,
    monitor(process, Pid),
    State = note({start, Path, verb(Mode)}, State0#{scripts := Scripts#{Path => Later},
                                                     names := Names#{Pid => {Path, map_size(Names)}},
                                                     living := Living#{Pid => Mode}}),
    case Mode of
        {intrude, Request} ->
            {links, [Supervisor]} = process_info(Pid, links),
            {reply, {stop, intruded}, State#{requests := [gen_server:send_request(Supervisor, Request) | map_get(requests, State)]}};
        _ ->
            {reply, Mode, State}
    end;
handle_call({drain, Living}, From, #{living := Known} = State) ->
    case {maps:keys(maps:without(Living, Known)), State} of
        {[], #{requests := Requests, events := Events, ends := Ends}} ->
            Replies = [reply(Request, State) || Request <- lists:reverse(Requests)],
            {reply, {lists:reverse(Events), lists:sort(Ends), Replies}, maps:remove(mail, State#{events := [], ends := [], requests := []})};
        {Doomed, _} ->
            receive
                Message -> handle_call({drain, Living}, From, element(2, handle_info(Message, State)))
            after 5000 -> exit({outside_the_tree, maps:values(maps:with(Doomed, map_get(names, State)))})
            end
    end.

handle_cast(_, State) -> {noreply, State}.

handle_info({started, _, _}, State) ->
    {noreply, State};
handle_info({terminated, _, _} = Event, State) ->
    {noreply, note(Event, State)};
handle_info({'DOWN', _, process, Pid, Reason}, #{living := Living, names := Names, ends := Ends} = State) when is_map_key(Pid, Living) ->
    %% Before OTP 26 a failed start returns before the process exits, so its supervisor's end can
    %% still give it another reason.
    End = [{map_get(Pid, Names), Reason} || map_get(Pid, Living) =:= ok],
    {noreply, State#{living := maps:remove(Pid, Living), ends := End ++ Ends}};
handle_info(Response, State) ->
    {noreply, State#{mail => [Response | maps:get(mail, State, [])]}}.

note(Event, #{events := Events} = State) -> State#{events := [Event | Events]}.

verb({intrude, _}) -> intrude;
verb(Mode) -> Mode.

reply(Request, State) ->
    Read = [Response || Message <- maps:get(mail, State, []), Response <- [gen_server:check_response(Message, Request)], Response =/= no_reply],
    case if Read =:= [] -> gen_server:wait_response(Request, 5000); true -> hd(Read) end of
        {reply, Reply} -> Reply;
        {error, _} -> down
    end.
