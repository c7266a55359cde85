%% Certificates from openssl, each as `#{cert, key}', and nodes that use them.
-module(certificates).
-export([authority/1, authority/2, leaf/1, leaf/2, version_1/1, expired/1, request/2, convert/2, saved/1, read/1]).
-export([files/2, args/1, beam/1, beam/3, rust/1, rust/2]).

-include_lib("public_key/include/public_key.hrl").

-define(P256, "-newkey ec -pkeyopt ec_paramgen_curve:P-256 ").

authority(Name) -> request(none, ["-subj /CN=", Name, " -addext keyUsage=keyCertSign"]).

authority(Name, Parent) -> request(Parent, ["-subj /CN=", Name, " -addext keyUsage=keyCertSign"]).

leaf(Issuer) -> leaf(Issuer, "-addext subjectAltName=DNS:localhost").

leaf(Issuer, Options) -> request(Issuer, ["-subj /CN=node -addext basicConstraints=CA:FALSE ", Options]).

%% Unless the options say otherwise, openssl marks it as an authority.
request(Issuer, Options) ->
    #{cert := Cert, key := Key} = Made = paths(),
    Kind = case string:find(Options, "-newkey") of nomatch -> ?P256; _ -> "" end,
    openssl(["req -x509 -nodes -days 2 ", Kind, Options, issuer(Issuer), " -keyout ", Key], Cert),
    Made.

%% What `openssl x509 -req' makes before OpenSSL 3.2. It names `localhost' as its common name.
version_1(Issuer) -> version_1(Issuer, fun(Fields) -> Fields end).

expired(Issuer) ->
    Past = #'Validity'{notBefore = {utcTime, "200101000000Z"}, notAfter = {utcTime, "200102000000Z"}},
    version_1(Issuer, fun(Fields) -> Fields#'OTPTBSCertificate'{validity = Past} end).

version_1(#{key := IssuerKey} = Issuer, Change) ->
    #{cert := Cert} = Made = request(Issuer, "-subj /CN=localhost"),
    [[{_, Der, _}], [Key]] = [public_key:pem_decode(read(File)) || File <- [Cert, IssuerKey]],
    #'OTPCertificate'{tbsCertificate = Fields} = public_key:pkix_decode_cert(Der, otp),
    Bare = Fields#'OTPTBSCertificate'{version = asn1_DEFAULT, extensions = asn1_NOVALUE},
    Signed = public_key:pkix_sign(Change(Bare), public_key:pem_entry_decode(Key)),
    Made#{cert := saved(public_key:pem_encode([{'Certificate', Signed, not_encrypted}]))}.

%% The file that an openssl command makes of another.
convert(Command, File) ->
    #{cert := Out} = paths(),
    openssl([Command, " -in ", File], Out),
    Out.

saved(Bytes) ->
    #{cert := File} = paths(),
    ok = file:write_file(File, Bytes),
    File.

read(File) -> {ok, Bytes} = file:read_file(File), Bytes.

%% A node's three files.
files(#{cert := Authority}, Own) -> Own#{ca => Authority}.

args(#{ca := Ca, cert := Cert, key := Key}) -> ["--tls-ca", Ca, "--tls-cert", Cert, "--tls-key", Key].

beam(Files) -> beam("localhost", Files, []).

beam(Host, #{ca := Ca, cert := Cert, key := Key}, Extra) ->
    Both = [{cacertfile, Ca}, {certfile, Cert}, {keyfile, Key}, {verify, verify_peer} | Extra],
    File = saved(io_lib:format("~p.~n", [[{server, [{fail_if_no_peer_cert, true} | Both]}, {client, Both}]])),
    cluster:beam(#{node => cluster:name(beam, Host), args => ["-proto_dist", "inet_tls", "-ssl_dist_optfile", File]}).

rust(Files) -> rust(Files, []).

rust(Files, Args) -> cluster:rust(#{node => cluster:name(rust, "localhost"), args => Args ++ args(Files)}).

issuer(none) -> "";
issuer(#{cert := Cert, key := Key}) -> [" -CA ", Cert, " -CAkey ", Key].

paths() ->
    Folder = cluster:folder(),
    #{cert => filename:join(Folder, "cert.pem"), key => filename:join(Folder, "key.pem")}.

openssl(Command, Out) ->
    Output = os:cmd(lists:flatten(["openssl ", Command, " -out ", Out])),
    case filelib:file_size(Out) of
        0 -> error({openssl, Output});
        _ -> ok
    end.
