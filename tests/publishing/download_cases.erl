%% How a user's compile downloads an archive, from servers and proxies on loopback. No Rust runs here.
-module(download_cases).
-placements([port]).
-compile([export_all, nowarn_export_all]).
-include_lib("stdlib/include/assert.hrl").
-import(published, [within/1, files/0, tar/1, name/0, ship/2, serve/2, install/2, installed/1, refused/3, says/2, save/3]).

-define(LOCALHOST, [{dNSName, "localhost"}]).

%% Answers each request with the next of the answers.
in_turn(Answers) ->
    Count = atomics:new(1, []),
    web:start(fun(_) -> lists:nth(atomics:add_get(Count, 1, 1), Answers) end).

always(Answer) -> {base_url, web:start(fun(_) -> Answer end)}.

redirect(Status, To) -> {Status, [{"location", To}], ""}.

%% Returns the server's port and its authority's file.
secure(Root, Names) ->
    Archive = ship(Root, tar(files())),
    {Pem, Tls} = web:authority(Names),
    Port = web:start(Tls, fun(_) -> {200, [], Archive} end),
    {Port, save(Root, Port ++ ".pem", Pem)}.

downloads(Root, Settings) ->
    ok = install(Root, Settings),
    ?assert(files() =:= installed(Root)),
    [ok = file:del_dir_r(Root ++ Folder) || Folder <- ["/cache", "/priv"]].

header(Name) -> [maps:get(Name, Headers, none) || {_, Headers} <- web:requests()].

%%% Failures

a_cut_download_is_refused() ->
    within(fun(Root) ->
        Archive = ship(Root, tar(files())),
        Half = binary:part(Archive, 0, byte_size(Archive) div 2),
        Cut = fun(Header) -> always({raw, [["HTTP/1.1 200 OK\r\n", Header, "\r\n", Half]]}) end,
        refused(Root, [Cut(["content-length: ", integer_to_list(byte_size(Archive)), "\r\n"]), {retries, 0}], "cut off"),
        refused(Root, [Cut("transfer-encoding: chunked\r\n\r\nfffff"), {retries, 0}], "cut off"),
        refused(Root, [Cut("connection: close\r\n"), {retries, 0}], "cut off")
    end).

a_failure_that_may_pass_is_tried_again() ->
    within(fun(Root) ->
        Archive = ship(Root, tar(files())),
        Cut = {raw, ["HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\ncut"]},
        downloads(Root, [{base_url, in_turn([{502, [], ""}, Cut, {200, [], Archive}])}]),
        ?assertMatch([_, _, _], web:requests())
    end).

retries_are_bounded_and_a_refusal_has_none() ->
    within(fun(Root) ->
        ship(Root, <<>>),
        refused(Root, [always({500, [], ""}), {retries, 1}], "the server answers 500 (tried 2 times)"),
        ?assertMatch([_, _], web:requests()),
        says(refused(Root, [always({404, [], "no"})], name() ++ ": the server answers 404. "), "ERL_BRIDGE_ARCHIVES"),
        ?assertMatch([_], web:requests()),
        %% httpc obeys this header by itself, and some releases for ever.
        refused(Root, [always({503, [{"retry-after", "1"}], ""}), {retries, 0}, {timeout, 300}], "cannot download")
    end).

