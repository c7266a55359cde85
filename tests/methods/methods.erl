%% What the suites of this folder share.
-module(methods).
-export([ledger/0, ledger/1, local/1, key/0, asked/0, open/1, async/1, await/1, queued/2, dropped/1, cause/1, text/0, in_vm/0]).

ledger() -> ledger(0).
ledger(Total) ->
    {ok, Pid} = probe_ledger:start_link(Total, [{placement, subject:placement()}]),
    Pid.

local(Key) ->
    {ok, Pid} = probe_local:start_link(Key, [{placement, subject:placement()}]),
    Pid.

key() -> erlang:unique_integer([positive]).

%% A method has come to the gate, which is the case's own process.
asked() -> receive {'$gen_call', From, pass} -> From after 5000 -> error(not_asked) end.

open(From) -> gen_server:reply(From, ok).

async(Fun) -> spawn_monitor(fun() -> exit({returned, Fun()}) end).

await({_, Monitor}) ->
    {returned, Result} = contract:down(Monitor),
    Result.

%% Waits until so many messages are behind the one that the server has in hand.
queued(Server, Count) -> contract:eventually(fun() -> erl_bridge:mailbox_length(Server) =:= Count end).

%% What the host has dropped under the key, asked of another server.
dropped(Key) ->
    {ok, Ledger} = erl_bridge:start({probe_native, typed_ledger}, 0, [{placement, subject:placement()}]),
    try probe_ledger:dropped(Ledger, Key) after gen_server:stop(Ledger) end.

%% The function that raised `badarg', and what the shell would print for its arguments.
cause(Fun) ->
    try Fun() of
        Result -> error({no_badarg, Result})
    catch
        error:badarg:Stack ->
            [{Module, Function, Arguments, Location} | _] = Stack,
            #{module := Formatter} = proplists:get_value(error_info, Location),
            {{Module, Function, length(Arguments)}, Formatter:format_error(badarg, Stack)}
    end.

in_vm() -> lists:member(subject:placement(), [nif, inline]).

%% A module of the plain functions, in this placement.
text() ->
    case code:is_loaded(placed_text) of
        false ->
            {ok, Forms} = epp:parse_file(filename:join([code:lib_dir(probe), "include", "probe_interface.hrl"]), []),
            Use = #{library => probe_native, functions => text, placement => subject:placement()},
            Head = [{attribute, 1, module, placed_text}, {attribute, 1, erl_bridge, Use}],
            {ok, placed_text, Code} = compile:forms(Head ++ Forms, [report]),
            {module, _} = code:load_binary(placed_text, "", Code);
        _ ->
            ok
    end,
    placed_text.
