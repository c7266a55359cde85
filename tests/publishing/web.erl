%% A web server and a proxy on loopback. Each tells the process that started it of every request.
-module(web).
-export([start/1, start/2, proxy/1, requests/0, authority/1, main/1]).

-include_lib("public_key/include/public_key.hrl").

%% `Answer' takes a request's path and returns `{Status, Headers, Body}', or `{raw, Parts}' for bytes
%% to send as they are, in which `hang' waits for the client to go. Returns the URL.
start(Answer) ->
    {ok, Listener} = gen_tcp:listen(0, [binary, {ip, loopback}, {active, false}]),
    {ok, Port} = inet:port(Listener),
    listen(fun() -> {ok, Socket} = gen_tcp:accept(Listener), {gen_tcp, Socket} end, Answer),
    "http://127.0.0.1:" ++ integer_to_list(Port).

%% The same with TLS, for options from `authority/1'. Returns the port.
start(Tls, Answer) ->
    {ok, Listener} = ssl:listen(0, [binary, {ip, loopback}, {active, false} | Tls]),
    {ok, {_, Port}} = ssl:sockname(Listener),
    Accept = fun() ->
        {ok, Plain} = ssl:transport_accept(Listener),
        case ssl:handshake(Plain) of
            {ok, Socket} -> {ssl, Socket};
            {error, _} -> refused
        end
    end,
    listen(Accept, Answer),
    integer_to_list(Port).

%% A new authority's PEM, and a server's options with a certificate from it for these names.
authority(Names) ->
    {ok, _} = application:ensure_all_started(ssl),
    Key = [{key, {namedCurve, secp256r1}}, {digest, sha256}],
    Extension = #'Extension'{extnID = ?'id-ce-subjectAltName', extnValue = Names, critical = false},
    #{cert := Der} = Root = public_key:pkix_test_root_cert("Authority", Key),
    Options = public_key:pkix_test_data(#{root => Root, peer => [{extensions, [Extension]} | Key]}),
    {public_key:pem_encode([{'Certificate', Der, not_encrypted}]), Options}.

%% A proxy that answers plain requests itself, and makes tunnels to loopback alone.
proxy(Answer) ->
    start(fun
        ("localhost:" ++ Port) -> {tunnel, list_to_integer(Port)};
        ("127.0.0.1:" ++ Port) -> {tunnel, list_to_integer(Port)};
        (Url) -> Answer(Url)
    end).

%% The requests since the last call, each as its path and its headers.
requests() ->
    receive
        {request, Path, Headers} -> [{Path, Headers} | requests()]
    after 0 -> []
    end.

%% Serves a folder until the VM is ended, and prints the URL and then each path.
main([Folder]) ->
    Url = start(fun(Path) ->
        case file:read_file(filename:join(Folder, string:trim(Path, leading, "/"))) of
            %% rebar3 takes no package without this header.
            {ok, Bytes} -> {200, [{"etag", [$", binary:encode_hex(erlang:md5(Bytes)), $"]}], Bytes};
            {error, _} -> {404, [], ""}
        end
    end),
    print(Url).

print(Line) ->
    io:format("~s~n", [Line]),
    receive
        {request, Path, _} -> print(Path)
    end.

listen(Accept, Answer) ->
    Owner = self(),
    spawn_link(fun Next() ->
        Connection = Accept(),
        spawn_link(Next),
        catch serve(Connection, Owner, Answer)
    end).

serve({Transport, Socket} = Connection, Owner, Answer) ->
    [First | Lines] = string:split(head(Connection, ""), "\r\n", all),
    [_Method, Path, _Version] = string:lexemes(First, " "),
    Owner ! {request, Path, maps:from_list([{string:lowercase(Name), Value} || Line <- Lines, [Name, Value] <- [string:split(Line, ": ")]])},
    case Answer(Path) of
        {raw, Parts} ->
            [case Part of hang -> Transport:recv(Socket, 0); _ -> Transport:send(Socket, Part) end || Part <- Parts];
        {tunnel, Port} ->
            {ok, Far} = gen_tcp:connect({127, 0, 0, 1}, Port, [binary]),
            ok = gen_tcp:send(Socket, "HTTP/1.1 200 OK\r\n\r\n"),
            ok = inet:setopts(Socket, [{active, true}]),
            relay(#{Socket => Far, Far => Socket});
        {Status, Headers, Body} ->
            All = [{"content-length", integer_to_list(iolist_size(Body))} | Headers],
            Transport:send(Socket, ["HTTP/1.1 ", integer_to_list(Status), " Words\r\n", [[N, ": ", V, "\r\n"] || {N, V} <- All], "\r\n", Body])
    end,
    Transport:close(Socket).

head({Transport, Socket} = Connection, Before) ->
    {ok, Bytes} = Transport:recv(Socket, 0),
    case string:split(Before ++ binary_to_list(Bytes), "\r\n\r\n") of
        [Head, _] -> Head;
        [Part] -> head(Connection, Part)
    end.

relay(Other) ->
    receive
        {tcp, Socket, Bytes} -> gen_tcp:send(map_get(Socket, Other), Bytes), relay(Other);
        {tcp_closed, _} -> ok
    end.
