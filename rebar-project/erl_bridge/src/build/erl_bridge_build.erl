%% @private
%% Brings a crate's files up to date, from cargo, from prebuilt ones or from a published archive. Mix
%% and rebar3 both come here, so the options and the sentences are the same in both.
%%
%% The files go to the build's own folder, from which the VM runs them, and from there to priv/, for
%% releases and for users who run the program. Other builds may share priv/, so each compile looks
%% whether it still holds this build's files.
%%
%% A stamp records the last build, so that a compile with no changed Rust does not even need cargo.
%% The modules below this one throw `{error, Sentence}'.
-module(erl_bridge_build).

-export([run/2, reload/1, source_folder/2, is_fresh/2, crates/1]).
-export_type([project/0]).

%% A debug build starts slowly on a machine that is busy compiling.
-define(RELOAD_MS, 30000).

-type project() :: #{
    crate := string(),
    %% What the user's paths are relative to.
    root := file:filename(),
    priv := file:filename(),
    %% The build's own folder; priv by default.
    own => file:filename(),
    %% A folder for the stamp. Without one, cargo is always asked.
    stamps => file:filename(),
    production => boolean(),
    force => boolean(),
    %% The application and its version, which a precompiled crate needs.
    app => atom(),
    version => string(),
    %% Whether the application is a dependency from git or Hex.
    fetched => boolean(),
    %% What the user's configuration has under that key.
    force_build => term(),
    %% Whether a VM that runs the application reloads the new files at once. It does by default.
    reload => boolean(),
    %% Shows a line of progress.
    inform => fun((string()) -> term())
}.

-spec run(project(), Options :: term()) -> ok | {warning | error, Sentence :: unicode:chardata()}.
run(#{crate := Crate, priv := Priv} = Given, Options) ->
    #{own := Own} = Project = maps:merge(#{own => Priv, force => false}, Given),
    Before = erl_bridge_priv:identity(Own, Crate),
    try
        ok = erl_bridge_cargo:check_system(os:type()),
        Read = erl_bridge_build_options:read(Project, Options),
        ok = update(origin(Project, Read), Project, Read),
        note_running(Project, Before),
        case Project of
            #{reload := false} -> ok;
            #{} -> reload(Project)
        end
    catch
        throw:{error, Sentence} -> {error, Sentence}
    end.

%% The folder of the crate's Cargo.toml, for options that `run/2' has taken.
-spec source_folder(project(), Options :: term()) -> {ok, file:filename()} | prebuilt.
source_folder(Project, Given) ->
    Options = erl_bridge_build_options:read(Project, Given),
    case origin(Project, Options) of
        cargo -> {ok, folder(Project, Options)};
        _ -> prebuilt
    end.

