%% TLS distribution with a real `-proto_dist inet_tls' node. Both ends verify the other.
-module(tls_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

either_end_can_dial_over_tls_1_2_and_1_3() ->
    Ca = authority("ours"),
    Certificate = certificate(Ca, "DNS:localhost"),
    Large = rand:bytes(1000000),
    [begin
         #{node := Node} = Beam = tls_beam("localhost", Ca, Certificate, [{versions, [Version]}]),
         [begin
              #{node := Rust} = rust(#{node => cluster:name(rust, "localhost"), args => Args ++ tls_args(Ca, Certificate)}),
              ?assert(on(Beam, fun() -> call({probe, Rust}, {echo, Large}) =:= Large end))
          end || Args <- [[], ["--connect", Node]]]
     end || Version <- ['tlsv1.2', 'tlsv1.3']].

%% A BEAM may look for the address among the certificate's DNS names.
a_host_can_be_an_ip_address() ->
    Ca = authority("ours"),
    Certificate = certificate(Ca, "IP:127.0.0.1,DNS:127.0.0.1"),
    #{node := Node} = Beam = tls_beam("127.0.0.1", Ca, Certificate, []),
    [begin
         #{node := Rust} = rust(#{args => Args ++ tls_args(Ca, Certificate)}),
         ?assertEqual(1, on(Beam, fun() -> call({probe, Rust}, incr) end))
     end || Args <- [[], ["--connect", Node]]].

a_certificate_of_another_authority_is_refused_at_either_end() ->
    [Ours, Theirs] = [authority("ours"), authority("theirs")],
    #{node := Node} = Beam = tls_beam("localhost", Ours, certificate(Theirs, "DNS:localhost"), []),
    Trusted = certificate(Ours, "DNS:localhost"),
    #{node := Rust} = Program = rust(#{node => cluster:name(rust, "localhost"), args => tls_args(Ours, Trusted)}),
    ?assertEqual(pang, on(Beam, fun() -> net_adm:ping(Rust) end)),
    logged(Program, "refused a connection: TLS with .* failed: (invalid peer certificate|peer sent no certificates)"),
    refused(Node, tls_args(Ours, Trusted), "invalid peer certificate"),
    refused(Node, tls_args(Theirs, certificate(Theirs, "DNS:localhost")), "received fatal alert").

a_certificate_must_name_the_host_that_was_dialled() ->
    Ca = authority("ours"),
    #{node := Node} = tls_beam("localhost", Ca, certificate(Ca, "DNS:elsewhere"), []),
    refused(Node, tls_args(Ca, certificate(Ca, "DNS:localhost")), "not valid for name \"localhost\"").

a_client_with_no_certificate_or_no_tls_is_refused() ->
    Ca = authority("ours"),
    #{node := Node, port := Port} = Rust = rust(#{args => tls_args(Ca, certificate(Ca, "DNS:localhost"))}),
    ?assertEqual(pang, net_adm:ping(Node)),
    {ok, _} = application:ensure_all_started(ssl),
    ?assertMatch({error, _}, ssl:connect({127, 0, 0, 1}, Port, [{verify, verify_none}, {versions, ['tlsv1.2']}], 5000)),
    logged(Rust, "peer sent no certificates").

tls_at_one_end_only_is_named_as_a_cause() ->
    Ca = authority("ours"),
    Certificate = certificate(Ca, "IP:127.0.0.1"),
    #{node := Node} = tls_beam("127.0.0.1", Ca, Certificate, []),
    [logged(rust(#{args => ["--setup-time", 1, "--connect" | Args]}), "is TLS on at one end only")
     || Args <- [[Node], [node() | tls_args(Ca, Certificate)]]].

a_file_that_does_not_fit_is_named() ->
    {CaFile, CaKey} = Ca = authority("ours"),
    {File, Key} = certificate(Ca, "DNS:localhost"),
    [begin
         Program = cluster:program(["node", "--name", name(rust) | tls_args(Ca, Files)], []),
         ?assertEqual(1, status(Program)),
         logged(Program, "^probe: cannot set up TLS: " ++ Sentence ++ ".*\n$")
     end || {Files, Sentence} <- [{{File ++ "x", Key}, "cannot read " ++ File}, {{Key, Key}, "no certificate in " ++ Key},
                                  {{File, CaFile}, "no key in " ++ CaFile}, {{File, CaKey}, CaKey ++ " is not the key of " ++ File}]].

refused(Node, Args, Cause) ->
    Program = cluster:program(["node", "--name", cluster:name(rust, "localhost"), "--connect", Node | Args], []),
    logged(Program, lists:concat(["probe: TLS with ", Node, " failed: .*", Cause])),
    ?assertEqual(1, status(Program)).

tls_args({Ca, _}, {Certificate, Key}) -> ["--tls-ca", Ca, "--tls-cert", Certificate, "--tls-key", Key].

tls_beam(Host, {Ca, _}, {Certificate, Key}, Extra) ->
    Both = [{cacertfile, Ca}, {certfile, Certificate}, {keyfile, Key}, {verify, verify_peer} | Extra],
    File = filename:join(cluster:folder(), "tls.conf"),
    ok = file:write_file(File, io_lib:format("~p.~n", [[{server, [{fail_if_no_peer_cert, true} | Both]}, {client, Both}]])),
    beam(#{node => cluster:name(beam, Host), args => ["-proto_dist", "inet_tls", "-ssl_dist_optfile", File]}).

authority(Name) -> openssl(["-subj /CN=", Name, " -addext keyUsage=keyCertSign"]).

certificate({Ca, CaKey}, Names) ->
    openssl(["-subj /CN=node -CA ", Ca, " -CAkey ", CaKey, " -addext basicConstraints=CA:FALSE -addext subjectAltName=", Names]).

openssl(Options) ->
    Folder = cluster:folder(),
    [Certificate, Key] = [filename:join(Folder, File) || File <- ["cert.pem", "key.pem"]],
    Output = os:cmd(lists:flatten(["openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 ", Options,
                                   " -out ", Certificate, " -keyout ", Key])),
    ?assert(filelib:is_regular(Certificate), Output),
    {Certificate, Key}.
