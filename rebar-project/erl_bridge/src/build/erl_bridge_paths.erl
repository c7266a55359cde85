%% @private
%% Paths that stay right when a project is moved, or is reached through a link.
-module(erl_bridge_paths).

-export([real/1, relative/2, upwards/1]).

%% As many as Linux follows. A loop of links ends here, in a path that cannot be opened.
-define(MOST_LINKS, 40).

%% The absolute path, with no link, `.' or `..' in it. It need not exist.
-spec real(file:filename()) -> file:filename().
real(Path) -> resolve(filename:split(filename:absname(Path)), "/", ?MOST_LINKS).

resolve([], Folder, _Links) ->
    Folder;
resolve(["." | Names], Folder, Links) ->
    resolve(Names, Folder, Links);
resolve([".." | Names], Folder, Links) ->
    resolve(Names, filename:dirname(Folder), Links);
resolve([Name | Names], Folder, Links) ->
    Path = filename:join(Folder, Name),
    case file:read_link(Path) of
        {ok, Target} when Links > 0 -> resolve(filename:split(Target) ++ Names, Folder, Links - 1);
        _ -> resolve(Names, Path, Links)
    end.

%% Both are absolute, and the folder is real.
-spec relative(Path :: file:filename(), Folder :: file:filename()) -> file:filename().
relative(Path, Folder) ->
    case steps(filename:split(Folder), filename:split(Path)) of
        [] -> ".";
        Steps -> filename:join(Steps)
    end.

steps([Same | From], [Same | To]) -> steps(From, To);
steps(From, To) -> lists:duplicate(length(From), "..") ++ To.

%% The folder and each one above it, the nearest first.
-spec upwards(file:filename()) -> [file:filename()].
upwards(Folder) ->
    case filename:dirname(Folder) of
        Folder -> [Folder];
        Parent -> [Folder | upwards(Parent)]
    end.
