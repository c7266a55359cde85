%% @private
%% Keeps a map in a file from one compile to the next. A record that is lost only costs work, so
%% one that cannot be read is empty, and one that cannot be written is no error.
-module(erl_bridge_record).

-export([read/1, write/2]).

%% Raise it when a record changes its shape.
-define(VERSION, 1).

-spec read(file:filename()) -> map().
read(File) ->
    try
        {ok, Bytes} = file:read_file(File),
        {?VERSION, #{} = Record} = binary_to_term(Bytes),
        Record
    catch
        error:_ -> #{}
    end.

-spec write(file:filename(), map()) -> ok.
write(File, Record) ->
    _ = erl_bridge_priv:replace(File, term_to_binary({?VERSION, Record}), 8#644),
    ok.
