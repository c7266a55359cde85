%% @private
%% The placements `nif' and `inline'. The library is loaded when its first process starts, so a
%% crate that only runs in a port never enters the VM.
-module(erl_bridge_nif).
-behaviour(erl_bridge_transport).

-export([open/3, load/1, load_copy/2, retire/1, identity/1, set_level/2, drain/1]).

-include("../erl_bridge_wire.hrl").

%% The NIF copies a frame's segments, but for large binaries. These limits keep that short.
-define(MOST_SEGMENTS, 65).
-define(MOST_FLAT_BYTES, 32768).
%% How long a running process waits for its library module to be compiled again.
-define(RECOMPILE_MS, 60000).

%% A request is left on the heap of a proxy that has at most so many words. The library encodes it if the
%% server does not take it at once, which cannot yield. Measuring the heap takes time for each waiting message.
-define(MOST_HEAP, (1024 * 1024)).
-define(MOST_WAITING, 1024).

-compile({inline, [pack/3, has_small_heap/1]}).

-spec open(module(), erl_bridge_transport:frame(), erl_bridge_transport:deadline()) ->
    {ok, erl_bridge_transport:push(), erl_bridge_transport:facts()} | {error, term()}.
open(Library, Frame, Deadline) ->
    case try_open(Library, Frame, identity(Library)) of
        {ok, Identity} ->
            erl_bridge_log:opened({?MODULE, Library}, Frame),
            Exchange = fun Library:erl_bridge_exchange/1,
            Takes = takes(version(Library), Frame),
            Push = fun
                ({close, Which}) -> _ = exchange(Library, fun Library:erl_bridge_open/1, Which), [];
                ({_, _, _} = Call) -> call(Call, Takes, Exchange, Identity, Library);
                (Frames) -> push(Frames, Takes, Exchange, Identity, Library)
            end,
            {ok, Push, #{again => Library, identity => Identity}};
        retired ->
            open(erl_bridge_copies:successor(Library), Frame, Deadline);
        not_loaded ->
            case load(Library) of
                ok -> open(Library, Frame, Deadline);
                {error, Why} -> {error, Why}
            end
    end.

%% Which frames the process takes unencoded. Each kind includes those before it.
takes({ok, ?FIRST_VERSION}, _Open) -> plain;
takes(_Version, {open, _, #{inline := true}, _}) -> any_request;
takes(_Version, _Open) -> casts.

-spec set_level(module(), atom() | map()) -> term().
set_level(Library, News) ->
    case {version(Library), News} of
        %% Version 1 takes only a level, and reads any map as the level `none'.
        {{ok, 1}, #{level := Level}} -> tell(Library, Level);
        {{ok, 1}, #{}} -> ok;
        {{ok, _}, _} -> tell(Library, News);
        {{error, Text}, _} -> {error, Text}
    end.

tell(Library, News) -> Library:erl_bridge_start(term_to_binary(News)).

%% The newest version that the library speaks. One of version 1 does not know the question.
version(Library) ->
    Key = {?MODULE, Library, version},
    case persistent_term:get(Key, unknown) of
        unknown ->
            case tell(Library, #{version => ?WIRE_VERSION}) of
                ok -> remember(Key, 1);
                {ok, Version} -> remember(Key, Version);
                {error, Text} -> {error, Text}
            end;
        Version ->
            {ok, Version}
    end.

remember(Key, Version) ->
    persistent_term:put(Key, Version),
    {ok, Version}.

%% Waits for each library to drop the states of the processes that have ended. If the VM is about
%% to end, the others are stopped first. Otherwise they go on, since they need no application.
-spec drain(Milliseconds :: non_neg_integer()) -> ok.
drain(Limit) ->
    News =
        case init:get_status() of
            {stopping, _} -> #{stop => Limit};
            _ -> #{drain => Limit}
        end,
    Drain = fun(Library) -> load(Library, News, erl_bridge_transport:deadline(0)) end,
    lists:foreach(Drain, [Library || {{?MODULE, Library}, _} <- persistent_term:get()]).

%% The VM's identity when the library was first loaded.
-spec identity(module()) -> erl_bridge_codec:identity() | undefined.
identity(Library) -> persistent_term:get({?MODULE, Library}, undefined).

call({Key, Pid, Request} = Call, any_request, Exchange, Identity, Library) ->
    Packed =
        case erl_bridge_plain:check(Request) of
            small -> Call;
            large -> {Key, Pid, erl_bridge_plain:aligned(Request)};
            not_plain -> has_small_heap(true) andalso {Key, Pid, Request, borrowed}
        end,
    case Packed =/= false andalso exchange(Library, Exchange, Packed) of
        {_Reply} = Answered -> Answered;
        Refused when is_atom(Refused) -> push([Call], casts, Exchange, Identity, Library);
        Ready -> read(Ready, Identity, Library)
    end;
call(Call, Takes, Exchange, Identity, Library) ->
    push([Call], Takes, Exchange, Identity, Library).

%% A process that has lost its place inline has the frames packed again.
push(Frames, Takes, Exchange, Identity, Library) ->
    case pack_all(Frames, Takes, Identity, []) of
        {_} = Borrowed ->
            case exchange(Library, Exchange, Borrowed) of
                encode -> push(Frames, casts, Exchange, Identity, Library);
                Ready -> read(Ready, Identity, Library)
            end;
        Packed ->
            read(exchange(Library, Exchange, Packed), Identity, Library)
    end.

exchange(Library, Exchange, Packed) ->
    try
        Exchange(Packed)
    catch
        %% The module has been compiled again, and its new code has no NIFs yet.
        error:Reason when Reason =:= not_loaded; Reason =:= undef ->
            reload(Library, erl_bridge_transport:deadline(?RECOMPILE_MS)),
            exchange(Library, Exchange, Packed)
    end.

%% Mix deletes a module before it compiles it again, and nothing announces the new one.
reload(Library, Deadline) ->
    Result =
        try
            load(Library)
        catch
            error:Reason when Reason =:= not_loaded; Reason =:= undef -> {error, {not_a_library, Library}}
        end,
    case {Result, erl_bridge_transport:left(Deadline)} of
        {ok, _} -> ok;
        {{error, {not_a_library, _}}, Left} when Left > 0 -> timer:sleep(20), reload(Library, Deadline);
        {{error, Why}, _} -> exit({host_down, Why})
    end.

read(Replies, _Identity, _Library) when is_list(Replies) -> Replies;
read({again, Frames}, Identity, Library) -> read(Frames, Identity, Library) ++ [again];
read({Replies, Batch}, Identity, Library) -> Replies ++ decode(Batch, Identity, Library).

decode(Frames, _Identity, _Library) when is_list(Frames) -> Frames;
decode(Batch, Identity, Library) -> erl_bridge_codec:decode_shared(Batch, Identity, Library).

%% `any_request' turns into `borrowed' once a request stays on this heap.
pack_all([], borrowed, _Identity, Packed) ->
    {Packed};
pack_all([], _Takes, _Identity, Packed) ->
    Packed;
pack_all([{Key, Pid, Request} = Frame | Frames], Takes, Identity, Packed) when is_integer(Key) ->
    case erl_bridge_plain:check(Request) of
        not_plain when Takes =:= any_request; Takes =:= borrowed ->
            case Takes =:= borrowed orelse has_small_heap(Frames =:= [] andalso Packed =:= []) of
                true -> pack_all(Frames, borrowed, Identity, [{Key, Pid, Request, borrowed} | Packed]);
                false -> pack_all(Frames, casts, Identity, [encode(Frame, Identity) | Packed])
            end;
        Kind ->
            pack_all(Frames, Takes, Identity, [pack(Kind, Frame, Identity) | Packed])
    end;
pack_all([{message, {'$gen_cast', Cast}} = Frame | Frames], Takes, Identity, Packed) when Takes =/= plain ->
    case erl_bridge_plain:check(Cast) of
        small -> pack_all(Frames, Takes, Identity, [{Cast} | Packed]);
        Kind -> pack_all(Frames, Takes, Identity, [pack(Kind, Frame, Identity) | Packed])
    end;
pack_all([{message, Message} = Frame | Frames], Takes, Identity, Packed) ->
    pack_all(Frames, Takes, Identity, [pack(erl_bridge_plain:check(Message), Frame, Identity) | Packed]);
pack_all([again], Takes, Identity, Packed) ->
    pack_all([], Takes, Identity, Packed);
pack_all([Frame | Frames], Takes, Identity, Packed) ->
    pack_all(Frames, Takes, Identity, [encode(Frame, Identity) | Packed]).

%% For a frame that is alone, the proxy has just found its mailbox empty.
has_small_heap(IsAlone) ->
    (IsAlone orelse element(2, process_info(self(), message_queue_len)) =< ?MOST_WAITING) andalso
        element(2, process_info(self(), total_heap_size)) =< ?MOST_HEAP.

pack(small, Frame, _Identity) -> Frame;
pack(large, {Key, Pid, Request}, _Identity) -> {Key, Pid, erl_bridge_plain:aligned(Request)};
pack(large, {message, Message}, _Identity) -> {message, erl_bridge_plain:aligned(Message)};
pack(not_plain, Frame, Identity) -> encode(Frame, Identity).

encode(Frame, Identity) ->
    case erl_bridge_codec:encode(Frame, Identity) of
        [Whole] ->
            Whole;
        [_ | _] = Segments ->
            case length(Segments) =< ?MOST_SEGMENTS andalso flat_bytes(Segments) =< ?MOST_FLAT_BYTES of
                true -> Segments;
                false -> iolist_to_binary(Segments)
            end;
        Whole ->
            Whole
    end.

%% A large segment is kept if it follows the header of a binary of its size.
flat_bytes([Flat, Next | Rest]) ->
    Before = byte_size(Flat) - 5,
    case Flat of
        <<_:Before/binary, 109, Size:32>> when Size =:= byte_size(Next), Size > 4096 -> byte_size(Flat) + flat_bytes(Rest);
        _ -> byte_size(Flat) + flat_bytes([Next | Rest])
    end;
flat_bytes(Last) ->
    iolist_size(Last).

try_open(_Library, _Frame, undefined) ->
    not_loaded;
try_open(Library, Frame, Identity) ->
    try Library:erl_bridge_open(encode(Frame, Identity)) of
        true -> {ok, Identity};
        false -> not_loaded;
        retired -> retired
    catch
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> not_loaded
    end.

-spec load(module()) -> ok | {error, term()}.
load(Library) ->
    Host = {?MODULE, Library},
    Options = (erl_bridge_log:options(Host))#{reset_sigchld => application:get_env(erl_bridge, reset_sigchld, true)},
    erl_bridge_log:keep_informed(Host),
    load(Library, Options, erl_bridge_transport:deadline(?RECOMPILE_MS)).

%% Loads a file into a module of `erl_bridge_copies'. The file must have that module's name.
-spec load_copy(module(), file:filename()) -> ok | {error, term()}.
load_copy(Copy, Path) ->
    persistent_term:put({?MODULE, Copy, path}, Path),
    load(Copy).

%% Ends the threads of a copy that a reload has replaced, unless something still runs in it.
-spec retire(module()) -> retired | busy.
retire(Library) ->
    try
        case version(Library) of
            {ok, Version} when Version > 1 -> tell(Library, #{retire => true});
            %% Version 1 cannot end its threads.
            _ -> retired
        end
    catch
        error:Reason when Reason =:= not_loaded; Reason =:= undef -> _ = load(Library), busy
    end.

load(Library, News, Deadline) ->
    case path(Library) of
        {ok, Path} ->
            try
                start(Library, News, Path, load_nif(Library, Path, Deadline))
            catch
                %% The module has been loaded again between those two steps.
                error:Reason when Reason =:= not_loaded; Reason =:= undef ->
                    case erl_bridge_transport:left(Deadline) of
                        0 -> {error, {not_a_library, Library}};
                        _ -> timer:sleep(1), load(Library, News, Deadline)
                    end
            end;
        {error, Why} ->
            {error, Why}
    end.

%% Another path would give a second copy of the library, which has none of the first one's processes.
%% The system's loader knows the first by its path, even if that file is gone.
path(Library) ->
    case persistent_term:get({?MODULE, Library, path}, undefined) of
        undefined -> erl_bridge_files:path(Library, nif);
        Path -> {ok, Path}
    end.

load_nif(Library, Path, Deadline) ->
    _ = code:soft_purge(Library),
    Left = erl_bridge_transport:left(Deadline),
    try Library:erl_bridge_load(filename:rootname(Path)) of
        ok ->
            ok;
        %% Another process was first.
        {error, {reload, _}} ->
            ok;
        %% The module was loaded again during this very call.
        {error, {old_code, _}} ->
            load_nif(Library, Path, Deadline);
        %% rustler cannot take over a resource type from old code, which the next try may purge.
        {error, {upgrade, _}} when Left > 0 ->
            timer:sleep(20),
            load_nif(Library, Path, Deadline);
        {error, {_, Text}} ->
            {error, refusal(unicode:characters_to_binary(Text))}
    catch
        error:undef -> {error, {not_a_library, Library}}
    end.

%% The VM refuses a library that has a NIF for which the module has no stub, and names the first such.
%% A version that adds NIFs therefore lists one before them whose name says what it needs.
refusal(Text) ->
    case re:run(Text, "Function not found .*:erl_bridge_needs_([0-9]+)/0", [{capture, [1], binary}]) of
        {match, [Version]} -> {wire_version, #{beam => ?WIRE_VERSION, host => binary_to_integer(Version)}};
        nomatch -> {load_failed, Text}
    end.

start(Library, News, Path, ok) ->
    persistent_term:put({?MODULE, Library, path}, Path),
    Identity = persistent_term:get({?MODULE, Library}, erl_bridge_codec:identity()),
    case set_level(Library, News#{identity => Identity}) of
        ok -> persistent_term:put({?MODULE, Library}, Identity);
        {error, Text} -> {error, {load_failed, Text}}
    end;
start(_Library, _News, _Path, {error, Why}) ->
    {error, Why}.
