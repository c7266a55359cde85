%% @private
%% The hosts that a reload starts from the files on disk: a copy of the library in the VM, if that has
%% been loaded, and a program for each port group that has one. Failures are thrown.
-module(erl_bridge_next_hosts).

-export([start/3, current/3, find/2, has/2, install/1, hold/2, keep/1, retire/1, are_running/1]).
-export_type([hosts/0, place/0]).

-include_lib("kernel/include/file.hrl").
-include("../erl_bridge_wire.hrl").

-define(LONGEST_PAUSE_MS, 2000).

-type place() :: vm | {port, Group :: term()}.

-record(hosts, {
    library :: module(),
    hosts = #{} :: #{place() => erl_bridge_transport:host()},
    %% Whether they are those that the library uses already.
    are_current = false :: boolean(),
    files :: term()
}).

-opaque hosts() :: #hosts{}.

%% Starts a new host for each place. No idle timeout ends one of them while the caller lives.
-spec start(module(), [place()], timeout()) -> hosts().
start(Library, Places, Timeout) ->
    Files = files(Library),
    InVm = [vm || erl_bridge_nif:identity(erl_bridge_copies:current(Library)) =/= undefined],
    Groups = [{port, Group} || Group <- erl_bridge_port_groups:running(Library)],
    Add = fun(Place, Next) -> add(Place, Next, Timeout) end,
    lists:foldl(Add, #hosts{library = Library, files = Files}, lists:uniq(InVm ++ Groups ++ Places)).

add(Place, #hosts{library = Library, hosts = Hosts} = Next, Timeout) ->
    try start_host(Library, Place) of
        Host ->
            More = Next#hosts{hosts = Hosts#{Place => Host}},
            case erl_bridge_move:reach(Host, erl_bridge_transport:deadline(Timeout)) of
                {ok, _, _} -> More;
                {error, Why} -> retire(More), throw(Why)
            end
    catch
        throw:Why -> retire(Next), throw(Why)
    end.

start_host(Library, vm) ->
    Copy = made(erl_bridge_copies:make(Library)),
    ok = load(Copy, made(erl_bridge_files:path(Library, nif))),
    {erl_bridge_nif, Copy};
start_host(Library, {port, Group}) ->
    {erl_bridge_port, {owner, made(erl_bridge_port_groups:start_next(Library, Group))}}.

made({ok, Made}) -> Made;
made({error, Why}) -> throw({host_down, Why}).

%% The hosts that the library uses now.
-spec current(module(), [place()], timeout()) -> hosts().
current(Library, Places, Timeout) ->
    Reach = fun(Place) ->
        Host = erl_bridge_transport:host(Library, if Place =:= vm -> nif; true -> Place end),
        case erl_bridge_move:reach(Host, erl_bridge_transport:deadline(Timeout)) of
            {ok, Reached, _} -> {Place, Reached};
            {error, Why} -> throw(Why)
        end
    end,
    #hosts{library = Library, hosts = maps:from_list(lists:map(Reach, Places)), are_current = true}.

-spec find(place(), hosts()) -> {ok, erl_bridge_transport:host()} | error.
find(Place, #hosts{hosts = Hosts}) -> maps:find(Place, Hosts).

-spec has(hosts(), erl_bridge_transport:host()) -> boolean().
has(#hosts{hosts = Hosts}, Host) -> lists:member(Host, maps:values(Hosts)).

%% Makes these the hosts that the library uses, and returns those that they replace.
-spec install(hosts()) -> hosts().
install(#hosts{are_current = true} = Current) ->
    Current;
install(#hosts{library = Library, hosts = Hosts}) ->
    Swap = fun
        (vm, {erl_bridge_nif, Copy}) ->
            Earlier = erl_bridge_copies:current(Library),
            erl_bridge_copies:set_current(Library, Copy),
            {true, {erl_bridge_nif, Earlier}};
        ({port, Group}, {erl_bridge_port, {owner, Owner}}) ->
            case erl_bridge_port_groups:replace(Library, Group, Owner) of
                {ok, Earlier} -> {true, {erl_bridge_port, {owner, Earlier}}};
                none -> false
            end
    end,
    #hosts{library = Library, hosts = maps:filtermap(Swap, Hosts)}.

%% Keeps each program from its idle timeout until the caller has ended. One that cannot be reached is
%% passed over.
-spec hold(hosts(), timeout()) -> ok.
hold(#hosts{hosts = Hosts}, Timeout) ->
    Hold = fun(Host) -> erl_bridge_move:reach(Host, erl_bridge_transport:deadline(Timeout)) end,
    lists:foreach(Hold, [Host || {{port, _}, Host} <- maps:to_list(Hosts)]).

%% Records, for `are_running/1', which files a reload that has succeeded has loaded.
-spec keep(hosts()) -> ok.
keep(#hosts{are_current = true}) -> ok;
keep(#hosts{library = Library, files = Files}) -> persistent_term:put({?MODULE, Library}, Files).

%% Whether the last reload has loaded the files that are now on disk.
-spec are_running(module()) -> boolean().
are_running(Library) -> persistent_term:get({?MODULE, Library}, unknown) =:= files(Library).

%% The result is a small integer, because replacing any larger `persistent_term' makes the VM scan every process.
files(Library) ->
    Identity = fun(Kind) ->
        Path = made(erl_bridge_files:path(Library, Kind)),
        case file:read_file_info(Path, [{time, posix}]) of
            {ok, #file_info{inode = Inode, size = Size, mtime = Time}} -> {Path, Inode, Size, Time};
            {error, Posix} -> Posix
        end
    end,
    <<Hash:56, _/binary>> = erlang:md5(term_to_binary(lists:map(Identity, [nif, program]))),
    Hash.

%% Makes each host end as soon as nothing runs in it.
-spec retire(hosts()) -> ok.
retire(#hosts{are_current = true}) ->
    ok;
retire(#hosts{hosts = Hosts}) ->
    Retire = fun
        ({erl_bridge_port, {owner, Owner}}) -> erl_bridge_port_owner:retire(Owner);
        ({erl_bridge_nif, Copy}) -> spawn(fun() -> group_leader(whereis(init), self()), retire_copy(Copy, 5) end)
    end,
    lists:foreach(Retire, maps:values(Hosts)).

%% With `init' as its group leader, this process ends with no application.
retire_copy(Copy, Pause) ->
    case erl_bridge_nif:retire(Copy) of
        busy -> timer:sleep(Pause), retire_copy(Copy, min(2 * Pause, ?LONGEST_PAUSE_MS));
        _ -> ok
    end.

%%% The copy in the VM

%% For a path or an inode that it knows, the system's loader returns the library that it has already. So
%% it is given a new file, in the original's folder, where the same rpath finds the shared libraries.
load(Copy, Path) ->
    Name = lists:concat([Copy, ".", os:getpid(), ".so"]),
    Result =
        case load_from(filename:join(filename:dirname(Path), Name), Copy, Path) of
            {not_written, _} -> load_from_temporary(Name, Copy, Path);
            Loaded -> Loaded
        end,
    case Result of
        ok -> ok;
        {error, Why} -> throw(Why);
        {not_written, Posix} -> throw(load_failed(["no copy of ", Path, " can be made (", file:format_error(Posix), ")"]))
    end.

load_from_temporary(Name, Copy, Path) ->
    Folder = filename:join(os:getenv("TMPDIR", "/tmp"), lists:concat(["erl_bridge.", os:getpid(), ".", erlang:system_time()])),
    case file:make_dir(Folder) of
        ok ->
            try
                _ = file:change_mode(Folder, 8#700),
                load_from(filename:absname(Name, filename:absname(Folder)), Copy, Path)
            after
                file:del_dir(Folder)
            end;
        {error, Posix} ->
            {not_written, Posix}
    end.

load_from(File, Copy, Path) ->
    case file:copy(Path, {File, [exclusive]}) of
        {ok, _} ->
            try erl_bridge_nif:load_copy(Copy, File) of
                ok -> ok;
                {error, {load_failed, Text}} -> {error, refusal(string:replace(Text, File, Path, all))};
                {error, Why} -> {error, {host_down, Why}}
            after
                file:delete(File)
            end;
        {error, eexist} ->
            {not_written, eexist};
        {error, Posix} ->
            _ = file:delete(File),
            {not_written, Posix}
    end.

%% A library of the first version knows only the name of its own module.
refusal(Text) ->
    case string:find(Text, "does not match calling module") of
        nomatch -> load_failed(Text);
        _ -> {wire_version, #{beam => ?WIRE_VERSION, host => ?FIRST_VERSION}}
    end.

load_failed(Text) -> {host_down, {load_failed, unicode:characters_to_binary(Text)}}.
