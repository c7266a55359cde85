%% @private
%% The checksum file of a crate, `CRATE.sha256'. Its first line gives the version of its format,
%% which also stands for the layout of the archives. The others are as `sha256sum' writes them.
%% The functions throw `{error, Sentence}'.
-module(erl_bridge_checksums).

-export([file/2, read/1, write/2, target/3]).
-export_type([sums/0]).

-type sums() :: #{Archive :: string() => Sha256 :: string()}.

-define(HEADING, "# erl_bridge checksums, format ").
-define(FORMAT, 1).

-spec file(Root :: file:filename(), Crate :: string()) -> file:filename().
file(Root, Crate) -> filename:join(Root, Crate ++ ".sha256").

-spec read(file:filename()) -> sums() | missing.
read(File) ->
    case file:read_file(File) of
        {ok, Text} -> parse(File, [binary_to_list(Line) || Line <- binary:split(Text, [<<"\r">>, <<"\n">>], [global, trim_all])]);
        {error, enoent} -> missing;
        {error, Why} -> fail("cannot read ~ts: ~ts", [File, file:format_error(Why)])
    end.

parse(File, [?HEADING ++ Format | Lines]) ->
    case string:to_integer(Format) of
        {?FORMAT, ""} ->
            maps:from_list([entry(File, Line) || Line <- Lines]);
        {Later, ""} when Later > ?FORMAT ->
            fail("~ts has format ~b, and this erl_bridge reads format ~b: update the dependency erl_bridge", [File, Later, ?FORMAT]);
        _ ->
            foreign(File)
    end;
parse(File, _Lines) ->
    foreign(File).

-spec foreign(file:filename()) -> no_return().
foreign(File) ->
    fail("~ts is not a checksum file of erl_bridge, which begins with \"~ts~b\"", [File, ?HEADING, ?FORMAT]).

entry(File, Line) ->
    case re:run(Line, "\\A([0-9a-f]{64})  (\\w[\\w.+-]*)\\z", [{capture, all_but_first, list}]) of
        {match, [Sum, Archive]} -> {Archive, Sum};
        nomatch -> fail("~ts has the line ~ts, which is not a SHA-256, two spaces and a file name", [File, erl_bridge_text:text("~0p", [Line])])
    end.

-spec write(file:filename(), sums()) -> ok.
write(File, Sums) ->
    Lines = [[Sum, "  ", Archive, "\n"] || {Archive, Sum} <- lists:sort(maps:to_list(Sums))],
    erl_bridge_priv:write(File, iolist_to_binary([?HEADING, integer_to_list(?FORMAT), "\n" | Lines])).

%% The target in an archive's name, if that is an archive of this version.
-spec target(Archive :: string(), Crate :: string(), Version :: string()) -> {ok, Triple :: string()} | error.
target(Archive, Crate, Version) ->
    %% The version 1.0.0-rc-x86_64-... is not 1.0.0, so a triple must begin with a processor.
    Processor = "(?:x86_64|i[3-6]86|aarch64|arm|thumb|riscv|powerpc|s390x|loongarch|mips|sparc)\\w*",
    Pattern = ["\\A\\Q", Crate, "-", Version, "-\\E(", Processor, "(?:-\\w+){2,3})\\.tar\\.gz\\z"],
    case re:run(Archive, Pattern, [unicode, {capture, [1], list}]) of
        {match, [Triple]} -> {ok, Triple};
        nomatch -> error
    end.

-spec fail(io:format(), [term()]) -> no_return().
fail(Format, Values) -> throw({error, io_lib:format(Format, Values)}).
