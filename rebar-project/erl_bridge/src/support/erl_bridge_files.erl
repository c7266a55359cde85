%% @private
%% Names and finds the files that cargo built for a library module.
-module(erl_bridge_files).

-export([name/2, path/2]).
-export_type([kind/0]).

-type kind() :: nif | program.

-spec name(Crate :: string(), kind()) -> string().
name(Crate, nif) -> "lib" ++ lists:flatten(string:replace(Crate, "-", "_", all)) ++ ".so";
name(Crate, program) -> Crate.

-spec path(Library :: module(), kind()) -> {ok, file:filename()} | {error, term()}.
path(Library, Kind) ->
    try Library:erl_bridge_library() of
        #{app := App, crate := Crate} ->
            case code:priv_dir(App) of
                {error, bad_name} -> {error, {unknown_application, App}};
                Priv -> {ok, filename:absname(filename:join(Priv, name(Crate, Kind)))}
            end
    catch
        error:undef -> {error, {not_a_library, Library}}
    end.
