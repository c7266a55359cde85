%% @private
%% Runs a program for the build, and shows what it prints.
-module(erl_bridge_command).

-export([run/3, close/1]).

%% Returns the exit status and every line of the output. A line that is to be shown goes through the
%% VM's standard error: a shell has the terminal in raw mode, where the program's own newlines would
%% not return to the left margin.
-spec run(file:filename(), Settings :: [tuple()], Sort :: fun((binary()) -> show | hide)) -> {integer(), [binary()]}.
run(Program, Settings, Sort) ->
    Port = open_port({spawn_executable, Program}, [{line, 65536}, binary, eof, exit_status, stderr_to_stdout, in | Settings]),
    try
        Lines = lines(Port, Sort, [], []),
        receive
            {Port, {exit_status, Status}} -> {Status, Lines}
        end
    after
        close(Port)
    end.

lines(Port, Sort, Start, Lines) ->
    receive
        {Port, {data, {noeol, Part}}} -> lines(Port, Sort, [Start, Part], Lines);
        {Port, {data, {eol, End}}} -> lines(Port, Sort, [], [line(iolist_to_binary([Start, End]), Sort) | Lines]);
        {Port, eof} when Start =:= [] -> lists:reverse(Lines);
        {Port, eof} -> lists:reverse([line(iolist_to_binary(Start), Sort) | Lines])
    end.

line(Line, Sort) ->
    case Sort(Line) of
        show -> show(<<Line/binary, (newline())/binary>>);
        hide -> ok
    end,
    Line.

%% `rebar3 shell' makes the terminal raw after the VM has started, whose standard error then adds no
%% carriage return.
newline() ->
    case whereis(rebar_agent) of
        undefined -> <<"\n">>;
        _ -> <<"\r\n">>
    end.

%% The bytes must come out as they are, whichever encoding the device has.
show(Bytes) ->
    case {lists:member({encoding, unicode}, io:getopts(standard_error)), unicode:characters_to_binary(Bytes)} of
        {true, Bytes} -> io:put_chars(standard_error, Bytes);
        _ -> ok = file:write(standard_error, Bytes)
    end.

%% Leaves nothing of the port in the mailbox, which may be that of a user's shell.
-spec close(port()) -> ok.
close(Port) ->
    unlink(Port),
    try
        port_close(Port)
    catch
        error:badarg -> true
    end,
    flush(Port).

flush(Port) ->
    receive
        {Port, _} -> flush(Port);
        {'EXIT', Port, _} -> flush(Port)
    after 0 -> ok
    end.