a_server_that_is_gone_silent_or_no_web_server_is_an_error() ->
    within(fun(Root) ->
        ship(Root, <<>>),
        %% The port is this test's own, and does not listen.
        {ok, Socket} = socket:open(inet, stream),
        ok = socket:bind(Socket, #{family => inet, addr => loopback, port => 0}),
        {ok, #{port := Port}} = socket:sockname(Socket),
        refused(Root, [{base_url, "http://127.0.0.1:" ++ integer_to_list(Port)}, {retries, 0}], "there is no connection (econnrefused)"),
        [
            refused(Root, [always({raw, [Start, hang]}), {retries, 0}, {timeout, 200}], "the server was silent for 200 ms")
         || Start <- ["", "HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\nsome"]
        ],
        refused(Root, [always({raw, ["SSH-2.0\r\n\r\n"]}), {retries, 0}], "cannot download")
    end).

a_download_past_the_limit_is_refused_before_it_ends() ->
    within(fun(Root) ->
        ship(Root, <<>>),
        refused(Root, [always({raw, ["HTTP/1.1 200 OK\r\ncontent-length: 1073741825\r\n\r\n", hang]})], "more than 1073741824 bytes"),
        Chunks = lists:duplicate(100, ["1000\r\n", <<0:(8 * 4096)>>, "\r\n"]),
        Endless = always({raw, ["HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n" | Chunks] ++ [hang]}),
        refused(Root, [Endless, {max_size, 100000}], "more than 100000 bytes, the limit that the option max_size sets")
    end).

%%% Redirects and headers

redirects_are_followed_and_headers_stay_with_their_host() ->
    within(fun(Root) ->
        {base_url, Far} = serve(Root, tar(files())),
        Near = in_turn([redirect(301, "/a/b"), redirect(307, "../c?d=e"), redirect(302, Far ++ "/f")]),
        os:putenv("TINY_TOKEN", "Bearer secret"),
        downloads(Root, [{base_url, Near}, {headers, [{<<"Authorization">>, {env, <<"TINY_TOKEN">>}}, {"x-team", "a"}]}]),
        ?assertMatch(
            [{_, "Bearer secret", "a"}, {"/a/b", "Bearer secret", "a"}, {"/c?d=e", "Bearer secret", "a"}, {"/f", none, none}],
            [{Path, maps:get("authorization", Headers, none), maps:get("x-team", Headers, none)} || {Path, Headers} <- web:requests()]
        )
    end).

a_redirect_in_a_circle_or_out_of_http_is_refused() ->
    within(fun(Root) ->
        ship(Root, <<>>),
        refused(Root, [always(redirect(302, "/again"))], "it redirects more than 10 times"),
        [refused(Root, [always(redirect(302, To))], "not an HTTP URL") || To <- ["file://" ++ Root, "http://a b", "http://127.0.0.1:99999/"]]
    end).

a_secret_is_in_no_error() ->
    within(fun(Root) ->
        ship(Root, <<>>),
        {base_url, "http://" ++ Host} = Url = always({403, [], ""}),
        ?assertEqual(nomatch, string:find(refused(Root, [{base_url, "http://me:secret@" ++ Host ++ "/a?secret"}], "403"), "secret")),
        ?assertEqual(["Basic " ++ base64:encode_to_string("me:secret")], header("authorization")),
        Headers = {headers, [{"authorization", {env, "TINY_TOKEN"}}]},
        refused(Root, [Url, Headers], "set the variable TINY_TOKEN"),
        os:putenv("TINY_TOKEN", "secret\r\nx-more: 1"),
        ?assertEqual(nomatch, string:find(refused(Root, [Url, Headers], "is not one line of ASCII"), "secret"))
    end).

a_password_that_is_not_percent_encoded_is_refused_in_a_sentence() ->
    within(fun(Root) ->
        {base_url, "http://" ++ Host} = Url = serve(Root, tar(files())),
        refused(Root, [{base_url, "http://me:100%sure@" ++ Host}], "base_url takes an https or http URL"),
        [
            begin
                os:putenv("http_proxy", "http://me:" ++ Password ++ "@" ++ Host),
                ?assertEqual(nomatch, string:find(refused(Root, [Url], "in the variable http_proxy is not percent-encoded"), "secret"))
            end
         || Password <- ["100%secret", "secret%ff"]
        ]
    end).

%%% TLS

a_server_is_trusted_only_through_its_authority() ->
    within(fun(Root) ->
        {Port, Ca} = secure(Root, ?LOCALHOST),
        {_, OtherCa} = secure(Root, ?LOCALHOST),
        Url = {base_url, "https://localhost:" ++ Port},
        refused(Root, [Url, {cacertfile, OtherCa}], "TLS has failed"),
        {error, _} = install(Root, [Url]),
        ?assertEqual([], web:requests()),
        downloads(Root, [Url, {cacertfile, filename:basename(Ca)}]),
        os:putenv("SSL_CERT_FILE", Ca),
        downloads(Root, [Url]),
        os:putenv("HEX_CACERTS_PATH", save(Root, "empty.pem", "words")),
        refused(Root, [Url], "empty.pem has no certificate"),
        os:putenv("HEX_CACERTS_PATH", Root ++ "/none.pem"),
        refused(Root, [Url], "cannot read the CA file")
    end).

a_certificate_counts_only_for_its_own_name_or_address() ->
    within(fun(Root) ->
        Settings = fun(Host, Names) -> {Port, Ca} = secure(Root, Names), [{base_url, "https://" ++ Host ++ ":" ++ Port}, {cacertfile, Ca}] end,
        refused(Root, Settings("localhost", [{dNSName, "other.test"}]), "a certificate for another host"),
        refused(Root, Settings("127.0.0.1", [{iPAddress, [127, 0, 0, 2]}]), "a certificate for another host"),
        downloads(Root, Settings("127.0.0.1", [{iPAddress, [127, 0, 0, 1]}]))
    end).

a_redirect_away_from_tls_is_refused() ->
    within(fun(Root) ->
        {base_url, Plain} = serve(Root, tar(files())),
        {Pem, Tls} = web:authority(?LOCALHOST),
        Port = web:start(Tls, fun(_) -> redirect(302, Plain) end),
        refused(Root, [{base_url, "https://localhost:" ++ Port}, {cacertfile, save(Root, "ca.pem", Pem)}], "which has no TLS")
    end).

%%% Proxies

a_proxy_is_used_unless_no_proxy_names_the_host() ->
    within(fun(Root) ->
        Archive = tar(files()),
        {base_url, Url} = Direct = serve(Root, Archive),
        os:putenv("HTTP_PROXY", web:proxy(fun(_) -> {200, [], Archive} end)),
        Path = fun(NoProxy) -> os:putenv("no_proxy", NoProxy), downloads(Root, [Direct]), [{Its, _}] = web:requests(), Its end,
        [?assertEqual(Url ++ "/" ++ name(), Path(NoProxy)) || NoProxy <- ["", "27.0.0.1"]],
        [?assertEqual("/" ++ name(), Path(NoProxy)) || NoProxy <- ["*", ".other.test, 127.0.0.1"]],
        os:unsetenv("no_proxy"),
        os:putenv("http_proxy", "socks5://localhost"),
        refused(Root, [Direct], "the variable http_proxy is not of the form")
    end).

tls_goes_through_a_proxy_and_each_sees_only_its_own_secret() ->
    within(fun(Root) ->
        {Port, Ca} = secure(Root, ?LOCALHOST),
        "http://" ++ Proxy = web:proxy(fun(_) -> {403, [], ""} end),
        os:putenv("https_proxy", "me:p%40ss@" ++ Proxy),
        Settings = [{base_url, "https://localhost:" ++ Port}, {headers, [{"authorization", "secret"}]}],
        downloads(Root, [{cacertfile, Ca} | Settings]),
        ?assertEqual(
            [#{"proxy-authorization" => "Basic " ++ base64:encode_to_string("me:p@ss")}, #{"authorization" => "secret"}],
            [maps:with(["authorization", "proxy-authorization"], Headers) || {_, Headers} <- web:requests()]
        ),
        {OtherPort, OtherCa} = secure(Root, [{dNSName, "other.test"}]),
        refused(Root, [{cacertfile, OtherCa} | Settings], "TLS has failed"),
        refused(Root, [{base_url, "https://localhost:" ++ OtherPort}, {cacertfile, OtherCa}], "a certificate for another host"),
        os:putenv("https_proxy", element(2, always({407, [], ""}))),
        refused(Root, [{cacertfile, Ca} | Settings], "the proxy answers 407")
    end).
