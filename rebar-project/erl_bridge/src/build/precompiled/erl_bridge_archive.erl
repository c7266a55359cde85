%% @private
%% The archive of a crate for one target: a gzipped tar with the library, the program, and any shared
%% libraries in the folder `CRATE.libs'. It is unpacked in memory, so no name in it ever reaches the
%% file system unchecked.
-module(erl_bridge_archive).

-export([name/3, pack/3, unpack/5, by_name/2, sha256/1]).

-import(erl_bridge_text, [text/2]).

%% A fixed time and owner, so that the same files give the same sum.
-define(FIXED, [{mtime, 946684800}, {atime, 946684800}, {ctime, 946684800}, {uid, 0}, {gid, 0}]).
-define(GZIP, 31).

-spec name(Crate :: string(), Version :: string(), Triple :: string()) -> string().
name(Crate, Version, Triple) -> Crate ++ "-" ++ Version ++ "-" ++ Triple ++ ".tar.gz".

-spec sha256(iodata()) -> string().
sha256(Bytes) -> string:lowercase(binary_to_list(binary:encode_hex(crypto:hash(sha256, Bytes)))).

-spec by_name(Crate :: string(), erl_bridge_priv:contents()) -> #{string() => binary()}.
by_name(Crate, Contents) ->
    maps:from_list([{erl_bridge_priv:name(Crate, Kind), Bytes} || {Kind, Bytes} <- maps:to_list(Contents)]).

%% erl_tar writes only to a file, so it needs one, which is removed again.
-spec pack(Crate :: string(), erl_bridge_priv:contents(), Scratch :: file:filename()) -> {ok, binary()} | {error, term()}.
pack(Crate, Contents, Scratch) ->
    try
        ok = filelib:ensure_dir(Scratch),
        {ok, Tar} = erl_tar:open(Scratch, [write]),
        Add = fun({Name, Bytes}) -> ok = erl_tar:add(Tar, Bytes, Name, ?FIXED) end,
        lists:foreach(Add, lists:sort(maps:to_list(by_name(Crate, Contents)))),
        ok = erl_tar:close(Tar),
        {ok, Plain} = file:read_file(Scratch),
        {ok, zlib:gzip(Plain)}
    catch
        error:{badmatch, {error, {_File, Why}}} -> {error, Why};
        error:{badmatch, {error, Why}} -> {error, Why}
    after
        _ = file:delete(Scratch)
    end.

%% Returns the files if they are the crate's, and are built for the target. An error calls the archive `Name'.
-spec unpack(Name :: string(), Crate :: string(), Triple :: string(), binary(), MaxSize :: pos_integer() | infinity) ->
    {ok, erl_bridge_priv:contents()} | {error, Sentence :: string()}.
unpack(Name, Crate, Triple, Archive, MaxSize) ->
    case extract(Crate, Archive, MaxSize) of
        {ok, Contents} ->
            case erl_bridge_target:check_files(by_name(Crate, Contents), Triple) of
                ok -> {ok, Contents};
                {error, Clause} -> {error, text("in ~ts, ~ts", [Name, Clause])}
            end;
        {error, Clause} ->
            {error, text("~ts ~ts", [Name, Clause])}
    end.

extract(Crate, Archive, MaxSize) ->
    try
        Tar = {binary, gunzip(Archive, MaxSize)},
        {ok, Table} = erl_tar:table(Tar, [verbose]),
        Kinds = [kind(Crate, Name, Type) || {Name, Type, _, _, _, _, _} <- Table],
        %% The size of a sparse file says nothing of the room that it takes in the archive.
        ok = within(lists:sum([Size || {_, _, Size, _, _, _, _} <- Table]), MaxSize),
        {ok, Files} = erl_tar:extract(Tar, [memory]),
        Contents = maps:from_list(lists:zip(Kinds, [Bytes || {_Name, Bytes} <- Files])),
        if
            map_size(Contents) < length(Kinds) -> {error, "has a file twice"};
            is_map_key(nif, Contents); is_map_key(program, Contents) -> {ok, Contents};
            true -> {error, "has neither a library nor a program"}
        end
    catch
        throw:{refused, Clause} -> {error, Clause};
        error:_ -> {error, "is not a whole .tar.gz file"}
    end.

kind(Crate, Name, regular) ->
    Shared = filename:basename(Name),
    Kinds = [nif, program | [{shared, Shared} || re:run(Shared, "\\A\\w[\\w.+-]*\\z", [unicode]) =/= nomatch]],
    case [Kind || Kind <- Kinds, erl_bridge_priv:name(Crate, Kind) =:= Name] of
        [Kind | _] -> Kind;
        [] -> refuse("has the path ~0tp, which is not that of a file of the crate ~ts", [Name, Crate])
    end;
kind(_Crate, Name, Type) ->
    refuse("has the ~ts ~0tp, and only plain files are taken", [Type, Name]).

gunzip(Archive, MaxSize) ->
    Stream = zlib:open(),
    try
        ok = zlib:inflateInit(Stream, ?GZIP),
        Plain = inflate(Stream, zlib:safeInflate(Stream, Archive), <<>>, MaxSize),
        %% This fails if the stream has not come to its end.
        ok = zlib:inflateEnd(Stream),
        Plain
    after
        zlib:close(Stream)
    end.

inflate(Stream, {Progress, Part}, Before, MaxSize) ->
    Plain = <<Before/binary, (iolist_to_binary(Part))/binary>>,
    ok = within(byte_size(Plain), MaxSize),
    case Progress of
        continue -> inflate(Stream, zlib:safeInflate(Stream, []), Plain, MaxSize);
        finished -> Plain
    end.

within(Size, MaxSize) when Size =< MaxSize -> ok;
within(_Size, MaxSize) -> refuse("unpacks to more than ~b bytes, the limit that the option max_size sets", [MaxSize]).

-spec refuse(io:format(), [term()]) -> no_return().
refuse(Format, Values) -> throw({refused, text(Format, Values)}).