%% Whether `run/2' would leave the files as they are, for options that it has taken before.
-spec is_fresh(project(), Options :: term()) -> boolean().
is_fresh(#{crate := Crate} = Project, Given) ->
    try
        Options = erl_bridge_build_options:read(Project, Given),
        origin(Project, Options) =/= cargo orelse fresh(Project, build_of(Crate, Project, Options), read_stamp(Project)) =/= false
    catch
        throw:{error, _} -> false
    end.

%% The crates that have a stamp in a folder.
-spec crates(Stamps :: file:filename()) -> [string()].
crates(Stamps) ->
    [filename:basename(Rest, ".stamp") || "erl_bridge." ++ Rest <- filelib:wildcard("erl_bridge.*.stamp", Stamps)].

folder(#{root := Root}, #{path := Path}) -> erl_bridge_paths:real(filename:absname(Path, Root)).

origin(_Project, #{prebuilt := [_ | _]}) ->
    prebuilt;
origin(Project, Options) ->
    case erl_bridge_precompiled:is_used(Project, Options) of
        true -> archive;
        false -> cargo
    end.

update(prebuilt, #{crate := Crate, own := Own, priv := Priv, root := Root} = Project, #{prebuilt := Prebuilt}) ->
    Files = maps:from_list([{Kind, verified(filename:absname(Path, Root), Sum)} || {Kind, {Path, Sum}} <- Prebuilt]),
    write_stamp(Project, #{}),
    erl_bridge_priv:install(Own, Crate, Files),
    erl_bridge_priv:install(Priv, Crate, Files);
update(archive, #{crate := Crate, own := Own, force := Force} = Project, #{precompiled := Settings} = Options) ->
    #{sum := Sum} = Choice = erl_bridge_precompiled:choose(Project, Options),
    Last = read_stamp(Project),
    case not Force andalso maps:get(archive, Last, none) =:= Sum andalso intact(Project, Last) of
        {true, Checked} ->
            finish(Project, Checked, Last);
        false ->
            Files = erl_bridge_precompiled:contents(Project, Settings, Choice),
            write_stamp(Project, #{}),
            erl_bridge_priv:install(Own, Crate, Files),
            finish(Project, #{archive => Sum, outputs => digests(Files), own => erl_bridge_priv:identity(Own, Crate)}, #{})
    end;
update(cargo, #{crate := Crate} = Project, Options) ->
    Build = build_of(Crate, Project, Options),
    Last = read_stamp(Project),
    Stamp =
        case fresh(Project, Build, Last) of
            {true, Checked} -> Checked;
            false -> erl_bridge_lock:with(Crate, fun() -> build_unless_fresh(Project, Build) end)
        end,
    finish(Project, Stamp, Last).

finish(Project, Stamp, Last) ->
    case publish(Project, Stamp) of
        Last -> ok;
        Changed -> write_stamp(Project, Changed)
    end.

build_of(Crate, Project, Options) -> maps:without([prebuilt, precompiled], Options#{crate => Crate, path := folder(Project, Options)}).

%% The compile that held the lock may have done the work.
build_unless_fresh(Project, Build) ->
    Last = read_stamp(Project),
    case fresh(Project, Build, Last) of
        {true, Checked} -> Checked;
        false -> build(Project, Build, Last)
    end.

%%% Whether cargo must run

fresh(#{force := false} = Project, #{path := Folder} = Build, #{key := Key, fingerprint := Fingerprint} = Stamp) ->
    case Key =:= key(Build) andalso erl_bridge_fingerprint:holds(Fingerprint, Folder) of
        true -> intact(Project, Stamp);
        false -> false
    end;
fresh(_Project, _Build, _Stamp) ->
    false.

%% The folder is left out: the same sources give the same build wherever they are.
key(Build) -> erlang:md5(term_to_binary(maps:remove(path, Build), [deterministic])).

%% The files are large, so they are read only if their identity is new, as after a copy of the project.
intact(#{crate := Crate, own := Own}, #{outputs := Outputs} = Stamp) ->
    Identity = erl_bridge_priv:identity(Own, Crate),
    case Stamp of
        #{own := Identity} ->
            {true, Stamp};
        #{} ->
            Files = erl_bridge_priv:contents(Own, Crate),
            case digests(Files) of
                Outputs ->
                    %% This gives back a lost execute bit.
                    erl_bridge_priv:install(Own, Crate, Files),
                    {true, Stamp#{own => Identity}};
                _ ->
                    false
            end
    end.

digests(Files) -> maps:map(fun(_Kind, Bytes) -> erlang:md5(Bytes) end, Files).

%%% Building

build(#{crate := Crate, own := Own} = Project, #{path := Folder} = Build, Last) ->
    %% `crates/1' must know of the crate before its first file appears.
    write_stamp(Project, Last),
    Before = erl_bridge_fingerprint:before(maps:get(fingerprint, Last, unknown), Folder),
    #{files := Paths, inputs := Inputs, output_folder := Output} =
        erl_bridge_mtimes:build(Build, maps:get(output_folder, Last, none)),
    Fingerprint = erl_bridge_fingerprint:take(Inputs, Folder, Before),
    erl_bridge_mtimes:record(Output, Crate, erl_bridge_fingerprint:sources(Fingerprint)),
    Files = maps:map(fun(_Kind, Path) -> erl_bridge_priv:read(Path) end, Paths),
    erl_bridge_priv:install(Own, Crate, Files),
    Stamp = #{
        key => key(Build),
        fingerprint => Fingerprint,
        output_folder => Output,
        outputs => digests(Files),
        own => erl_bridge_priv:identity(Own, Crate)
    },
    write_stamp(Project, Stamp),
    Stamp.

