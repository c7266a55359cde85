%% @private
%% Puts a crate's library and program into an application's priv/, which every release carries.
-module(erl_bridge_priv).

-export([install/3, identity/2]).

-include_lib("kernel/include/file.hrl").

%% A kind that is not given is removed, so that nothing of an earlier build can be started.
-spec install(file:filename(), string(), #{erl_bridge_files:kind() => binary()}) ->
    ok | {error, Sentence :: unicode:chardata()}.
install(Priv, Crate, Contents) ->
    case [{File, Why} || {Kind, File} <- files(Priv, Crate), {error, Why} <- [set(File, maps:find(Kind, Contents))]] of
        [] -> ok;
        [{File, Why} | _] -> {error, ["cannot write ", File, ": ", file:format_error(Why)]}
    end.

%% A value that changes when either file does. It is empty if there is neither.
-spec identity(file:filename(), string()) -> [tuple()].
identity(Priv, Crate) ->
    [
        {Kind, Inode, Size, Time, Mode}
     || {Kind, File} <- files(Priv, Crate),
        {ok, #file_info{inode = Inode, size = Size, mtime = Time, mode = Mode}} <-
            [file:read_file_info(File, [{time, posix}])]
    ].

files(Priv, Crate) -> [{Kind, filename:join(Priv, erl_bridge_files:name(Crate, Kind))} || Kind <- [nif, program]].

set(File, error) ->
    case filelib:is_regular(File) of
        true -> file:delete(File);
        false -> ok
    end;
set(File, {ok, Bytes}) ->
    case {file:read_file(File), file:read_file_info(File)} of
        {{ok, Bytes}, {ok, #file_info{mode = Mode}}} when Mode band 8#100 =/= 0 -> ok;
        _ -> replace(File, Bytes)
    end.

%% The old file may be running or mapped, so it is never written to.
replace(File, Bytes) ->
    New = File ++ ".new" ++ os:getpid(),
    Steps = [
        fun() -> filelib:ensure_dir(File) end,
        fun() -> file:write_file(New, Bytes) end,
        fun() -> file:change_mode(New, 8#755) end,
        fun() -> file:rename(New, File) end
    ],
    Result = lists:foldl(fun(Step, ok) -> Step(); (_, Error) -> Error end, ok, Steps),
    _ = file:delete(New),
    Result.
