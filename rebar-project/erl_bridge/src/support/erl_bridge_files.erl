%% @private
%% Names and finds the files that cargo built for a library module.
%%
%% Mix and rebar3 link every environment's priv/ to one folder of the project, so each build keeps
%% its own files in a folder beside its ebin/. A release has only priv/.
-module(erl_bridge_files).

-export([name/2, path/2, own_folder/1, is_foreign/1]).
-export_type([kind/0]).

-type kind() :: nif | program.

-spec name(Crate :: string(), kind()) -> string().
name(Crate, nif) -> "lib" ++ lists:map(fun($-) -> $_; (Char) -> Char end, Crate) ++ ".so";
name(Crate, program) -> Crate.

-spec path(Library :: module(), kind()) -> {ok, file:filename()} | {error, term()}.
path(Library, Kind) ->
    try Library:erl_bridge_library() of
        #{app := App, crate := Crate} ->
            case code:lib_dir(App) of
                {error, bad_name} -> {error, {unknown_application, App}};
                AppDir -> {ok, filename:absname(filename:join(folder(AppDir, Crate), name(Crate, Kind)))}
            end
    catch
        error:undef -> {error, {not_a_library, Library}}
    end.

%% A build that has only one of the two must not take the other from priv/, which may be another build's.
folder(AppDir, Crate) ->
    Own = own_folder(AppDir),
    case lists:any(fun(Kind) -> filelib:is_regular(filename:join(Own, name(Crate, Kind))) end, [nif, program]) of
        true -> Own;
        false -> filename:join(AppDir, "priv")
    end.

-spec own_folder(AppDir :: file:filename()) -> file:filename().
own_folder(AppDir) -> filename:join(AppDir, "erl_bridge").

%% Whether a file's header names another processor or operating system than this machine's shell does.
-spec is_foreign(file:filename()) -> boolean().
is_foreign(File) ->
    case {machine(File), machine("/bin/sh")} of
        {unknown, _} -> false;
        {_, unknown} -> false;
        {Its, Ours} -> Its =/= Ours
    end.

machine(File) ->
    case header(File) of
        {ok, <<"\dELF", Class, Order, _:12/binary, Machine:16>>} -> {elf, Class, Order, Machine};
        {ok, <<Magic:32, _/binary>>} when Magic =:= 16#cffaedfe; Magic =:= 16#cafebabe -> mach_o;
        _ -> unknown
    end.

header(File) ->
    case filelib:is_regular(File) andalso file:open(File, [read, raw, binary]) of
        {ok, Device} ->
            Header = file:read(Device, 20),
            _ = file:close(Device),
            Header;
        _ ->
            unreadable
    end.