%% The identity is taken before the contents are compared, so it is never that of files which
%% another build has put there since.
publish(#{crate := Crate, own := Own, priv := Priv}, Stamp) ->
    Identity = erl_bridge_priv:identity(Priv, Crate),
    case Stamp of
        #{own := Identity} ->
            Stamp;
        #{priv := Identity} ->
            Stamp;
        #{} ->
            erl_bridge_priv:install(Priv, Crate, erl_bridge_priv:contents(Own, Crate)),
            remember_if_unchanged(Stamp, Identity, erl_bridge_priv:identity(Priv, Crate))
    end.

remember_if_unchanged(Stamp, Identity, Identity) -> Stamp#{priv => Identity};
remember_if_unchanged(Stamp, _Before, _After) -> maps:remove(priv, Stamp).

%% The bytes that are checked are the bytes that are installed.
verified(File, Expected) ->
    Bytes = erl_bridge_priv:read(File),
    case erl_bridge_archive:sha256(Bytes) of
        Expected -> Bytes;
        Actual -> throw({error, ["the SHA-256 of ", File, " is ", Actual, ", and not ", Expected]})
    end.

%%% A shell that compiles

%% Records which files this VM runs: those that it started with or has last reloaded, whoever has
%% replaced them since.
note_running(#{crate := Crate, own := Own}, Before) ->
    Key = {?MODULE, Own, Crate},
    case {whereis(erl_bridge_sup), persistent_term:get(Key, Before)} of
        {Top, [_ | _] = Known} when is_pid(Top) -> persistent_term:put(Key, Known);
        _ -> persistent_term:put(Key, erl_bridge_priv:identity(Own, Crate))
    end.

%% Reloads the crate's library, if this VM runs other files than the last `run/2' has left.
-spec reload(project()) -> ok | {warning, Sentence :: unicode:chardata()}.
reload(#{crate := Crate, priv := Priv} = Project) ->
    Own = maps:get(own, Project, Priv),
    Key = {?MODULE, Own, Crate},
    Now = erl_bridge_priv:identity(Own, Crate),
    case persistent_term:get(Key, Now) =:= Now orelse reload_all(libraries(Project), #{moved => [], restarted => [], left => []}) of
        true ->
            ok;
        {ok, Report} ->
            persistent_term:put(Key, Now),
            Inform = maps:get(inform, Project, fun(_Line) -> ok end),
            _ = Inform("Reloaded the crate " ++ Crate ++ ". " ++ erl_bridge_reload:summary(Report)),
            ok;
        {error, Why} ->
            {warning, ["the crate ", Crate, " has changed, but the old Rust still runs. ", erl_bridge_errors:format(Why)]}
    end.

reload_all([], Report) ->
    {ok, Report};
reload_all([Library | Others], Earlier) ->
    case erl_bridge_reload:run(Library, ?RELOAD_MS) of
        {ok, Report} -> reload_all(Others, maps:merge_with(fun(_, A, B) -> A ++ B end, Earlier, Report));
        {error, Why} -> {error, Why}
    end.

%% A library module that is not loaded has started nothing.
libraries(#{crate := Crate} = Project) ->
    [
        Module
     || Module <- erlang:loaded(),
        erlang:function_exported(Module, erl_bridge_library, 0),
        #{app := App, crate := Its} <- [Module:erl_bridge_library()],
        Its =:= Crate andalso App =:= maps:get(app, Project, App)
    ].

%%% The stamp

read_stamp(#{stamps := Stamps, crate := Crate}) -> erl_bridge_record:read(stamp_file(Stamps, Crate));
read_stamp(#{}) -> #{}.

write_stamp(#{stamps := Stamps, crate := Crate}, Stamp) -> erl_bridge_record:write(stamp_file(Stamps, Crate), Stamp);
write_stamp(#{}, _Stamp) -> ok.

stamp_file(Stamps, Crate) -> filename:join(Stamps, "erl_bridge." ++ Crate ++ ".stamp").
