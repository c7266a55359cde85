%% Once replies queue up at a port's owner, proxies hand it their small packets. They must keep their order.
-module(port_load_cases).
-placements([node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

a_large_packet_waits_for_the_small_ones_before_it() ->
    {Owner, Servers} = busy_and_suspended(),
    Large = binary:copy(<<7>>, 100000),
    [hand_over(Owner, Server, Cast) || Cast <- [1, 2], Server <- Servers],
    [cast(Server, Cast) || Cast <- [Large, 3], Server <- Servers],
    erlang:resume_process(Owner),
    [?assert([1, 2, Large, 3] =:= call(Server, seen)) || Server <- Servers].

a_proxy_that_dies_takes_no_packet_of_another_with_it() ->
    {Owner, [Killed | Others] = Servers} = busy_and_suspended(),
    [hand_over(Owner, Server, 1) || Server <- Servers],
    exit(Killed, kill),
    ?assertEqual(killed, host_cases:exit_of(Killed)),
    erlang:resume_process(Owner),
    [?assertEqual([1], call(Server, seen)) || Server <- Others].

an_owner_takes_about_a_megabyte_and_then_the_proxy_waits() ->
    {Owner, [Server | _]} = busy_and_suspended(),
    Casts = [{N, <<0:4000/unit:8>>} || N <- lists:seq(1, 300)],
    {Early, Late} = lists:split(250, Casts),
    [hand_over(Owner, Server, Cast) || Cast <- Early],
    IsWaiting = fun() -> process_info(Server, current_function) =:= {current_function, {gen, do_call, 4}} end,
    [begin
         Before = queued(Owner),
         cast(Server, Cast),
         eventually(fun() -> IsWaiting() orelse queued(Owner) > Before end)
     end || Cast <- Late],
    ?assert(IsWaiting()),
    erlang:resume_process(Owner),
    ?assert(Casts =:= call(Server, seen)).

proxies_write_for_themselves_again_when_the_load_has_gone() ->
    {Owner, [Server | _]} = busy_and_suspended(),
    erlang:resume_process(Owner),
    [[] = call(Server, seen) || _ <- lists:seq(1, 3)],
    _ = sys:get_state(Owner),
    ?assertEqual({reply, []}, seen_past(Owner, Server)).

casts_of_any_size_show_that_the_load_has_gone() ->
    [begin
         {Owner, [Server | _]} = busy_and_suspended(),
         erlang:resume_process(Owner),
         %% These have no reply, so the owner finds each alone.
         [begin cast(Server, Cast), eventually(fun() -> is_idle(Server) andalso is_idle(Owner) end) end || Cast <- Casts],
         ?assert({reply, Casts} =:= seen_past(Owner, Server))
     end || Casts <- [lists:duplicate(3, <<0:Size/unit:8>>) || Size <- [1, 100000]]].

many_senders_keep_their_order_whatever_the_sizes() ->
    {_, Servers} = program(40),
    Send = fun(Server) ->
        Casts = [{N, binary:copy(<<N>>, (N * N * 37) rem 6000)} || N <- lists:seq(1, 100)],
        [begin cast(Server, Cast), N rem 3 =:= 0 andalso call(Server, length) end || {N, _} = Cast <- Casts],
        exit(Casts =:= call(Server, seen))
    end,
    Senders = [spawn_monitor(fun() -> Send(Server) end) || Server <- Servers],
    [?assert(receive {'DOWN', Ref, _, _, InOrder} -> InOrder end) || {_, Ref} <- Senders].

%%% Helpers

program(Count) ->
    Servers = [host_cases:start(load, ok, Placement) || Placement <- lists:duplicate(Count, {port, make_ref()})],
    {monitors, [{process, Owner}]} = process_info(hd(Servers), monitors),
    {Owner, Servers}.

%% The owner finds a reply for each server in its mailbox.
busy_and_suspended() ->
    {Owner, Servers} = program(8),
    %% One packet that the owner finds alone ends what the starts may have begun.
    [[] = call(hd(Servers), seen) || _ <- lists:seq(1, 3)],
    _ = sys:get_state(Owner),
    erlang:suspend_process(Owner),
    Requests = [gen_server:send_request(Server, seen) || Server <- Servers],
    eventually(fun() -> queued(Owner) >= length(Servers) end),
    erlang:resume_process(Owner),
    [{reply, []} = gen_server:wait_response(Request, 5000) || Request <- Requests],
    erlang:suspend_process(Owner),
    {Owner, Servers}.

hand_over(Owner, Server, Cast) ->
    Before = handed(Owner),
    cast(Server, Cast),
    eventually(fun() -> handed(Owner) > Before end).

%% The call must reach the program while the owner is suspended.
seen_past(Owner, Server) ->
    erlang:suspend_process(Owner),
    Request = gen_server:send_request(Server, seen),
    eventually(fun() -> lists:any(fun(Message) -> is_port(element(1, Message)) end, element(2, process_info(Owner, messages))) end),
    erlang:resume_process(Owner),
    gen_server:wait_response(Request, 5000).

is_idle(Pid) ->
    [{status, Status}, {message_queue_len, Length}, {current_function, {Module, _, _}}] =
        process_info(Pid, [status, message_queue_len, current_function]),
    Status =:= waiting andalso Length =:= 0 andalso Module =/= gen.

handed(Owner) -> length([Packet || {handed, Packet} <- element(2, process_info(Owner, messages))]).

queued(Owner) -> element(2, process_info(Owner, message_queue_len)).
