%% @private
%% Remembers what a build read, so that a compile with no changed Rust does not even need cargo.
-module(erl_bridge_fingerprint).

-export([unless_fresh/3]).
-export_type([inputs/0]).

-type inputs() :: [file:filename()] | unknown.

%% Runs `Build' unless `Key' gives what it gave after the last one, and each file that the last one
%% read has the same content. Times would not do: the VM reads them to the second.
-spec unless_fresh(file:filename(), Key :: fun(() -> term()), Build :: fun(() -> inputs())) -> ok.
unless_fresh(Stamp, Key, Build) ->
    {LastKey, Last} = read(Stamp),
    Before = digests(maps:keys(Last)),
    case {digest(Key), Before} of
        {LastKey, Last} ->
            ok;
        _ ->
            _ = file:delete(Stamp),
            write(Stamp, Key, Build(), Before)
    end.

read(Stamp) ->
    try
        {ok, Bytes} = file:read_file(Stamp),
        {_, #{}} = binary_to_term(Bytes)
    catch
        error:_ -> {none, #{}}
    end.

%% A file that was saved during the build keeps its earlier digest, so it is built again. The lock
%% file is the one that cargo writes itself. A stamp that cannot be written only costs a run of cargo.
write(_Stamp, _Key, unknown, _Before) ->
    ok;
write(Stamp, Key, Inputs, Before) ->
    Earlier = maps:with([File || File <- Inputs, filename:basename(File) =/= "Cargo.lock"], Before),
    _ = filelib:ensure_dir(Stamp),
    _ = file:write_file(Stamp, term_to_binary({digest(Key), maps:merge(digests(Inputs), Earlier)})),
    ok.

%% The key holds environment variables, and one of those can be a registry's token.
digest(Key) -> erlang:md5(term_to_binary(Key(), [deterministic])).

digests(Files) -> maps:from_list([{File, content(file:read_file(File))} || File <- Files]).

content({ok, Bytes}) -> erlang:md5(Bytes);
content({error, Why}) -> Why.
