%% A package of the crate `tiny' as a user gets it, in a new folder. The system's shell stands for its files.
-module(published).
-export([within/1, files/0, tar/1, name/0, name/1, target/0, ship/2, ship/3, serve/2, install/2, install/3]).
-export([installed/1, refused/3, refused/4, says/2, cached/1, save/3]).

-include_lib("stdlib/include/assert.hrl").

-define(VARIABLES,
    "http_proxy HTTP_PROXY https_proxy HTTPS_PROXY no_proxy NO_PROXY HEX_CACERTS_PATH SSL_CERT_FILE TARGET_ARCH TARGET_OS "
    "TARGET_ABI TARGET_CPU ERL_BRIDGE_ARCHIVES ERL_BRIDGE_FORCE_BUILD ERL_BRIDGE_FORCE_PRECOMPILED TINY_TOKEN"
).

%% Runs a function with the folder, an empty cache and none of the variables that steer an install.
within(Fun) ->
    Root = string:trim(os:cmd("mktemp -d")),
    lists:foreach(fun os:unsetenv/1, string:lexemes(?VARIABLES, " ")),
    os:putenv("ERL_BRIDGE_CACHE", Root ++ "/cache"),
    try Fun(Root) after file:del_dir_r(Root) end.

files() ->
    {ok, Shell} = file:read_file("/bin/sh"),
    [{"libtiny.so", <<Shell/binary, "library">>}, {"tiny", <<Shell/binary, "program">>}].

%% Written here byte by byte, since a tar program would correct the names.
tar(Entries) -> zlib:gzip([[entry(Entry) || Entry <- Entries], <<0:8192>>]).

entry({Name, Bytes}) ->
    entry({Name, $0, "", Bytes});
entry({Name, Type, Link, Bytes}) ->
    Field = fun(Text, Size) -> string:pad(Text, Size, trailing, [0]) end,
    Octal = fun(Number, Size) -> [io_lib:format("~*.8.0b", [Size - 1, Number]), 0] end,
    Before = [Field(Name, 100), Octal(8#644, 8), Octal(0, 8), Octal(0, 8), Octal(byte_size(Bytes), 12), Octal(0, 12)],
    After = [Type, Field(Link, 100), Field("ustar\00000", 255)],
    Sum = lists:sum(binary_to_list(iolist_to_binary([Before, "        ", After]))),
    [Before, Octal(Sum, 8), After, Bytes, binary:copy(<<0>>, -byte_size(Bytes) band 511)].

target() -> hd(erl_bridge_target:triples(erlang:system_info(system_architecture), #{})).

name() -> name(target()).
name(Target) -> "tiny-1.2.3-" ++ Target ++ ".tar.gz".

%% Writes the checksum file for an archive, and returns the archive.
ship(Root, Archive) -> ship(Root, [name()], Archive).

ship(Root, Names, Archive) ->
    Sum = string:lowercase(binary:encode_hex(crypto:hash(sha256, Archive))),
    save(Root, "tiny.sha256", ["# erl_bridge checksums, format 1\n" | [[Sum, "  ", Name, "\n"] || Name <- Names]]),
    Archive.

%% Also serves it, and returns the option for that.
serve(Root, Archive) ->
    ship(Root, Archive),
    {base_url, web:start(fun(_) -> {200, [], Archive} end)}.

save(Root, Name, Bytes) ->
    File = filename:join(Root, Name),
    ok = filelib:ensure_dir(File),
    ok = file:write_file(File, Bytes),
    File.

install(Root, Settings) -> install(Root, Settings, #{}).

install(Root, Settings, Project) ->
    Usual = #{crate => "tiny", app => tiny, version => "1.2.3", fetched => true, root => Root, priv => Root ++ "/priv"},
    case erl_bridge_build:run(maps:merge(Usual, Project), [{precompiled, Settings}]) of
        {error, Sentence} -> {error, unicode:characters_to_list(Sentence)};
        %% A warning says that a running VM keeps its old files.
        _ -> ok
    end.

installed(Root) ->
    Priv = Root ++ "/priv",
    [{Name, Bytes} || Name <- filelib:wildcard("**", Priv), {ok, Bytes} <- [file:read_file(filename:join(Priv, Name))]].

cached(Root) -> [File || File <- filelib:wildcard(Root ++ "/cache/**"), filelib:is_regular(File)].

%% The install fails with these words, and makes no file. Returns the sentence.
refused(Root, Settings, Words) -> refused(Root, Settings, #{}, Words).

refused(Root, Settings, Project, Words) ->
    Before = filelib:wildcard("**", Root),
    {error, Sentence} = install(Root, Settings, Project),
    says(Sentence, Words),
    ?assertEqual(Before, filelib:wildcard("**", Root)),
    Sentence.

says(Sentence, Words) -> string:find(Sentence, Words) =/= nomatch orelse error({should_have_had, Words, list_to_binary(Sentence)}).
