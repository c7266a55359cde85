%% @private
%% Makes a library run the files that are now on disk. docs/reloading.md says what a user sees.
%%
%% 1. The new hosts are started beside the old, and asked whether they could convert each state.
%% 2. They become the ones that starts and plain functions use.
%% 3. The servers that hand over are moved, one at a time, and the others are started again.
%% 4. The old hosts end when they are empty.
%%
%% A failure in step 1 has changed nothing. After one in step 3, steps 2 and 3 are done the other way.
-module(erl_bridge_reload).

-export([reload/2, run/2, change_code/3, summary/1]).
-export([locked/1]).
-export_type([report/0]).

-include("../erl_bridge_wire.hrl").

-define(CHANGE_CODE_MS, 5000).

-type report() :: #{moved := [pid()], restarted := [pid()], left := [pid()]}.

-spec reload(module(), timeout()) -> ok | {error, term()}.
reload(Library, Timeout) ->
    case erl_bridge_options:is_valid({timeout, Timeout}) andalso run(Library, Timeout) of
        false -> {error, {bad_option, {timeout, Timeout}}};
        {ok, #{left := []}} -> ok;
        {ok, Report} -> logger:warning("erl_bridge: ~ts has been reloaded. ~ts", [erl_bridge_text:term(Library), summary(Report)]);
        {error, Why} -> {error, Why}
    end.

%% `Timeout' holds for each host's start and for each server's move.
-spec run(module(), timeout()) -> {ok, report()} | {error, term()}.
run(Library, Timeout) ->
    alone(fun() -> replace(Library, fun() -> servers(Library, processes(), Timeout) end, Timeout) end).

-spec summary(report()) -> string().
summary(#{moved := Moved, restarted := Restarted, left := Left}) ->
    Count = fun
        ([_]) -> "1 server";
        (Pids) -> integer_to_list(length(Pids)) ++ " servers"
    end,
    Named = lists:join(", ", [erl_bridge_text:term(Pid) || Pid <- lists:sublist(Left, 5)] ++ ["..." || length(Left) > 5]),
    Sentences =
        [[Count(Moved), " handed over to the new code."] || Moved =/= []] ++
            [[Count(Restarted), " started again, with a new pid and state."] || Restarted =/= []] ++
            [[Count(Left), " stayed on the old code, with no hand_over and no supervisor to ask for a restart: ", Named, "."] || Left =/= []],
    unicode:characters_to_list(if Sentences =:= [] -> "No server was running."; true -> lists:join(" ", Sentences) end).

%% Answers `sys:change_code' for a proxy, from a process of its own. A server that hands over moves to
%% the files on disk, which are loaded if they have changed. Any other has no code to change.
-spec change_code(pid(), gen_server:from(), Request :: tuple()) -> ok.
change_code(Pid, From, Request) ->
    Reply =
        try {sys:get_status(Pid, infinity), erl_bridge_move:facts(Pid)} of
            {{status, _, _, [_, suspended | _]}, {ok, #{library := Library}}} -> alone(fun() -> change_one(Library, Pid) end);
            _ -> {error, {unknown_system_msg, Request}}
        catch
            exit:Reason -> {error, Reason}
        end,
    gen_server:reply(From, Reply).

change_one(Library, Pid) ->
    Find = fun() -> servers(Library, [Pid], ?CHANGE_CODE_MS) end,
    Servers = Find(),
    Result =
        %% A check on its own host tells whether it hands over.
        case [move(Server, Host, true, ?CHANGE_CODE_MS) || #{host := Host} = Server <- Servers] of
            [moved] ->
                case erl_bridge_next_hosts:are_running(Library) of
                    true -> with_hosts(erl_bridge_next_hosts:current(Library, places(Servers), ?CHANGE_CODE_MS), Servers, Find, ?CHANGE_CODE_MS);
                    false -> replace(Library, Find, ?CHANGE_CODE_MS)
                end;
            _ ->
                {ok, nothing}
        end,
    case Result of
        {ok, _} -> ok;
        {error, Why} -> {error, Why}
    end.

%% One reload runs at a time, and goes on if its caller dies. What `Fun' throws is returned as an error.
alone(Fun) ->
    {Pid, Monitor} = spawn_monitor(?MODULE, locked, [Fun]),
    receive
        {'DOWN', Monitor, process, Pid, {?MODULE, Result}} -> Result;
        {'DOWN', Monitor, process, Pid, Reason} -> exit(Reason)
    end.

-spec locked(fun(() -> term())) -> no_return().
locked(Fun) ->
    lock(),
    exit({?MODULE, try Fun() catch throw:Why -> {error, Why} end}).

lock() ->
    try
        register(?MODULE, self())
    catch
        error:badarg ->
            Monitor = monitor(process, ?MODULE),
            receive
                {'DOWN', Monitor, process, _, _} -> lock()
            end
    end.

%%% The steps

replace(Library, Find, Timeout) ->
    Servers = Find(),
    with_hosts(erl_bridge_next_hosts:start(Library, places(Servers), Timeout), Servers, Find, Timeout).

with_hosts(Next, Servers, Find, Timeout) ->
    try
        [move(Server, Host, true, Timeout) || {Server, Host} <- stale(Servers, Next)]
    of
        _ -> switch(Next, Find, Timeout)
    catch
        throw:Why ->
            erl_bridge_next_hosts:retire(Next),
            {error, Why}
    end.

%% The servers are looked for again, since more may have started on the old hosts.
switch(Next, Find, Timeout) ->
    Earlier = erl_bridge_next_hosts:install(Next),
    %% An old program is about to be empty, and a failure needs it again.
    erl_bridge_next_hosts:hold(Earlier, Timeout),
    try
        Outcomes = [{move(Server, Host, false, Timeout), Server} || {Server, Host} <- stale(Find(), Next)],
        Stayed = [Server || {stays, Server} <- Outcomes],
        Restarted = restart(erl_bridge_restart:stop([Pid || #{pid := Pid, kind := server} <- Stayed])),
        %% The restart of a supervisor has ended its whole tree, also the servers that had moved.
        Moved = [Pid || {moved, #{pid := Pid}} <- Outcomes, is_process_alive(Pid)],
        Left = [Pid || #{pid := Pid} <- Stayed, is_process_alive(Pid)],
        erl_bridge_next_hosts:keep(Next),
        erl_bridge_next_hosts:retire(Earlier),
        {ok, #{moved => Moved, restarted => Restarted, left => Left}}
    catch
        throw:{not_restarted, Why, Stopped} -> go_back(Earlier, Stopped, Find, Timeout), {error, Why};
        throw:Why -> go_back(Earlier, [], Find, Timeout), {error, Why}
    end.

restart(Stopped) ->
    case erl_bridge_restart:start(Stopped) of
        {ok, Pids} -> Pids;
        {error, Why, Rest} -> throw({not_restarted, Why, Rest})
    end.

%% What cannot go back runs on where it is, and keeps that host from ending.
go_back(Earlier, Stopped, Find, Timeout) ->
    Next = erl_bridge_next_hosts:install(Earlier),
    Back = fun(Server, Host) -> or_log(fun() -> move(Server, Host, false, Timeout) end, lost) end,
    Servers = [Server || Server <- or_log(Find, []), erl_bridge_next_hosts:has(Next, map_get(host, Server))],
    Stayed = [Pid || {#{pid := Pid, kind := Kind} = Server, Host} <- stale(Servers, Earlier), Back(Server, Host) =:= stays, Kind =:= server],
    start_all(erl_bridge_restart:stop(Stayed) ++ Stopped),
    erl_bridge_next_hosts:retire(Next).

start_all(Stopped) ->
    case erl_bridge_restart:start(Stopped) of
        {ok, _} -> ok;
        {error, Why, [_ | Rest]} -> log_going_back(Why), start_all(Rest)
    end.

or_log(Fun, Default) ->
    try
        Fun()
    catch
        throw:Why -> log_going_back(Why), Default
    end.

log_going_back(Why) -> erl_bridge_errors:log("A reload has failed, and not all could go back to the old code", Why).

move(#{role := supervisor}, _Host, _Check, _Timeout) ->
    stays;
move(#{pid := Pid, placement := Placement, host := From, kind := Kind}, Host, Check, Timeout) ->
    Order = #{to => {Placement, Host}, from => From, check => Check, deadline => erl_bridge_transport:deadline(Timeout)},
    case erl_bridge_move:order(Pid, Order) of
        ok -> moved;
        {error, no_hand_over} -> stays;
        {error, {take_over, no_hand_over}} -> stays;
        {error, {wire_version, _}} -> stays;
        %% Rust has started it, and the library does not export its type.
        {error, {take_over, {unknown_server, _}}} when Kind =:= parcel -> stays;
        {error, Why} when Why =:= noproc; Why =:= has_moved; element(1, Why) =:= exited -> gone;
        {error, Why} -> throw({cannot_move, Pid, Why})
    end.

%%% Finding the servers

places(Servers) -> lists:usort([place(Server) || Server <- Servers]).

place(#{placement := port}) -> {port, default};
place(#{placement := {port, _} = Group}) -> Group;
place(#{}) -> vm.

stale(Servers, Hosts) ->
    [{Server, Host} || #{host := Its} = Server <- Servers, {ok, Host} <- [erl_bridge_next_hosts:find(place(Server), Hosts)], Host =/= Its].

%% A built-in supervisor runs none of the crate's code, and starts its children on the current hosts.
servers(Library, Pids, Timeout) ->
    [
        Server#{pid => Pid}
     || Pid <- Pids,
        {ok, #{library := Its, name := Name, placement := Placement}} <- [erl_bridge_move:facts(Pid)],
        Its =:= Library,
        not (is_tuple(Placement) andalso element(1, Placement) =:= node),
        not ?IS_BUILT_IN(Name),
        #{role := Role, built_in := false} = Server <- [describe(Pid, erl_bridge_transport:deadline(Timeout))],
        Role =:= server orelse Role =:= supervisor
    ].

describe(Pid, Deadline) ->
    case {erl_bridge_move:describe(Pid, Deadline), erl_bridge_transport:left(Deadline)} of
        {#{role := starting, kind := Kind}, 0} when Kind =/= task -> throw({cannot_move, Pid, starting});
        {#{role := starting, kind := Kind}, _} when Kind =/= task -> timer:sleep(5), describe(Pid, Deadline);
        {{error, timeout}, _} -> throw({cannot_move, Pid, timeout});
        {Described, _} -> Described
    end.
