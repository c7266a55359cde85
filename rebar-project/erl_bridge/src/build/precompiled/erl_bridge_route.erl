%% @private
%% How httpc reaches a URL: through which proxy, by which IP version, and trusting whom.
%% The functions throw `{error, Sentence}'.
-module(erl_bridge_route).

-export([options/2]).

%% Returns the options of httpc's profile, and those of the request.
-spec options(uri_string:uri_map(), CaFile :: file:filename() | none) -> {[tuple()], [tuple()]}.
options(#{scheme := Scheme, host := Host}, CaFile) ->
    Tls = [{ssl, tls(Scheme, Host, CaFile)}],
    case proxy(Scheme, Host) of
        none ->
            {[family(Host)], Tls};
        {Variable, #{host := ProxyHost} = Proxy} ->
            Key = map_get(Scheme, #{"http" => proxy, "https" => https_proxy}),
            {[family(ProxyHost), {Key, {{ProxyHost, maps:get(port, Proxy, 80)}, []}}], credentials(Variable, Proxy) ++ Tls}
    end.

%% httpc's own fallback tries IPv6 first, and waits long where that is routed nowhere.
family(Host) ->
    case inet:getaddr(Host, inet) of
        {ok, _} -> {ipfamily, inet};
        {error, _} -> {ipfamily, inet6fb4}
    end.

%%% Proxies, by curl's variables

proxy(Scheme, Host) ->
    case variable([Scheme ++ "_proxy", string:uppercase(Scheme) ++ "_PROXY"]) of
        none ->
            none;
        {Name, Value} ->
            case is_excepted(string:lowercase(Host), variable(["no_proxy", "NO_PROXY"])) of
                true -> none;
                false -> {Name, parse_proxy(Name, Value)}
            end
    end.

parse_proxy(Name, Value) ->
    Url =
        case string:find(Value, "://") of
            nomatch -> "http://" ++ Value;
            _ -> Value
        end,
    case uri_string:parse(Url) of
        #{scheme := "http", host := [_ | _]} = Proxy when not is_map_key(port, Proxy); map_get(port, Proxy) < 65536 -> Proxy;
        %% The value may hold a password, so it is not shown.
        _ -> throw({error, ["the variable ", Name, " is not of the form http://HOST:PORT"]})
    end.

is_excepted(_Host, none) ->
    false;
is_excepted(Host, {_Name, List}) ->
    Domains = [string:trim(Entry, leading, "*.") || Entry <- string:lexemes(string:lowercase(List), ", ")],
    lists:any(fun(Domain) -> Domain =:= "" orelse lists:suffix("." ++ Domain, "." ++ Host) end, Domains).

credentials(Variable, #{userinfo := UserInfo}) ->
    try [binary_to_list(uri_string:unquote(list_to_binary(Part))) || Part <- string:split(UserInfo, ":")] of
        [User | Password] -> [{proxy_auth, {User, lists:append(Password)}}]
    catch
        %% The exception quotes the password, so it is not shown.
        _:_ -> throw({error, ["the user or password in the variable ", Variable, " is not percent-encoded UTF-8: write a % as %25"]})
    end;
credentials(_Variable, #{}) ->
    [].

variable(Names) ->
    case [{Name, Value} || Name <- Names, [_ | _] = Value <- [os:getenv(Name)]] of
        [First | _] -> First;
        [] -> none
    end.

%%% TLS

%% Without the option, httpc reads the system's authorities even for plain HTTP, and fails if there are none.
tls("http", _Host, _CaFile) ->
    [{verify, verify_peer}, {cacerts, []}];
tls("https", Host, CaFile) ->
    [
        {verify, verify_peer},
        {cacerts, authorities(CaFile)},
        {customize_hostname_check, [{match_fun, match_fun(inet:parse_strict_address(Host))}]},
        %% The alert is in the error that the user reads.
        {log_level, none}
    ].

%% A host that is an IP address is matched here, since ssl would compare the certificate with a proxy's address.
match_fun({ok, Address}) ->
    Bits = map_get(tuple_size(Address), #{4 => 8, 8 => 16}),
    Bytes = <<<<Part:Bits>> || Part <- tuple_to_list(Address)>>,
    fun
        (_Reference, {iPAddress, Presented}) -> iolist_to_binary(Presented) =:= Bytes;
        (_Reference, _Presented) -> false
    end;
match_fun({error, _}) ->
    public_key:pkix_verify_hostname_match_fun(https).

authorities(CaFile) ->
    Users =
        case variable(["HEX_CACERTS_PATH", "SSL_CERT_FILE"]) of
            {_Name, File} -> certificates(File);
            none -> system_authorities()
        end,
    case [Certificate || CaFile =/= none, Certificate <- certificates(CaFile)] ++ Users of
        [] -> throw({error, "this system has no CA certificates: install them, or name a PEM file in SSL_CERT_FILE"});
        All -> All
    end.

system_authorities() ->
    try
        public_key:cacerts_get()
    catch
        error:_ -> []
    end.

certificates(File) ->
    case file:read_file(File) of
        {ok, Pem} ->
            try
                [_ | _] = [Der || {'Certificate', Der, not_encrypted} <- public_key:pem_decode(Pem)]
            catch
                error:_ -> throw({error, ["the CA file ", File, " has no certificate in PEM format"]})
            end;
        {error, Why} ->
            throw({error, ["cannot read the CA file ", File, ": ", file:format_error(Why)]})
    end.
