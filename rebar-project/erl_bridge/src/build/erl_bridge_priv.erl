%% @private
%% Puts a crate's library, program and shared libraries into a folder, without touching a file that is in
%% use. The build's other files are read and replaced here too.
-module(erl_bridge_priv).

-export([install/3, contents/2, identity/2, read/1, write/2, replace/3, name/2, shared_folder/1]).
-export_type([contents/0]).

-include_lib("kernel/include/file.hrl").

-type kind() :: erl_bridge_files:kind() | {shared, Name :: string()}.
-type contents() :: #{kind() => binary()}.

%% The path of a file below the folder.
-spec name(Crate :: string(), kind()) -> string().
name(Crate, {shared, Name}) -> shared_folder(Crate) ++ "/" ++ Name;
name(Crate, Kind) -> erl_bridge_files:name(Crate, Kind).

-spec shared_folder(Crate :: string()) -> string().
shared_folder(Crate) -> Crate ++ ".libs".

%% A kind that is not given is removed, so that nothing of an earlier build can be started.
%% Throws `{error, Sentence}'.
-spec install(file:filename(), string(), contents()) -> ok.
install(Folder, Crate, Contents) ->
    lists:foreach(
        fun({Kind, File}) ->
            case set(File, maps:find(Kind, Contents)) of
                ok -> ok;
                {error, Why} -> fail("write", File, Why)
            end
        end,
        %% The shared libraries come first, since the other two cannot be started without them.
        lists:reverse(lists:usort(files(Folder, Crate) ++ files(Folder, Crate, maps:keys(Contents))))
    ).

-spec contents(file:filename(), string()) -> contents().
contents(Folder, Crate) ->
    maps:from_list([{Kind, Bytes} || {Kind, File} <- files(Folder, Crate), {ok, Bytes} <- [file:read_file(File)]]).

%% A value that changes when any of the files does. It is empty if there is none.
-spec identity(file:filename(), string()) -> [tuple()].
identity(Folder, Crate) ->
    [
        {Kind, Inode, Size, Time, Mode}
     || {Kind, File} <- files(Folder, Crate),
        {ok, #file_info{type = regular, inode = Inode, size = Size, mtime = Time, mode = Mode}} <-
            [file:read_file_info(File, [{time, posix}])]
    ].

%% A name that ends as `replace/3' ends one belongs to a compile that is still writing.
files(Folder, Crate) ->
    Names = filelib:wildcard("*", filename:join(Folder, shared_folder(Crate))),
    files(Folder, Crate, [nif, program | [{shared, Name} || Name <- Names, re:run(Name, "\\.new\\d+-\\d+$", [unicode]) =:= nomatch]]).

files(Folder, Crate, Kinds) -> [{Kind, filename:join(Folder, name(Crate, Kind))} || Kind <- Kinds].

set(File, error) ->
    case filelib:is_regular(File) of
        true -> delete(File);
        false -> ok
    end;
set(File, {ok, Bytes}) ->
    case {file:read_file(File), file:read_file_info(File)} of
        {{ok, Bytes}, {ok, #file_info{mode = Mode}}} when Mode band 8#100 =/= 0 -> ok;
        _ -> replace(File, Bytes, 8#755)
    end.

delete(File) ->
    case file:delete(File) of
        %% Another compile was first.
        {error, enoent} -> ok;
        Result -> Result
    end.

%% Throws `{error, Sentence}'.
-spec read(file:filename()) -> binary().
read(File) ->
    case file:read_file(File) of
        {ok, Bytes} -> Bytes;
        {error, Why} -> fail("read", File, Why)
    end.

%% Replaces a file that is no program. Throws `{error, Sentence}'.
-spec write(file:filename(), binary()) -> ok.
write(File, Bytes) ->
    case replace(File, Bytes, 8#644) of
        ok -> ok;
        {error, Why} -> fail("write", File, Why)
    end.

-spec fail(string(), file:filename(), Why :: term()) -> no_return().
fail(Verb, File, Why) -> throw({error, ["cannot ", Verb, " ", File, ": ", file:format_error(Why)]}).

%% The old file may be running, mapped or being read, so it is never written to.
-spec replace(file:filename(), binary(), Mode :: integer()) -> ok | {error, term()}.
replace(File, Bytes, Mode) ->
    New = lists:concat([File, ".new", os:getpid(), "-", erlang:unique_integer([positive])]),
    try
        %% The folder may be a link to one that is not there yet.
        ok = filelib:ensure_path(erl_bridge_paths:real(filename:dirname(File))),
        ok = file:write_file(New, Bytes),
        ok = file:change_mode(New, Mode),
        ok = file:rename(New, File)
    catch
        error:{badmatch, {error, Why}} ->
            _ = file:delete(New),
            {error, Why}
    end.
