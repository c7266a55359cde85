%% The advice for a library or program that cannot be had fits the cause. Each case damages a copy
%% of the probe's real files, so the reasons are those that this VM and this system give.
-module(host_advice_cases).
-placements([nif]).
-export([missing_files_are_called_missing/0, a_lost_execute_bit_is_named/0, another_processor_is_named/0,
         a_missing_shared_library_is_named/0, a_cut_library_is_called_damaged/0, a_wrong_module_in_init_is_named/0,
         a_library_for_a_newer_system_is_named/0, a_noexec_mount_is_named/0]).
-include_lib("stdlib/include/assert.hrl").

missing_files_are_called_missing() ->
    Library = library(missing, fun(_) -> none end),
    [advises(Library, Placement, "The file is missing") || Placement <- [nif, port]].

a_lost_execute_bit_is_named() ->
    Library = library(plain, fun(_) -> <<"#!/bin/sh\n">> end),
    {ok, Program} = erl_bridge_files:path(Library, program),
    ok = file:change_mode(Program, 8#644),
    ?assertEqual(nomatch, string:find(advises(Library, port, "chmod +x"), "main.rs")).

%% 43 is SPARC.
another_processor_is_named() ->
    Library = library(foreign, fun(<<Start:18/binary, _:16, Rest/binary>>) -> [Start, <<43:16/little>>, Rest] end),
    [advises(Library, Placement, "another processor") || Placement <- [nif, port]].

a_missing_shared_library_is_named() ->
    Library = library(needy, fun(Bytes) -> binary:replace(Bytes, <<"libgcc_s.so">>, <<"libgcc_x.so">>, [global]) end),
    ?assertNotEqual(nomatch, string:find(advises(Library, nif, "It needs that shared library"), "libgcc_x.so")),
    advises(Library, port, "a shared library").

a_cut_library_is_called_damaged() ->
    advises(library(cut, fun(Bytes) -> binary:part(Bytes, 0, 10) end), nif, "damaged").

a_wrong_module_in_init_is_named() ->
    advises(library(misnamed, fun(Bytes) -> Bytes end), nif, "Give erl_bridge_nif::init! the name of the library module").

a_library_for_a_newer_system_is_named() ->
    Library = library(newer, fun(Bytes) -> binary:replace(Bytes, <<"GLIBC_2.">>, <<"GLIBC_9.">>, [global]) end),
    advises(Library, nif, "newer system libraries").

%% A mount needs root, so these are the reasons that one gives with glibc.
a_noexec_mount_is_named() ->
    {ok, File} = erl_bridge_files:path(probe_native, nif),
    Text = unicode:characters_to_binary(["Failed to load NIF library: '", File, ": failed to map segment from shared object'"]),
    [?assertNotEqual(nomatch, string:find(erl_bridge:format_error({host_down, Why}), "noexec"))
     || Why <- [{load_failed, Text}, {exit_status, 126}]].

advises(Library, Placement, Words) ->
    {error, {host_down, _} = Reason} = erl_bridge:start({Library, probe}, #{}, [{placement, Placement}]),
    Advice = erl_bridge:format_error(Reason),
    ?assertNotEqual(nomatch, string:find(Advice, Words), Advice),
    Advice.

%% An application and a library module of that name, whose files are the probe's after `Change'.
library(Name, Change) ->
    Folder = filename:join(cluster:folder(), Name),
    [ok = filelib:ensure_path(filename:join(Folder, Below)) || Below <- ["ebin", "priv"]],
    true = code:add_pathz(filename:join(Folder, "ebin")),
    Source = filename:join(Folder, atom_to_list(Name) ++ ".erl"),
    Text = "-module(~s).~n-include_lib(\"erl_bridge/include/library.hrl\").~n?ERL_BRIDGE_LIBRARY(~s, \"probe\").~n",
    ok = file:write_file(Source, io_lib:format(Text, [Name, Name])),
    {ok, Name} = compile:file(Source, [{outdir, filename:join(Folder, "ebin")}, report]),
    lists:foreach(fun(Kind) -> copy(Kind, Name, Change) end, [nif, program]),
    Name.

copy(Kind, Library, Change) ->
    {ok, From} = erl_bridge_files:path(probe_native, Kind),
    {ok, To} = erl_bridge_files:path(Library, Kind),
    {ok, Bytes} = file:read_file(From),
    case Change(Bytes) of
        none ->
            ok;
        Changed ->
            ok = file:write_file(To, Changed),
            ok = file:change_mode(To, 8#755)
    end.
