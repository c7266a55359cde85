%% @private
%% Lets one compile at a time build a crate, among all of a user's VMs.
%%
%% Cargo has a lock too, but lets go of it before its output has been copied, and a compile with
%% other features would write to the same two files. This lock is a listening Unix socket, because
%% the system closes that however its holder ends.
-module(erl_bridge_lock).

-export([with/2]).

%% Where there can be no lock, as in a read-only home folder, the build goes on without one.
-spec with(Crate :: string(), fun(() -> Result)) -> Result.
with(Crate, Fun) ->
    case acquire(Crate) of
        {ok, Socket, File} ->
            try
                Fun()
            after
                _ = file:delete(File),
                gen_tcp:close(Socket)
            end;
        none ->
            Fun()
    end.

acquire(Crate) ->
    try
        Name = integer_to_list(erlang:phash2({Crate, erl_bridge_cargo:target_folder()}), 36) ++ ".lock",
        File = filename:join(filename:basedir(user_cache, "erl_bridge"), Name),
        ok = filelib:ensure_dir(File),
        {ok, listen(File), File}
    catch
        _:_ -> none
    end.

listen(File) ->
    case gen_tcp:listen(0, [{ifaddr, {local, File}}, {active, false}, {backlog, 128}]) of
        {ok, Socket} ->
            Socket;
        {error, eaddrinuse} ->
            wait(File, first),
            listen(File)
    end.

%% The holder accepts no connection, so this one ends when the holder closes its socket.
wait(File, Attempt) ->
    case gen_tcp:connect({local, File}, 0, [{active, false}]) of
        {ok, Socket} ->
            _ = gen_tcp:recv(Socket, 0),
            gen_tcp:close(Socket);
        {error, enoent} ->
            ok;
        %% The holder may be between its bind and its listen.
        {error, econnrefused} when Attempt =:= first ->
            timer:sleep(50 + erlang:phash2({os:getpid(), self()}, 200)),
            wait(File, second);
        %% The holder has died.
        {error, econnrefused} ->
            case file:delete(File) of
                ok -> ok;
                {error, enoent} -> ok
            end
    end.
