%% @doc Reads a stream that a Rust server has started with `cx.stream', or fills one from `cx.collect'.
%%
%% The server replies with the stream's pid. Rust produces no faster than it is read:
%%
%% ```
%% Stream = gen_server:call(Server, {lines, Path}),
%% Count = erl_bridge_stream:fold(fun(_Line, N) -> N + 1 end, 0, Stream).
%% '''
%%
%% If the producer fails, the reader gets the items before the failure, and then exits as a caller
%% of a failed `gen_server' does.
-module(erl_bridge_stream).

-export([next/1, next/2, fold/3, put/2, finish/1, close/1]).

-compile({no_auto_import, [put/2]}).

%% @equiv next(Stream, infinity)
-spec next(pid()) -> {ok, [term(), ...]} | done.
next(Stream) -> next(Stream, infinity).

%% @doc Waits for at least one item, and takes all that are ready: at most 256.
%%
%% Items that were on their way at a timeout are lost, so close the stream after one.
-spec next(pid(), timeout()) -> {ok, [term(), ...]} | done.
next(Stream, Timeout) -> gen_server:call(Stream, next, Timeout).

%% @doc Folds over the whole stream, and closes it even if `Fun' raises.
-spec fold(fun((Item :: term(), Acc) -> Acc), Acc, pid()) -> Acc.
fold(Fun, Acc, Stream) ->
    try
        fold_on(Fun, Acc, Stream)
    after
        close(Stream)
    end.

fold_on(Fun, Acc, Stream) ->
    case next(Stream) of
        {ok, Items} -> fold_on(Fun, lists:foldl(Fun, Acc, Items), Stream);
        done -> Acc
    end.

%% @doc Gives Rust an item. It waits while 256 items, or a megabyte of them, have not been read.
%% `closed' says that Rust has stopped reading, and has not taken the item.
-spec put(pid(), Item :: term()) -> ok | closed.
put(Stream, Item) -> gen_server:call(Stream, {put, Item}, infinity).

%% @doc Tells Rust that no more items come, and waits for its result.
-spec finish(pid()) -> Result :: term().
finish(Stream) -> gen_server:call(Stream, finish, infinity).

%% @doc Drops the stream's Rust. That also happens when its caller or its server ends.
-spec close(pid()) -> ok.
close(Stream) ->
    exit(Stream, shutdown),
    ok.
