%% A peer that is wrong, silent or slow harms its own connection and nothing else.
-module(bad_peer_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("cluster.hrl").

nothing_is_delivered_before_the_cookie_is_proved() ->
    #{node := Node} = Rust = rust(),
    Claimed = name(scripted),
    Incr = scripted:frame([{6, scripted:pid(Claimed, 1), '', probe}, {'$gen_call', {self(), tag}, incr}]),
    Greet = fun(Socket) -> <<"sok">> = scripted:greet(Socket, Claimed, scripted:flags()) end,
    [begin
         Socket = scripted:dial(Rust),
         Before(Socket),
         _ = gen_tcp:send(Socket, Incr),
         ?assertEqual(<<>>, scripted:closed(Socket))
     end || Before <- [fun(_) -> ok end,
                       fun(Socket) -> Greet(Socket), scripted:read(Socket) end,
                       fun(Socket) -> Greet(Socket), scripted:prove(Socket, wrong) end]],
    ?assertEqual({1, [node()]}, {call({probe, Node}, incr), task(Node, nodes, [])}).

a_wrong_cookie_under_a_connected_name_leaves_that_connection_alone() ->
    #{node := Node} = Rust = rust(),
    monitor(process, call({probe, Node}, self)),
    Socket = scripted:dial(Rust),
    scripted:greet(Socket, node(), scripted:flags()),
    scripted:prove(Socket, wrong),
    scripted:closed(Socket),
    ?assertEqual(1, call({probe, Node}, incr)),
    quiet().

a_node_that_it_dials_must_prove_the_cookie_too() ->
    #{node := Rust} = rust(),
    Node = name(scripted),
    {Listener, Name} = {scripted:listen(Node), atom_to_binary(Node)},
    Request = erpc:send_request(Rust, probe, connect, [Node]),
    Socket = scripted:accept(Listener),
    ok = call({probe, Rust}, {send, {inbox, Node}, secret}),
    [scripted:write(Socket, Bytes) || Bytes <- [<<"sok">>, <<"N", (scripted:flags()):64, 1:32, 77:32, (byte_size(Name)):16, Name/binary>>]],
    <<"r", _/binary>> = scripted:read(Socket),
    scripted:write(Socket, <<"a", 0:128>>),
    ?assertEqual(<<>>, scripted:closed(Socket)),
    ?assertMatch({error, <<Name:(byte_size(Name))/binary, " has a different cookie", _/binary>>}, erpc:receive_response(Request, 5000)).

a_damaged_or_outdated_greeting_is_turned_away() ->
    #{node := Node} = Rust = rust(),
    [begin
         Socket = scripted:dial(Rust),
         ok = gen_tcp:send(Socket, Bytes),
         ?assertEqual(<<>>, scripted:closed(Socket))
     end || Bytes <- [<<"GET / HTTP/1.1\r\n\r\n">>, <<0:16>>, <<1:16, "N">>, <<15:16, "N", 0:96, 500:16>>, <<16:16, "N", 0:96, 1:16, 255>>]],
    [?assertEqual(<<"snot_allowed">>, scripted:greet(scripted:dial(Rust), Name, scripted:flags())) || Name <- [Node, 'a\nb@c']],
    {Old, _} = scripted:connect(Rust, name(scripted), scripted:flags() band bnot 16#2000000),
    scripted:closed(Old),
    ?assertEqual([node()], task(Node, nodes, [])).

a_silent_or_slow_handshake_times_out() ->
    #{node := Node} = Rust = rust(#{args => ["--setup-time", 1]}),
    [Silent, Slow, Deaf] = [scripted:dial(Rust), scripted:dial(Rust), name(scripted)],
    ok = gen_tcp:send(Slow, <<4000:16>>),
    spawn(fun Drip() -> timer:sleep(100), gen_tcp:send(Slow, "N") =:= ok andalso Drip() end),
    scripted:listen(Deaf),
    {error, Sentence} = task(Node, connect, [Deaf]),
    ?assertNotEqual(nomatch, string:find(Sentence, "no answer in 1s"), Sentence),
    ?assertEqual([<<>>, <<>>], [scripted:closed(Socket) || Socket <- [Silent, Slow]]).

pending_handshakes_are_capped_and_keep_no_real_node_out() ->
    #{node := Node} = Rust = rust(#{args => ["--setup-time", 600]}),
    Greeted = fun() -> Socket = scripted:dial(Rust), scripted:greet(Socket, name(scripted), 0), scripted:read(Socket), Socket end,
    {Oldest, [Survivor | _]} = lists:split(20, [Greeted() || _ <- lists:seq(1, 128 + 20)]),
    [scripted:closed(Socket) || Socket <- Oldest],
    ?assertEqual({error, timeout}, gen_tcp:recv(Survivor, 0, 50)),
    ?assertEqual(pong, net_adm:ping(Node)).

a_frame_over_the_limit_is_refused_by_its_header() ->
    [begin
         Rust = rust(#{args => Args}),
         {Socket, _} = scripted:connect(Rust),
         ok = gen_tcp:send(Socket, <<(Limit + 1):32>>),
         scripted:closed(Socket),
         logged(Rust, lists:concat(["WARN.* a frame of ", Limit + 1, " bytes is over the limit of ", Limit]))
     end || {Args, Limit} <- [{[], 1 bsl 30}, {["--max-frame", 5000], 5000}]].

a_frame_at_the_limit_is_taken() ->
    Rust = rust(#{args => ["--max-frame", 5000]}),
    {Socket, Pid} = scripted:connect(Rust),
    Echo = fun(Size) -> [{6, Pid, '', probe}, {'$gen_call', {Pid, tag}, {echo, <<0:Size/unit:8>>}}] end,
    Room = 5004 - byte_size(scripted:frame(Echo(0))),
    scripted:send(Socket, Echo(Room)),
    ?assertMatch([_, {tag, <<0:Room/unit:8>>}], scripted:recv(Socket)).

a_malformed_frame_closes_that_connection_only() ->
    #{node := Node} = Rust = rust(),
    To = remote(Node, #{}),
    monitor(process, To),
    Peer = name(scripted),
    From = scripted:pid(Peer, 1),
    Send = fun(Payload) -> <<112, (term_to_binary({2, '', To}))/binary, Payload/binary>> end,
    [begin
         {Socket, From} = scripted:connect(Rust, Peer),
         scripted:send(Socket, Frame),
         ?assertEqual({Frame, <<>>}, {Frame, scripted:closed(Socket)})
     end || Frame <- [<<112>>, <<0>>, <<131, 68, 0, 106>>, [not_a_tuple], [{}], [{99, From, To}], [{2, '', To}], [{1, From, To}, extra],
                      [{2, '', To}, one, two], [{1, self(), To}], [{2, '', self()}, relayed], [{35, 0, From, To}], [{19, From, To, no_ref}],
                      [{29, make_ref(), From, From, {probe, echo, 1}, []}, [a | b]],
                      Send(<<131, 70, 16#7FF8:16, 0:48>>), Send(<<131, 108, 16#FFFFFFFF:32>>), Send(<<131, 82, 0>>), Send(<<131, 119, 1, 255>>)]],
    logged(Rust, "WARN.* disconnecting scripted.* a frame is malformed"),
    ?assertEqual(1, call(To, incr)),
    quiet().

a_value_that_cannot_be_encoded_fails_its_sender_and_nothing_is_written() ->
    #{node := Node} = Rust = rust(),
    {Socket, Pid} = scripted:connect(Rust),
    [begin
         Lab = lab(Node),
         Ref = monitor(process, Lab),
         ?assertMatch({error, <<_, _/binary>>}, call(Lab, {send_unencodable, Kind, Pid})),
         scripted:send(Socket, [{2, '', Lab}, {'$gen_call', {Pid, tag}, {unencodable, Kind}}]),
         ?assertMatch({rust_error, _}, down(Ref)),
         ok = call({probe, Node}, {send, Pid, next}),
         ?assertEqual([{2, '', Pid}, next], scripted:recv(Socket))
     end || Kind <- [nan, long_atom, same_key]].

a_peer_that_stops_reading_is_dropped_before_memory_grows() ->
    #{node := Node, os_pid := OsPid} = Rust = rust(#{args => ["--max-queued", 1000000]}),
    Lab = lab(Node),
    {Socket, Pid} = scripted:connect(Rust),
    eventually(fun() -> lists:member(node(Pid), task(Node, nodes, [])) end),
    Before = cluster:proc_status(OsPid, "VmHWM"),
    ok = call(Lab, {flood, Pid, 5000, 100000}, 30000),
    logged(Rust, "WARN.* disconnecting scripted.* it does not read"),
    ?assertMatch(KB when KB < 50000, cluster:proc_status(OsPid, "VmHWM") - Before),
    ?assert(byte_size(scripted:closed(Socket)) < 50000000),
    ?assertEqual([node()], task(Node, nodes, [])).

a_silent_peer_is_ticked_and_then_dropped() ->
    Rust = rust(#{args => ["--tick-time", 1]}),
    {Socket, _} = scripted:connect(Rust),
    ?assertEqual(<<0:(4 * 32)>>, scripted:closed(Socket)),
    logged(Rust, "silent for the whole tick time").

%% One C-node has the BEAM's tick time. The other has a longer one, and lives by answering.
ticks_flow_while_every_worker_is_stuck() ->
    Beam = beam(#{args => ["-kernel", "net_ticktime", 3]}),
    Nodes = [map_get(node, rust(#{args => Args})) || Args <- [["--tick-time", 3], []]],
    on(Beam, fun() ->
        [begin cluster:hold_workers(Node), monitor_node(Node, true) end || Node <- Nodes],
        Stuck = [gen_server:send_request({probe, Node}, incr) || Node <- Nodes],
        receive {nodedown, Node} -> error({dropped, Node}) after 4500 -> ok end,
        ?assertEqual([timeout, timeout], [gen_server:wait_response(Request, 0) || Request <- Stuck]),
        ?assertEqual([pong, pong], [net_adm:ping(Node) || Node <- Nodes])
    end).
