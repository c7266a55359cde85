%% @private
%% Writes frames to a port program.
%%
%% A proxy writes its own packets, which takes a system call and wakes the program. So once replies
%% queue up at the port's owner, proxies hand their small packets to that, and it writes many at a time.
%% It goes on with this until it finds a packet or a flush alone in its mailbox.
%%
%% A shared counter has the bytes that have been handed over and not yet written, and one more while the
%% owner wants packets. A proxy writes only when that is zero or the owner has caught up with it, so
%% its packets keep their order. One that is killed between counting and sending costs the others only time.
-module(erl_bridge_port_writer).

-export([new/2, push/2, write/3, close/2, note_load/1, add/2, flush/1]).
-export_type([writer/0, handed/0]).

%% `{packet, 4}' takes a length as a signed number.
-define(LARGEST_PACKET, (1 bsl 31 - 16)).
%% The key of a packet that holds the packets of several proxies.
-define(SEVERAL, 16#FFFFFFFFFFFFFFFF).
%% The owner wants packets when so many messages wait for it.
-define(BUSY, 4).
%% The most bytes that it takes in one packet, and in all. Beyond these a busy port suspends the proxy.
-define(SMALL, 4096).
-define(MOST_HANDED, (1024 * 1024)).

-record(writer, {
    port :: port(),
    identity :: erl_bridge_codec:identity(),
    unwritten :: atomics:atomics_ref(),
    is_busy = false :: boolean(),
    %% The newest is first.
    handed = [] :: [handed()]
}).

-opaque writer() :: #writer{}.
-opaque handed() :: {Key :: pos_integer(), Size :: pos_integer(), iodata()}.

%% The owner must pass a message `{handed, Handed}' to `add/2', and call `flush/1' for the message
%% and for the call `flush'.
-spec new(port(), erl_bridge_codec:identity()) -> writer().
new(Port, Identity) -> #writer{port = Port, identity = Identity, unwritten = atomics:new(1, [])}.

%%% In a proxy

%% The owner makes this function for the proxy with that key.
-spec push(Key :: pos_integer(), writer()) -> erl_bridge_transport:push().
push(Key, #writer{port = Port, identity = Identity, unwritten = Unwritten}) ->
    Owner = self(),
    fun
        %% A key alone would say that the proxy has died.
        ([]) -> [];
        ({close, _Which}) -> Owner ! {close, Key}, [];
        ({_, _, _} = Call) -> send(pack([Call], Identity), Key, Port, Owner, Unwritten);
        (Frames) -> send(pack(Frames, Identity), Key, Port, Owner, Unwritten)
    end.

send(Packets, Key, Port, Owner, Unwritten) ->
    case {atomics:get(Unwritten, 1), Packets} of
        {0, _} ->
            write_all(Packets, Key, Port);
        {Bytes, [{Size, Packet}]} when Size =< ?SMALL, Bytes < ?MOST_HANDED ->
            atomics:add(Unwritten, 1, Size),
            ok = erlang:send(Owner, {handed, {Key, Size, Packet}}, []);
        _ ->
            await_flush(Owner),
            write_all(Packets, Key, Port)
    end,
    [].

%% An owner that is gone is reported by the proxy's monitor.
await_flush(Owner) ->
    try
        gen_server:call(Owner, flush, infinity)
    catch
        exit:_ -> ok
    end.

%%% In the owner

%% Writes a frame, after all that has been handed over.
-spec write(Key :: non_neg_integer(), erl_bridge_transport:frame(), writer()) -> writer().
write(Key, Frame, #writer{port = Port, identity = Identity} = Writer) ->
    Packets = pack([Frame], Identity),
    Flushed = flush(Writer),
    write_all(Packets, Key, Port),
    Flushed.

%% Says that the proxy has died, after all that it has handed over.
-spec close(Key :: pos_integer(), writer()) -> writer().
close(Key, #writer{port = Port} = Writer) ->
    Flushed = flush(Writer),
    command(Port, <<Key:64>>),
    Flushed.

%% Call this for each packet from a program that knows the key for several proxies.
-spec note_load(writer()) -> writer().
note_load(#writer{is_busy = false, unwritten = Unwritten} = Writer) ->
    case waiting() >= ?BUSY of
        true -> atomics:add(Unwritten, 1, 1), Writer#writer{is_busy = true};
        false -> Writer
    end;
note_load(Writer) ->
    Writer.

%% Whatever is in the mailbox by now can join the first packet.
-spec add(handed(), writer()) -> writer().
add(Packet, #writer{handed = []} = Writer) ->
    self() ! flush,
    Writer#writer{handed = [Packet]};
add(Packet, #writer{handed = Handed} = Writer) ->
    Writer#writer{handed = [Packet | Handed]}.

-spec flush(writer()) -> writer().
flush(#writer{handed = []} = Writer) ->
    note_rest(Writer);
flush(#writer{port = Port, unwritten = Unwritten, handed = Handed} = Writer) ->
    Join = fun({Key, Size, Packet}, {Bytes, Later}) -> {Bytes + Size, [<<Key:64, Size:32>>, Packet | Later]} end,
    {Bytes, Joined} = lists:foldl(Join, {0, []}, Handed),
    command(Port, [<<?SEVERAL:64>> | Joined]),
    atomics:sub(Unwritten, 1, Bytes),
    Flushed = Writer#writer{handed = []},
    if tl(Handed) =:= [] -> note_rest(Flushed); true -> Flushed end.

note_rest(#writer{is_busy = true, unwritten = Unwritten} = Writer) ->
    case waiting() of
        0 -> atomics:sub(Unwritten, 1, 1), Writer#writer{is_busy = false};
        _ -> Writer
    end;
note_rest(Writer) ->
    Writer.

waiting() -> element(2, process_info(self(), message_queue_len)).

%%% Packets

%% Takes the newest frame first, and returns the oldest packet first, each with its size.
pack(Frames, Identity) -> pack(Frames, Identity, 0, [], []).

pack([], _Identity, Size, Packet, Packets) ->
    [{Size, Packet} | Packets];
pack([Frame | Frames], Identity, Size, Packet, Packets) ->
    Bytes = erl_bridge_codec:encode(Frame, Identity),
    Own = iolist_size(Bytes),
    if
        Size + Own =< ?LARGEST_PACKET -> pack(Frames, Identity, Size + Own + 4, [<<Own:32>>, Bytes | Packet], Packets);
        Own =< ?LARGEST_PACKET -> pack(Frames, Identity, Own + 4, [<<Own:32>>, Bytes], [{Size, Packet} | Packets]);
        true -> exit({message_too_large, Own})
    end.

write_all([], _Key, _Port) ->
    ok;
write_all([{_, Packet} | Packets], Key, Port) ->
    command(Port, [<<Key:64>> | Packet]),
    write_all(Packets, Key, Port).

command(Port, Data) ->
    try port_command(Port, Data) of
        true -> ok
    catch
        error:badarg -> ok
    end.
