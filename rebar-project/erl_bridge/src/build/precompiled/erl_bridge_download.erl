%% @private
%% Downloads a file into memory with httpc, within limits of size, time, redirects and retries.
-module(erl_bridge_download).

-export([get/2, shown/1]).
-export_type([settings/0]).

-import(erl_bridge_text, [text/2]).

-type settings() :: #{
    headers := [{Name :: string(), Value :: string()}],
    cacertfile := file:filename() | none,
    max_size := pos_integer(),
    retries := non_neg_integer(),
    %% How long the server may be silent.
    timeout := Ms :: pos_integer(),
    _ => _
}.

-define(MOST_REDIRECTS, 10).
-define(FIRST_PAUSE_MS, 500).
-define(LONGEST_PAUSE_MS, 8000).

%% Throws `{error, Sentence}' if a proxy or a CA file is set wrongly.
-spec get(Url :: string(), settings()) -> {ok, binary()} | {error, Clause :: string()}.
get(Url, Settings) ->
    case [App || App <- [inets, ssl], element(1, application:ensure_all_started(App)) =:= error] of
        [] -> attempt(Url, Settings, 0);
        [App | _] -> {error, text("this Erlang/OTP cannot start its application ~ts", [App])}
    end.

%% A URL without its password and its query, which may be a token.
-spec shown(Url :: string()) -> string().
shown(Url) -> erl_bridge_text:chardata(uri_string:recompose(maps:with([scheme, host, port, path], uri_string:parse(Url)))).

attempt(Url, #{retries := Retries} = Settings, Failed) ->
    case follow(Url, Settings, ?MOST_REDIRECTS) of
        {retry, _Clause} when Failed < Retries ->
            timer:sleep(min(?FIRST_PAUSE_MS bsl Failed, ?LONGEST_PAUSE_MS)),
            attempt(Url, Settings, Failed + 1);
        {retry, Clause} when Failed > 0 ->
            {error, text("~ts (tried ~b times)", [Clause, Failed + 1])};
        {retry, Clause} ->
            {error, Clause};
        Result ->
            Result
    end.

%%% Redirects

%% httpc would follow them itself, but would send the headers to any host, and step down to plain HTTP.
follow(Url, Settings, Left) ->
    case request(Url, Settings) of
        {redirect, _Location} when Left =:= 0 -> {error, text("it redirects more than ~b times", [?MOST_REDIRECTS])};
        {redirect, Location} -> redirect(Url, resolve(Location, Url), Settings, Left - 1);
        Result -> Result
    end.

resolve(Location, Url) ->
    try uri_string:resolve(Location, Url) of
        [_ | _] = Next -> Next;
        _ -> ""
    catch
        error:_ -> ""
    end.

redirect(From, To, Settings, Left) ->
    case {origin(From), origin(To)} of
        {Same, Same} -> follow(To, Settings, Left);
        {{"https", _, _}, {"http", _, _}} -> {error, text("it redirects to ~ts, which has no TLS", [shown(To)])};
        {_, {_, _, _}} -> follow(To, Settings#{headers := []}, Left);
        {_, none} -> {error, "it redirects to something that is not an HTTP URL"}
    end.

origin(Url) ->
    case uri_string:normalize(Url, [return_map]) of
        #{port := Port} when is_integer(Port), Port > 65535 -> none;
        #{scheme := Scheme, host := [_ | _] = Host} = Parts when Scheme =:= "http"; Scheme =:= "https" ->
            {Scheme, Host, maps:get(port, Parts, default)};
        _ -> none
    end.

%%% One request

%% The request has a process and a client of its own. So it leaves no message with the compiler, does
%% not change the proxy of anybody else's httpc, and leaves no connection open.
request(Url, #{cacertfile := CaFile} = Settings) ->
    Route = erl_bridge_route:options(uri_string:normalize(Url, [return_map]), CaFile),
    {_, Monitor} = spawn_monitor(erlang, apply, [fun client/3, [Url, Route, Settings]]),
    receive
        {'DOWN', Monitor, process, _, {shutdown, {?MODULE, Result}}} -> Result;
        {'DOWN', Monitor, process, _, _Crash} -> {retry, "the HTTP client has failed"}
    end.

-spec client(string(), {[tuple()], [tuple()]}, settings()) -> no_return().
client(Url, {ProfileOptions, HttpOptions}, #{headers := Headers, timeout := Timeout} = Settings) ->
    Profile = list_to_atom(lists:concat([?MODULE, erlang:unique_integer([positive])])),
    {ok, Client} = inets:start(httpc, [{profile, Profile}], stand_alone),
    ok = httpc:set_options(ProfileOptions, Client),
    Request = {Url, lists:ukeysort(1, Headers ++ [{"user-agent", "erl_bridge"}, {"connection", "close"}])},
    Options = [{sync, false}, {stream, {self, once}}, {body_format, binary}, {ipv6_host_with_brackets, true}],
    Result =
        case httpc:request(get, Request, [{autoredirect, false}, {connect_timeout, Timeout} | HttpOptions], Options, Client) of
            {ok, _Id} -> response(Settings);
            {error, Why} -> failure(Why)
        end,
    exit({shutdown, {?MODULE, Result}}).

response(#{timeout := Timeout, max_size := MaxSize} = Settings) ->
    receive
        {http, {_, stream_start, Headers, Handler}} ->
            case string:to_integer(proplists:get_value("content-length", Headers, "")) of
                {Size, ""} when is_integer(Size), Size > MaxSize -> too_large(MaxSize);
                _ -> body(Handler, <<>>, Settings)
            end;
        {http, {_, {{_Version, Status, _Phrase}, Headers, _Body}}} ->
            status(Status, proplists:get_value("location", Headers));
        {http, {_, {error, Why}}} ->
            failure(Why)
    after Timeout ->
        silent(Timeout)
    end.

body(_Handler, Body, #{max_size := MaxSize}) when byte_size(Body) > MaxSize ->
    too_large(MaxSize);
body(Handler, Body, #{timeout := Timeout} = Settings) ->
    ok = httpc:stream_next(Handler),
    receive
        {http, {_, stream, Part}} -> body(Handler, <<Body/binary, Part/binary>>, Settings);
        {http, {_, stream_end, _Headers}} -> {ok, Body};
        {http, {_, {error, _Why}}} -> {retry, text("the download was cut off after ~b bytes", [byte_size(Body)])}
    after Timeout ->
        silent(Timeout)
    end.

status(Status, [_ | _] = Location) when Status >= 301, Status =< 303; Status =:= 307; Status =:= 308 ->
    {redirect, Location};
status(Status, _Location) when Status =:= 408; Status =:= 429; Status >= 500 ->
    {retry, text("the server answers ~b", [Status])};
status(Status, _Location) ->
    {error, text("the server answers ~b", [Status])}.

%% The reasons are not printed whole, since httpc puts the request's options into some.
failure({failed_connect, Details}) ->
    case [Why || {_Transport, _Options, Why} <- lists:reverse(Details)] of
        [{tls_alert, {Alert, Text}} | _] -> {error, text("TLS has failed with ~ts", [alert(Alert, Text)])};
        [Why | _] when is_atom(Why) -> {retry, text("there is no connection (~ts)", [Why])};
        _ -> {retry, "there is no connection"}
    end;
failure({could_not_establish_ssl_tunnel, {{_Version, Status, _Phrase}, _, _}}) ->
    failure({could_not_establish_ssl_tunnel, {"", Status, ""}});
failure({could_not_establish_ssl_tunnel, {_Version, Status, _Phrase}}) when is_integer(Status) ->
    {element(1, status(Status, undefined)), text("the proxy answers ~b", [Status])};
failure(Why) when is_tuple(Why), tuple_size(Why) > 0 ->
    failure(element(1, Why));
failure(Why) ->
    {retry, text("there is no whole answer (~0tP)", [Why, 5])}.

alert(unknown_ca, _Text) ->
    "unknown_ca, so name the file of the server's CA in SSL_CERT_FILE if you trust it";
alert(Alert, Text) ->
    case string:find(Text, "hostname_check_failed") of
        nomatch -> atom_to_list(Alert);
        _ -> "a certificate for another host"
    end.

too_large(MaxSize) -> {error, text("it has more than ~b bytes, the limit that the option max_size sets", [MaxSize])}.

silent(Timeout) -> {retry, text("the server was silent for ~b ms", [Timeout])}.
