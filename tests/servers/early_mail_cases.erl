%% A server has its name before its `init' runs, so mail can reach it while its start is still under way.
-module(early_mail_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

%% The proxy passes all the casts on before it comes to the acknowledgement, and meets the stop meanwhile.
%% This server's `init' has no effect, so the acknowledgement is its first frame.
a_start_succeeds_although_the_first_message_stops_the_server() ->
    process_flag(trap_exit, true),
    Mail = [{'$gen_call', {self(), tag}, [stop]} | lists:duplicate(20000, {'$gen_cast', unread})],
    [begin
         {ok, P} = start_with(Mail, steps, self()),
         ?assertMatch([terminated, {tag, _}, {'EXIT', P, normal}], [next(), next(), next()])
     end || _ <- lists:seq(1, 10)].

early_calls_are_answered_in_order_and_the_server_goes_on() ->
    Numbers = lists:seq(1, 200),
    {ok, P} = start_with([{'$gen_call', {self(), N}, incr} || N <- Numbers], probe, #{}),
    ?assertEqual(lists:zip(Numbers, Numbers), [next() || _ <- Numbers]),
    ?assertEqual(201, call(P, incr)).

%% This module is a registry that sends a process that mail as it takes its name.
start_with(Mail, Server, Arg) ->
    persistent_term:put(?MODULE, Mail),
    subject:start_link(Server, Arg, [{name, {via, ?MODULE, name}}]).

register_name(name, Pid) ->
    [Pid ! Message || Message <- persistent_term:get(?MODULE)],
    yes.

unregister_name(name) -> ok.

whereis_name(name) -> undefined.
