%% @private
%% The placement `nif'. The library is loaded when its first process starts, so a crate that only
%% runs in a port never enters the VM.
-module(erl_bridge_nif).
-behaviour(erl_bridge_carrier).

-export([open/3, push/2]).

-spec open(module(), term(), erl_bridge_carrier:deadline()) ->
    {ok, module(), erl_bridge_carrier:facts()} | {error, term()}.
open(Library, Frame, Deadline) ->
    case try_open(Library, Frame, persistent_term:get({?MODULE, Library}, undefined)) of
        {ok, Identity} ->
            {ok, Library, #{again => Library, identity => Identity}};
        not_loaded ->
            case load(Library) of
                ok -> open(Library, Frame, Deadline);
                {error, Why} -> {error, Why}
            end
    end.

-spec push(module(), binary()) -> term().
push(Library, Bytes) ->
    try
        Library:erl_bridge_push(Bytes)
    catch
        %% The module has been compiled again, and its new code has no NIFs yet.
        error:Reason when Reason =:= not_loaded; Reason =:= undef ->
            case load(Library) of
                ok -> Library:erl_bridge_push(Bytes);
                {error, Why} -> exit({host_down, Why})
            end
    end.

try_open(_Library, _Frame, undefined) ->
    not_loaded;
try_open(Library, Frame, Identity) ->
    Logger = hd([Pid || Pid <- [whereis(erl_bridge_log), self()], is_pid(Pid)]),
    try Library:erl_bridge_open(erl_bridge_codec:encode(Frame, Identity), Logger) of
        true -> {ok, Identity};
        false -> not_loaded
    catch
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> not_loaded
    end.

load(Library) ->
    case erl_bridge_carrier:priv(Library, nif) of
        {ok, Path} -> started(Library, load_nif(Library, filename:rootname(Path)));
        {error, Why} -> {error, Why}
    end.

load_nif(Library, Path) ->
    case Library:erl_bridge_load(Path) of
        ok -> Library:erl_bridge_start();
        %% Another process was first.
        {error, {reload, _}} -> Library:erl_bridge_start();
        {error, {_, Text}} -> {error, unicode:characters_to_binary(Text)}
    end.

started(Library, ok) ->
    Key = {?MODULE, Library},
    persistent_term:put(Key, persistent_term:get(Key, erl_bridge_codec:identity()));
started(_Library, {error, Text}) ->
    {error, {load_failed, Text}}.
