%% @private
%% Finds the shared libraries that must travel with a crate's files, and says how those find them.
-module(erl_bridge_shared).

-export([collect/4, link_arguments/2]).

%% What every system of a kind has: its C library and loader, and the compiler's run-time libraries.
-define(SYSTEM, "\\A(/usr/lib/|/System/|ld-|ld64\\.|lib(c|m|dl|rt|util|pthread|resolv|gcc_s|stdc\\+\\+|thr|execinfo)\\.(so|musl))").

%% Follows the needs of the files, and of the libraries that it finds. Throws `{error, Sentence}'.
-spec collect([binary()], Target :: string(), Folders :: [file:filename()], System :: [string()]) -> erl_bridge_priv:contents().
collect(Files, Target, Folders, System) -> collect(lists:flatmap(fun needs/1, Files), Target, Folders, System, #{}).

collect([], _Target, _Folders, _System, Found) ->
    Found;
collect([Need | Needs], Target, Folders, System, Found) ->
    Name = filename:basename(Need),
    case re:run(Need, ?SYSTEM) =/= nomatch orelse lists:member(Name, System) orelse is_map_key({shared, Name}, Found) of
        true ->
            collect(Needs, Target, Folders, System, Found);
        false ->
            Bytes = find(without_rpath(Need), Name, Target, Folders),
            collect(needs(Bytes) ++ Needs, Target, Folders, System, Found#{{shared, Name} => Bytes})
    end.

needs(Bytes) ->
    case erl_bridge_object:read(Bytes) of
        {ok, #{needs := Needs}} -> Needs;
        error -> []
    end.

without_rpath("@rpath/" ++ Name) -> Name;
without_rpath(Need) -> Need.

find(Name, Name, Target, Folders) ->
    Suitable = [
        Bytes
     || Folder <- Folders,
        {ok, Bytes} <- [file:read_file(filename:join(Folder, Name))],
        erl_bridge_target:check_files(#{Name => Bytes}, Target) =:= ok
    ],
    case Suitable of
        [Bytes | _] -> Bytes;
        [] -> fail(Name, ["which was not found for ", Target, ": add its folder to LIBRARY_PATH"], Name)
    end;
find(Need, Name, _Target, _Folders) ->
    fail(Need, "by a path that its users may not have: give that library a plain soname or an @rpath install name", Name).

-spec fail(string(), unicode:chardata(), string()) -> no_return().
fail(Need, Clause, Name) ->
    throw({error, ["the crate needs the shared library ", Need, ", ", Clause, ", link it statically, or list \"", Name,
        "\" under system_libraries if your users install it themselves"]}).

%% The arguments for rustc. ELF's older RPATH also serves the libraries that a shared library needs.
-spec link_arguments(Folder :: string(), Target :: string()) -> [string()].
link_arguments(Folder, Target) ->
    case string:find(Target, "-apple-") of
        nomatch -> ["-Clink-arg=-Wl,-rpath,$ORIGIN/" ++ Folder, "-Clink-arg=-Wl,--disable-new-dtags"];
        _ -> ["-Clink-arg=-Wl,-rpath,@loader_path/" ++ Folder]
    end.
