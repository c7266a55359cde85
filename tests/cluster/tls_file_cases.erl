%% Certificates and keys as people make, save and join them.
-module(tls_file_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").
-import(certificates, [authority/1, authority/2, leaf/1, leaf/2, version_1/1, request/2, convert/2, saved/1, read/1, files/2]).

files_work_however_they_were_saved_and_joined() ->
    Root = authority("root"),
    Beam = certificates:beam(files(Root, leaf(Root))),
    [both_ways(Way, Files, Beam) || {Way, Files} <- ways_to_save(Root) ++ ways_to_join(Root) ++ keys(Root)].

ways_to_save(Root) ->
    #{cert := Cert} = Files = files(Root, leaf(Root)),
    Each = fun(Change) -> maps:map(fun(_, File) -> saved(Change(read(File))) end, Files) end,
    Lines = fun(End) -> Each(fun(Pem) -> binary:replace(Pem, <<"\n">>, End, [global]) end) end,
    [{crlf, Lines(<<"\r\n">>)},
     {spaces, Lines(<<" ">>)},
     {escaped, Lines(<<"\\n">>)},
     {indented, Lines(<<"\n    ">>)},
     {trailing_blanks, Lines(<<" \t\n\n">>)},
     {byte_order_mark, Each(fun(Pem) -> [<<16#FEFF/utf8>>, Pem] end)},
     {utf16, Each(fun(Pem) -> unicode:characters_to_binary([16#FEFF, Pem], utf8, {utf16, little}) end)},
     {base64, Each(fun base64:encode/1)},
     {der, Each(fun(Pem) -> element(2, hd(public_key:pem_decode(Pem))) end)},
     {with_text, Files#{cert := convert("x509 -text", Cert)}}].

ways_to_join(#{cert := Ca} = Root) ->
    #{cert := Upper} = Above = authority("upper", Root),
    #{cert := Lower} = Below = authority("lower", Above),
    #{cert := Namesake} = authority("lower", Above),
    #{cert := Cert, key := Key} = Files = files(Root, leaf(Below)),
    #{cert := Other, key := OtherKey} = authority("other"),
    Join = fun(Parts) -> saved([read(Part) || Part <- Parts]) end,
    Chain = Files#{cert := Join([Cert, Lower, Upper])},
    All = Join([Key, Cert, Lower, Upper, Ca]),
    [{chain, Chain},
     {chain_and_root, Files#{cert := Join([Cert, Lower, Upper, Ca])}},
     {reversed, Files#{cert := Join([Ca, Upper, Lower, Cert])}},
     {shuffled_and_repeated, Files#{cert := Join([Cert, Upper, Other, Lower, Cert, Upper])}},
     {no_last_newline, Files#{cert := saved([string:trim(read(Part)) || Part <- [Cert, Lower, Upper]])}},
     {intermediates_with_the_root, Files#{ca := Join([Ca, Upper, Lower])}},
     {intermediates_in_both, Files#{ca := Join([Upper, Other, Ca]), cert := Join([Cert, Lower])}},
     {an_old_intermediate_of_the_same_name, Files#{ca := Join([Namesake, Ca, Upper, Lower])}},
     {one_file_for_all, #{ca => All, cert => All, key => All}},
     {two_keys, Chain#{key := Join([OtherKey, Key])}},
     {a_damaged_authority, Chain#{ca := saved(["-----BEGIN CERTIFICATE-----\nb25l\n-----END CERTIFICATE-----\n", read(Ca)])}}].

keys(Root) ->
    New = fun(Kind) -> files(Root, leaf(Root, ["-addext subjectAltName=DNS:localhost -newkey ", Kind])) end,
    #{key := Rsa} = WithRsa = New("rsa:2048"),
    #{key := Ec} = WithEc = New("ec -pkeyopt ec_paramgen_curve:P-384"),
    Parameters = os:cmd("openssl ecparam -name secp384r1"),
    [{rsa, WithRsa},
     {traditional_rsa, WithRsa#{key := convert("pkey -traditional", Rsa)}},
     {ec_without_its_public_half, WithEc#{key := convert("pkey", convert("ec -no_public", Ec))}},
     {ec_with_parameters, WithEc#{key := saved([Parameters, read(convert("pkey -traditional", Ec))])}}].

%% The BEAM's certificate is of the same kind as the C-node's, and each verifies the other's.
certificates_that_otp_takes_and_the_web_does_not_work() ->
    [begin
         Beam = certificates:beam("localhost", Files, [{versions, [Version]}]),
         both_ways({Kind, Version}, Files, Beam, [Direction || Direction <- [out, in], is_tried(Direction, Kind)])
     end || {Kind, Files} <- kinds(authority("root")), Version <- ['tlsv1.2', 'tlsv1.3']].

%% When it dials, a later BEAM wants the host in subjectAltName.
is_tried(in, Kind) when Kind =/= marked_as_authority -> erlang:system_info(otp_release) =:= "25";
is_tried(_, _) -> true.

kinds(Root) ->
    #{cert := Middle} = Issuer = authority("middle", Root),
    #{cert := Cert} = Below = version_1(Issuer),
    [{version_1, files(Root, version_1(Root))},
     {version_1_below_an_intermediate, files(Root, Below#{cert := saved([read(Cert), read(Middle)])})},
     {common_name, files(Root, request(Root, "-subj /CN=localhost -addext basicConstraints=CA:FALSE"))},
     {marked_as_authority, files(Root, request(Root, "-subj /CN=node -addext subjectAltName=DNS:localhost"))}].

%% A second C-node presents them, since it sends whatever it is given.
such_certificates_are_verified_as_strictly_as_others() ->
    Root = authority("root"),
    Trusted = files(Root, leaf(Root)),
    Dial = fun(Files, #{node := Node}) ->
        cluster:program(["node", "--name", cluster:name(rust, "localhost"), "--connect", Node | certificates:args(Files)], [])
    end,
    Below = fun(#{cert := Issuer} = Parent) ->
        #{cert := Cert} = Own = version_1(Parent),
        Own#{cert := saved([read(Cert), read(Issuer)])}
    end,
    Narrow = request(Root, "-subj /CN=narrow -addext basicConstraints=CA:TRUE,pathlen:0"),
    #{cert := TooDeep} = Deep = Below(authority("deep", Narrow)),
    Fenced = request(Root, "-subj /CN=fenced -addext nameConstraints=permitted\\;DNS:elsewhere"),
    #{cert := Named} = ByName = request(Fenced, "-subj /CN=localhost -addext basicConstraints=CA:FALSE"),
    [logged(Dial(Trusted, certificates:rust(files(Root, Own))), ["invalid peer certificate: .*", Cause])
     || {Own, Cause} <- [{version_1(authority("root")), "UnknownIssuer"},
                         {request(none, "-subj /CN=localhost"), "UnknownIssuer"},
                         {Below(leaf(Root)), "UnknownIssuer"},
                         {Below(request(Root, "-subj /CN=signer -addext keyUsage=digitalSignature")), "UnknownIssuer"},
                         {Deep#{cert := saved([read(TooDeep), read(map_get(cert, Narrow))])}, "UnknownIssuer"},
                         {Below(Fenced), "UnknownIssuer"},
                         {ByName#{cert := saved([read(Named), read(map_get(cert, Fenced))])}, "not valid for name"},
                         {certificates:expired(Root), "Expired"},
                         {request(Root, "-subj /CN=localhost -addext extendedKeyUsage=clientAuth"), "InvalidPurpose"},
                         {request(Root, "-subj /CN=localhost -addext 1.2.3.4=critical,DER:0500"), "UnhandledCriticalExtension"},
                         {request(Root, "-subj /CN=elsewhere"), "not valid for name"},
                         {request(Root, "-subj /CN=localhost -addext subjectAltName=DNS:elsewhere"), "not valid for name"}]],
    Dialled = certificates:rust(Trusted),
    logged(Dial(files(Root, version_1(Root)), Dialled), "connected to"),
    Dial(files(Root, version_1(authority("root"))), Dialled),
    logged(Dialled, "refused a connection: .* UnknownIssuer").

a_file_that_cannot_work_is_named_with_the_cause_and_no_part_of_the_key() ->
    #{cert := Ca, key := CaKey} = Root = authority("root"),
    #{cert := Cert, key := Key} = Files = files(Root, leaf(Root)),
    [Begin, Line | Rest] = binary:split(read(Key), <<"\n">>, [global]),
    Cut = saved(binary:part(read(Key), 0, 120)),
    [begin
         Program = cluster:program(["node", "--name", name(rust) | certificates:args(Files#{Which := File})], []),
         ?assertEqual(1, status(Program)),
         logged(Program, ["^probe: cannot set up TLS: ", string:replace(Sentence, "FILE", File), ".*\n$"]),
         no_key_in(Program, Line)
     end || {Which, File, Sentence} <- [
            {cert, Cert ++ "x", "cannot read FILE: No such file"},
            {ca, filename:dirname(Ca), "cannot read FILE: Is a directory"},
            {ca, saved("\n"), "no certificate in FILE: it is empty"},
            {cert, Key, "no certificate in FILE: it holds only a key"},
            {cert, Cut, "no certificate in FILE: it holds only a key"},
            {cert, saved(binary:replace(read(Key), <<"PRIVATE KEY">>, <<"CERTIFICATE">>, [global])), "certificate 1 in FILE is damaged"},
            {cert, convert(["x509 -x509toreq -key ", Key], Cert), "no certificate in FILE: it holds a certificate request"},
            {key, Ca, "no key in FILE: it holds only certificates"},
            {key, CaKey, "FILE is not the key of " ++ Cert},
            {key, Cut, "key 1 in FILE is damaged or cut short"},
            {key, saved(lists:join("\n", [Begin, Line | tl(Rest)])), "(a|the) key in FILE is damaged"},
            {key, saved(Line), "no key in FILE: it has no -----BEGIN line"},
            {key, saved(["-----BEGIN ", Line, "-----"]), "no key in FILE: it holds only PEM sections of other kinds"},
            {key, convert("pkey -pubout", Key), "no key in FILE: it holds a public key"},
            {key, convert("pkey -aes128 -passout pass:word", Key), "no key in FILE: it holds an encrypted key"},
            {key, convert("pkey -traditional -aes128 -passout pass:word", Key), "no key in FILE: it holds an encrypted key"},
            {key, convert(["pkcs12 -export -passout pass: -inkey ", Key], Cert), "no key in FILE: it holds a PKCS #12 bundle"},
            {key, convert("ec -no_public", CaKey), "the key in FILE is damaged"},
            {key, map_get(key, leaf(Root, "-newkey ec -pkeyopt ec_paramgen_curve:P-521")), "the key in FILE .* not supported: use RSA"}]].

a_key_that_is_given_in_place_of_its_path_is_not_printed() ->
    #{key := Key} = Files = files(authority("root"), leaf(none)),
    [_, Line | _] = binary:split(read(Key), <<"\n">>, [global]),
    [begin
         Program = cluster:program(["node", "--name", name(rust) | Args], []),
         ?assertNotEqual(0, status(Program)),
         logged(Program, "give the path of its file|looks like the content of a file"),
         no_key_in(Program, Line)
     end || Content <- [read(Key), base64:encode(read(Key)), Line],
            Text <- [binary_to_list(Content)],
            Args <- [certificates:args(Files#{key := Text}), ["--cookie-file", Text]] ++ [[Text] || Content =/= Line]].

an_expired_certificate_gets_a_warning() ->
    Root = authority("root"),
    #{cert := Cert} = Own = certificates:expired(Root),
    logged(certificates:rust(files(Root, Own)), ["WARN.* the certificate in ", Cert, " is valid only from"]).

no_key_in(Program, Line) ->
    Part = binary:part(Line, 40, 12),
    Forms = [Part, iolist_to_binary(lists:join(", ", [integer_to_list(Byte) || <<Byte>> <= Part]))],
    ?assertEqual(nomatch, binary:match(cluster:output(Program), Forms)).

both_ways(Way, Files, Beam) -> both_ways(Way, Files, Beam, [out, in]).

both_ways(Way, Files, #{node := Node} = Beam, Directions) ->
    [begin
         #{node := Rust} = Program = certificates:rust(Files, [Arg || Direction =:= out, Arg <- ["--connect", Node]]),
         Result = on(Beam, fun() -> {lists:member(Rust, nodes(hidden)) orelse Direction =:= in, net_adm:ping(Rust)} end),
         ?assertEqual({Way, Direction, {true, pong}}, {Way, Direction, Result}, binary_to_list(cluster:output(Program)))
     end || Direction <- Directions].
