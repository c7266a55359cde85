%% @private
%% Knows which copy of a library runs in the VM.
%%
%% A NIF library belongs to the module that loads it. So each reload loads the new file into a new
%% module, a copy of `erl_bridge_copy_00000000', which stands for the library module from then on.
-module(erl_bridge_copies).

-export([current/1, successor/1, set_current/2, make/1, key/2, plain_nif/2]).
-export_type([scheduler/0]).

-define(TEMPLATE, erl_bridge_copy_00000000).

-type scheduler() :: normal | dirty_cpu | dirty_io.

%% The module whose NIFs new processes and plain functions use.
-spec current(Library :: module()) -> module().
current(Library) -> persistent_term:get({?MODULE, Library}, Library).

%% The current copy of the library that this module is, or is a copy of.
-spec successor(module()) -> module().
successor(Copy) -> current(persistent_term:get({?MODULE, library, Copy}, Copy)).

-spec set_current(Library :: module(), Copy :: module()) -> ok.
set_current(Library, Copy) ->
    persistent_term:put({?MODULE, Library}, Copy),
    Put = fun(Scheduler) -> persistent_term:put(key(Library, Scheduler), plain_nif(Copy, Scheduler)) end,
    lists:foreach(Put, [normal, dirty_cpu, dirty_io]).

%% Once a library has been reloaded, `persistent_term' has the `plain_nif' of its current copy under this key.
%% An atom is found in a third of the time that a tuple is.
-spec key(Library :: module(), scheduler()) -> atom().
key(Library, Scheduler) ->
    Digest = binary:encode_hex(erlang:md5(atom_to_binary(Library))),
    binary_to_atom(<<"$erl_bridge_", (atom_to_binary(Scheduler))/binary, Digest/binary>>).

%% The NIF that runs plain functions on that kind of scheduler.
-spec plain_nif(module(), scheduler()) -> function().
plain_nif(Copy, normal) -> fun Copy:erl_bridge_apply/4;
plain_nif(Copy, dirty_cpu) -> fun Copy:erl_bridge_apply_cpu/4;
plain_nif(Copy, dirty_io) -> fun Copy:erl_bridge_apply_io/4.

%% Loads a module that has the stubs of a library module. A release may have no compiler, so the
%% template's name is replaced in its code, by one of the same length.
-spec make(Library :: module()) -> {ok, module()} | {error, {load_failed, binary()}}.
make(Library) ->
    Number = persistent_term:get({?MODULE, count, all}, 0) + 1,
    persistent_term:put({?MODULE, count, all}, Number),
    Name = iolist_to_binary(io_lib:format("erl_bridge_copy_~8..0b", [Number])),
    Copy = binary_to_atom(Name),
    case code:get_object_code(?TEMPLATE) of
        {_, Code, _} ->
            {ok, _, Chunks} = beam_lib:all_chunks(Code),
            Rename = fun
                ({"AtU8", Atoms}) -> {"AtU8", binary:replace(Atoms, atom_to_binary(?TEMPLATE), Name)};
                (Chunk) -> Chunk
            end,
            {ok, Renamed} = beam_lib:build_module(lists:map(Rename, Chunks)),
            {module, Copy} = code:load_binary(Copy, "", Renamed),
            persistent_term:put({?MODULE, library, Copy}, Library),
            {ok, Copy};
        error ->
            {error, {load_failed, <<"the file of the module erl_bridge_copy_00000000 is not in the code path">>}}
    end.
