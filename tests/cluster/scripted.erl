%% A peer that speaks the distribution protocol byte by byte, to say what no BEAM would.
-module(scripted).
-export([dial/1, connect/1, connect/2, connect/3, greet/3, prove/2, listen/1, accept/1, pid/2, flags/0]).
-export([frame/1, send/2, recv/1, recv_frame/1, closed/1, write/2, read/1]).

%% What OTP 26 demands, with monitors, spawn, aliases and payloads.
flags() -> 16#D074F0FBC.

dial(#{port := Port}) ->
    {ok, Socket} = gen_tcp:connect({127, 0, 0, 1}, Port, [binary, {active, false}, {nodelay, true}]),
    Socket.

connect(Target) -> connect(Target, cluster:name(scripted)).

connect(Target, Node) -> connect(Target, Node, flags()).

%% Does the whole handshake as `Node', and returns the socket and a pid of that node.
connect(Target, Node, Flags) ->
    Socket = dial(Target),
    <<"sok">> = greet(Socket, Node, Flags),
    prove(Socket, erlang:get_cookie()),
    <<"a", _:16/binary>> = read(Socket),
    {Socket, pid(Node, 1)}.

%% Returns the status.
greet(Socket, Node, Flags) ->
    Name = atom_to_binary(Node),
    write(Socket, <<"N", Flags:64, 77:32, (byte_size(Name)):16, Name/binary>>),
    read(Socket).

prove(Socket, Cookie) ->
    <<"N", _:64, Challenge:32, _/binary>> = read(Socket),
    write(Socket, <<"r", 1:32, (erlang:md5([atom_to_list(Cookie), integer_to_list(Challenge)]))/binary>>).

%% Listens under a name that EPMD knows for as long as the caller lives.
listen(Node) ->
    {ok, Listener} = gen_tcp:listen(0, [binary, {active, false}, {ip, loopback}]),
    {ok, Port} = inet:port(Listener),
    [Name, _] = string:split(atom_to_binary(Node), "@"),
    Epmd = dial(#{port => list_to_integer(os:getenv("ERL_EPMD_PORT"))}),
    write(Epmd, <<120, Port:16, 72, 0, 6:16, 6:16, (byte_size(Name)):16, Name/binary, 0:16>>),
    {ok, <<118, 0, _:32>>} = gen_tcp:recv(Epmd, 6, 5000),
    Listener.

%% Takes a connection, and the name that opens it.
accept(Listener) ->
    {ok, Socket} = gen_tcp:accept(Listener, 10000),
    <<"N", _/binary>> = read(Socket),
    Socket.

pid(Node, Number) ->
    Name = atom_to_binary(Node),
    binary_to_term(<<131, 88, 119, (byte_size(Name)), Name/binary, Number:32, 0:32, 77:32>>).

write(Socket, Bytes) -> ok = gen_tcp:send(Socket, [<<(byte_size(Bytes)):16>>, Bytes]).

read(Socket) ->
    {ok, <<Size:16>>} = gen_tcp:recv(Socket, 2, 5000),
    {ok, Bytes} = gen_tcp:recv(Socket, Size, 5000),
    Bytes.

%% Of `[Control]', `[Control, Payload]' or raw bytes.
frame(Terms) when is_list(Terms) -> frame(iolist_to_binary([112 | [term_to_binary(Term) || Term <- Terms]]));
frame(Bytes) -> <<(byte_size(Bytes)):32, Bytes/binary>>.

send(Socket, What) -> ok = gen_tcp:send(Socket, frame(What)).

%% The next `[Control]' or `[Control, Payload]'.
recv(Socket) ->
    case recv_frame(Socket) of
        <<>> -> recv(Socket);
        <<112, Bytes/binary>> -> terms(Bytes)
    end.

recv_frame(Socket) ->
    case gen_tcp:recv(Socket, 4, 5000) of
        {ok, <<0:32>>} -> <<>>;
        {ok, <<Size:32>>} -> {ok, Bytes} = gen_tcp:recv(Socket, Size, 5000), Bytes
    end.

terms(<<>>) -> [];
terms(Bytes) ->
    {Term, Used} = binary_to_term(Bytes, [used]),
    [Term | terms(binary:part(Bytes, Used, byte_size(Bytes) - Used))].

%% Waits until the other end closes, and returns what it sent before.
closed(Socket) ->
    case gen_tcp:recv(Socket, 0, 10000) of
        {ok, Bytes} -> <<Bytes/binary, (closed(Socket))/binary>>;
        {error, timeout} -> error(still_open);
        {error, _} -> <<>>
    end.
