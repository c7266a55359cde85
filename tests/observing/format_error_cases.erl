%% `erl_bridge:format_error/1' on a lost host, and on terms that no library made.
-module(format_error_cases).
-placements([node]).
-export([a_host_that_cannot_be_had_is_explained/0, a_port_program_that_dies_is_explained/0,
         every_other_reason_has_a_sentence_of_its_own/0, any_term_gives_a_string/0]).
-include_lib("stdlib/include/assert.hrl").
-import(explained_cases, [told/2, says/2]).

a_host_that_cannot_be_had_is_explained() ->
    logged:during(warning, fun() ->
        Start = fun(Library, Placement) -> erl_bridge:start({Library, probe}, #{}, [{placement, Placement}, {host_timeout, 50}]) end,
        told(Start(probe_native, {node, 'absent@127.0.0.1'}), ["no connection to the node 'absent@127.0.0.1'", "cookie"]),
        told(Start(probe_native, {node, node()}), ["hosts no Rust servers"]),
        [told(Start(lists, Placement), ["lists is not a library module"]) || Placement <- [nif, port]]
    end).

a_port_program_that_dies_is_explained() ->
    {ok, Pid} = erl_bridge:start({probe_native, probe}, #{}, [{placement, {port, explained}}]),
    says(try gen_server:call(Pid, abort) catch exit:Reason -> Reason end, ["ended by the signal sigabrt"]).

every_other_reason_has_a_sentence_of_its_own() ->
    [says({host_down, Why}, Words)
     || {Why, Words} <- [{not_distributed, ["node name"]},
                         {timeout, ["erl_bridge::main", "host_timeout"]},
                         {closed, ["ended while"]},
                         {{not_started, erl_bridge}, ["application erl_bridge does not run"]},
                         {{cannot_run, "priv/shop", enoent}, ["priv/shop cannot be run (enoent)", "src/main.rs"]},
                         {{load_failed, <<"no such file">>}, ["cannot be loaded: no such file", "cdylib"]},
                         {{unknown_application, shop}, ["application shop", "code path"]},
                         {{signal, sigkill}, ["memory"]},
                         {{exit_status, 3}, ["status 3"]},
                         {{wire_version, #{beam => 2, host => 1}}, ["version 2", "only 1", "Upgrade"]},
                         {{wire_version, #{beam => 2, host => 3}}, ["needs version 3", "up to 2", "Update the dependency"]},
                         {{bad_frame, <<"{what}">>}, ["frame {what}"]},
                         {{wire_version, #{beam => 1, host => unknown}}, ["does not speak", "erl_bridge::main"]},
                         {{message_too_large, 1 bsl 32}, ["4294967296 bytes", "in parts"]},
                         {epipe, ["lost with epipe"]}]],
    says({unknown_task, #{name => ecko, known => [echo, fail]}}, ["no task ecko", "Did you mean echo?", "echo and fail"]),
    says({unknown_task, #{name => echo, known => [echo], arity => 3, arities => [1]}}, ["given 3 arguments", "takes: 1"]),
    says({mailbox_overflow, 10}, ["More than 10 messages"]),
    says({error, max_children}, ["max_children allows"]),
    says({error, {what, [ever]}}, ["{what,[ever]}"]).

%% Known tags around values of any shape.
any_term_gives_a_string() ->
    rand:seed(exsss, 1),
    [?assert(io_lib:char_list(erl_bridge:format_error(term(4)))) || _ <- lists:seq(1, 20000)].

term(0) ->
    tree_plan:pick([ok, error, undef, panic, rust_error, bad_message, bad_option, placement, name, host_down, cannot_run, load_failed,
                    unknown_server, unknown_task, unknown_option, shutdown, failed_to_start_child, bad_start_result, lists, timeout,
                    1, -1.5, [], {}, <<255>>, <<"é"/utf8>>, [16#110000], self()]);
term(Depth) ->
    Any = fun() -> term(rand:uniform(Depth) - 1) end,
    case rand:uniform(9) of
        N when N =< 4 -> {term(0), Any()};
        5 -> {Any(), Any(), Any()};
        6 -> [{term(0), term(0), Any(), Any()}];
        7 -> [Any() | Any()];
        8 -> maps:from_list([{Key, Any()} || Key <- [name, known, got, expected, arity, arities], rand:uniform(4) > 1]);
        9 -> [Any(), Any()]
    end.
