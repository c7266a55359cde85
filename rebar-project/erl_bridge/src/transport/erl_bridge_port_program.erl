%% @private
%% A port program as an OS process: runs it in its group's surroundings, kills it, and reads its status.
-module(erl_bridge_port_program).

-export([run/2, kill/1, status/1, early_status/2]).
-export_type([options/0]).

-include_lib("kernel/include/file.hrl").

-type options() :: #{
    env => [{string(), string() | false}],
    cd => file:filename_all(),
    max_memory => pos_integer() | infinity,
    max_open_files => pos_integer() | infinity,
    idle_timeout => timeout(),
    kill_timeout => timeout()
}.
%% A group's options, once they have been checked.

-define(LIMIT_REFUSED, 125).

-spec run(Library :: module(), options()) -> {ok, port()} | {error, Why :: term()}.
run(Library, Options) ->
    case {erl_bridge_files:path(Library, program), check_folder(Options)} of
        {{ok, Program}, ok} -> open(filename:absname(Program), Options);
        {{ok, _}, {error, Why}} -> {error, Why};
        {{error, Why}, _} -> {error, Why}
    end.

open(Program, Options) ->
    Own = [{args, ["-c", script(Options), Program]}, {packet, 4}, binary, nouse_stdio, exit_status],
    try
        case file:read_file_info(Program) of
            {ok, #file_info{type = regular, mode = Mode}} when Mode band 8#111 =/= 0 ->
                {ok, open_port({spawn_executable, "/bin/sh"}, Own ++ maps:to_list(maps:with([env, cd], Options)))};
            {ok, _} ->
                error(eacces);
            {error, Posix} ->
                error(Posix)
        end
    catch
        error:Reason -> {error, {cannot_run, Program, Reason}}
    end.

%% The VM would report a folder that it cannot enter as an exit status of the program's.
check_folder(#{cd := Folder}) ->
    case file:read_file_info(filename:join(Folder, "./.")) of
        {ok, #file_info{type = directory}} -> ok;
        {ok, _} -> {error, {bad_cd, Folder, enotdir}};
        {error, Posix} -> {error, {bad_cd, Folder, Posix}}
    end;
check_folder(#{}) ->
    ok.

%% The VM reports a program's end only when nobody holds its pipes any more, and a child that it
%% has forked may. So a shell waits for the program, and leaves a subshell that kills the process group
%% a moment later. Until then the subshell holds the input open, so that a write to the dead program does
%% not fail and hide its status. Like the program, the shell survives the signals that a service manager
%% sends to every process.
script(Options) ->
    Limits = [io_lib:format("ulimit ~s || exit ~w; ", [ulimit(Limit), ?LIMIT_REFUSED]) || Limit <- maps:to_list(limits(Options))],
    lists:flatten([
        "trap : TERM INT HUP; exec 5>&2 2>/dev/null; (exec 2>&5 5>&-; ", Limits, "exec \"$0\" port); status=$?; "
        "exec 4>&- 5>&- >/dev/null; { command -p sleep 0.2; kill -s KILL 0; } & exit $status"
    ]).

limits(Options) -> maps:filter(fun(_, Limit) -> Limit =/= infinity end, maps:with([max_memory, max_open_files], Options)).

%% A limit on the address space would count the 64 MB that glibc reserves for each thread and never uses.
ulimit({max_memory, Bytes}) -> "-d " ++ integer_to_list(Bytes div 1024);
ulimit({max_open_files, Count}) -> "-n " ++ integer_to_list(Count).

%% Kills the program with all of its process group.
-spec kill(port()) -> ok.
kill(Port) ->
    case erlang:port_info(Port, os_pid) of
        {os_pid, Leader} -> _ = os:cmd("kill -s KILL -- -" ++ integer_to_list(Leader)), ok;
        undefined -> ok
    end.

%% Like `status/1', for a program that has not yet said that it is ready.
-spec early_status(non_neg_integer(), options()) -> Why :: term().
early_status(Status, Options) ->
    case limits(Options) of
        Limits when Status =:= ?LIMIT_REFUSED, map_size(Limits) > 0 -> {cannot_limit, Limits};
        _ -> status(Status)
    end.

%% The shell reports a signal as 128 plus its number. The named ones have one number on every Unix.
-spec status(non_neg_integer()) -> {signal, atom() | pos_integer()} | {exit_status, non_neg_integer()}.
status(Status) when Status > 128, Status < 160 ->
    Names = #{
        1 => sighup, 2 => sigint, 3 => sigquit, 4 => sigill, 5 => sigtrap, 6 => sigabrt,
        8 => sigfpe, 9 => sigkill, 11 => sigsegv, 13 => sigpipe, 14 => sigalrm, 15 => sigterm
    },
    {signal, maps:get(Status - 128, Names, Status - 128)};
status(Status) ->
    {exit_status, Status}.
