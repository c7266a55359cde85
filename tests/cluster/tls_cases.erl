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

an_address_may_be_given_as_a_dns_name_alone() ->
    Ca = authority("ours"),
    Certificate = certificate(Ca, "DNS:127.0.0.1"),
    #{node := Other} = rust(#{args => tls_args(Ca, Certificate)}),
    logged(rust(#{args => ["--connect", Other | tls_args(Ca, Certificate)]}), "connected to").

a_certificate_of_another_authority_is_refused_at_either_end() ->
    [Ours, Theirs] = [authority("ours"), authority("theirs")],
    #{node := Node} = Beam = tls_beam("localhost", Ours, certificate(Theirs, "DNS:localhost"), []),
    Trusted = certificate(Ours, "DNS:localhost"),
    #{node := Rust} = Program = rust(#{node => cluster:name(rust, "localhost"), args => tls_args(Ours, Trusted)}),
    ?assertEqual(pang, on(Beam, fun() -> net_adm:ping(Rust) end)),
    logged(Program, "refused a connection: TLS with .* failed: (invalid peer certificate|peer sent no certificates)"),
    refused(Node, tls_args(Ours, Trusted), "invalid peer certificate.* the authorities in " ++ map_get(cert, Ours)),
    #{cert := File} = Untrusted = certificate(Theirs, "DNS:localhost"),
    refused(Node, tls_args(Theirs, Untrusted), "received fatal alert.* the certificate in " ++ File).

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

refused(Node, Args, Cause) ->
    Program = cluster:program(["node", "--name", cluster:name(rust, "localhost"), "--connect", Node | Args], []),
    logged(Program, lists:concat(["probe: TLS with ", Node, " failed: .*", Cause])),
    ?assertEqual(1, status(Program)).

tls_args(Ca, Own) -> certificates:args(certificates:files(Ca, Own)).

tls_beam(Host, Ca, Own, Extra) -> certificates:beam(Host, certificates:files(Ca, Own), Extra).

authority(Name) -> certificates:authority(Name).

certificate(Ca, Names) -> certificates:leaf(Ca, "-addext subjectAltName=" ++ Names).
