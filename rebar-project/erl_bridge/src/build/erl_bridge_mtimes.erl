%% @private
%% Makes cargo see the changes that it would miss.
%%
%% Cargo builds again only if a source is newer than its last build. A file that comes from an
%% archive or from `cp -p' may be changed and yet older. So may the sources of another project's
%% crate of the same name, which cargo takes for the same crate when both use one target folder.
%% A record beside cargo's output therefore says from which contents that was built.
-module(erl_bridge_mtimes).

-export([build/2, record/3]).

%% Only cargo can say where its output goes, so a first build learns late of a change that cargo missed.
%% Throws `{error, Sentence}'.
-spec build(erl_bridge_cargo:build(), KnownOutput :: file:filename() | none) -> erl_bridge_cargo:built().
build(#{crate := Crate, path := Folder} = Build, Known) ->
    _ = touch_missed(Known, Crate, Folder),
    case erl_bridge_cargo:build(Build) of
        #{output_folder := Known} = Built ->
            Built;
        #{output_folder := Output, any_fresh := AnyFresh} = Built ->
            case touch_missed(Output, Crate, Folder) of
                [_ | _] when AnyFresh -> erl_bridge_cargo:build(Build);
                _ -> Built
            end
    end.

-spec record(Output :: file:filename(), Crate :: string(), erl_bridge_fingerprint:digests()) -> ok.
record(Output, Crate, Sources) ->
    erl_bridge_record:write(file(Output, Crate), #{time => os:system_time(second), sources => Sources}).

%% Gives the present time to each source in `Folder' that has changed without it, and returns those.
touch_missed(none, _Crate, _Folder) ->
    [];
touch_missed(Output, Crate, Folder) ->
    case erl_bridge_record:read(file(Output, Crate)) of
        #{time := Built, sources := Sources} ->
            Missed = [
                filename:join(Folder, Source)
             || {Source, Digest} <- maps:to_list(erl_bridge_fingerprint:digests(maps:keys(Sources), Folder)),
                Digest =/= maps:get(Source, Sources, Digest),
                erl_bridge_fingerprint:mtime(filename:join(Folder, Source)) =< Built
            ],
            lists:foreach(fun touch/1, Missed),
            Missed;
        #{} ->
            []
    end.

file(Output, Crate) -> filename:join(Output, ".erl_bridge." ++ Crate).

%% The VM sets times only to the second, which may be before the last build.
touch(File) ->
    case erl_bridge_command:run("/bin/sh", [{args, ["-c", "touch -c \"$0\"", File]}], fun(_Line) -> show end) of
        {0, _} -> ok;
        _ -> throw({error, [File, " has changed, but is older than cargo's last build: run `cargo clean` in the crate"]})
    end.
