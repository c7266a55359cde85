%% Beside an error, `format_error/1' and the log say its cause and its fix.
-module(explained_cases).
-placements([inline, nif, port, node]).
-compile([export_all, nowarn_export_all]).
-include("contract.hrl").

two_children_with_one_id() ->
    logged:during(warning, fun() ->
        Words = ["Two children have the id twin", "Give each its own id"],
        told(subject:start_link(supervisor, {#{}, [child(twin, beam, #{}), child(twin, placed, #{})]}), Words),
        Inner = {one_for_one, 1, [{rust, twin, #{}}, {rust, twin, #{}}]},
        told(subject:start_link(typed_tree, {one_for_one, 1, [{nested, inner, Inner}]}), Words)
    end).

a_start_function_that_does_not_exist() ->
    logged:during(warning, fun() ->
        Template = #{id => t, start => {lists, seq, [1, 2]}},
        Simple = trees:start(supervisor, {#{strategy => simple_one_for_one}, [Template]}),
        told(supervisor:start_child(Simple, [x, y]), ["lists:seq/4 does not exist", "[1,2,x,y]", "arities that exist are 2 and 3"]),
        Dynamic = trees:start(dynamic_supervisor, [{extra_arguments, [first]}]),
        told(supervisor:start_child(Dynamic, #{start => {lists, sortt, [x]}}), ["lists:sortt/2", "[first,x]", "Did you mean sort?"]),
        told(subject:start_link(supervisor, {#{}, [#{id => a, start => {nowhere, go, []}}]}), ["Child a failed", "no module nowhere"]),
        {error, _} = supervisor:start_child(trees:typed(simple_one_for_one, 1, []), [x, y]),
        logged(["child template takes a list of 1 arguments", "[x,y]"])
    end).

a_start_function_that_returns_something_else() ->
    logged:during(warning, fun() ->
        Returning = fun(Result) -> subject:start_link(supervisor, {#{}, [#{id => a, start => {erlang, hd, [[Result]]}}]}) end,
        [told(Returning(Result), ["Child a failed", Text, "must return {ok, Pid}"]) || {Result, Text} <- [{ok, "returned ok"}, {3, " 3."}, {{ok, state}, "{ok,state}"}]],
        told(Returning({ok, {ok, self()}}), ["{ok, Pid} where the pid belongs"])
    end).

a_wrapped_pid_where_a_pid_belongs() ->
    logged:during(warning, fun() ->
        Words = ["was given where a pid belongs", "pass Pid"],
        {ok, Sup} = Wrapped = subject:start_link(dynamic_supervisor, []),
        told(try erl_bridge_dynamic_supervisor:which_children(Wrapped) catch exit:Reason -> Reason end, Words),
        told(subject:start_link(probe, #{observer => Wrapped}), Words),
        ?assertEqual({error, not_found}, erl_bridge_dynamic_supervisor:terminate_child(Sup, Wrapped)),
        logged(Words)
    end).

a_name_that_is_not_known_gets_the_nearest() ->
    logged:during(warning, fun() ->
        told(subject:start_link(prboe, #{}), ["no server prboe", "Did you mean probe?", "typed_tree"]),
        told(subject:start_link(probe, #{}, [{timout, 5}]), ["no option timout", "Did you mean timeout?", "host_timeout"]),
        told(subject:start_link(prot, probe, #{}, []), ["prot is not a placement", "Did you mean port?"]),
        told(subject:start_link({nodes, a@b}, probe, #{}, []), ["Did you mean node?"]),
        told(subject:start_link(probe, #{}, [{name, bare}]), ["bare is not a name", "{local, Atom}"]),
        told(subject:start_link(dynamic_supervisor, [{max_childs, 1}]), ["no option max_childs", "Did you mean max_children?"]),
        told(erl_bridge_dynamic_supervisor:start_link(probe_native, [{placment, port}]), ["Did you mean placement?"]),
        ?assertEqual(nomatch, string:find(erl_bridge:format_error(subject:start_link(xyzzy, #{})), "Did you mean"))
    end).

the_restart_limit_names_the_child_its_reason_and_the_limit() ->
    logged:during(warning, fun() ->
        Sup = trees:start(supervisor, {#{intensity => 0, period => 7}, [child(fragile, beam, #{})]}),
        [{_, Pid, _, _}] = supervisor:which_children(Sup),
        ok = call(Pid, {stop, out_of_cheese}),
        logged(["child fragile would exceed 0 restarts in 7 s", "Last reason: out_of_cheese", "backoff"]),
        receive {'EXIT', Sup, Reason} -> says(Reason, ["restart limit"]) end,
        Hopeless = child(hopeless, beam, #{backoff => #{min => 1, max => 1, attempts => 1}}, #{init => {stop, no_db}}),
        trees:start(supervisor, {#{}, [Hopeless]}),
        logged(["child hopeless is tried again in 1 ms (attempt 1)", "no_db"]),
        logged(["child hopeless has used up the 1 attempts", "Last reason: no_db"])
    end).

failures_of_rust_code() ->
    logged:during(warning, fun() ->
        told(subject:start_link(probe, #{init => panic}), ["panicked at", "server.rs:", "probe panicked"]),
        told(subject:start_link(probe, #{trap => 7}), ["does not fit its Rust type", "trap"]),
        told(subject:start_link(typed_tree, {all, 1, []}), ["returned an error: no strategy all."]),
        {error, _} = subject:start_link(typed_tree, {one_for_one, 1, [{rust, a, #{init => panic}}]}),
        logged(["child a failed to start", "probe panicked"]),
        Crash = fun(Server, Arg, Request) -> try call(trees:start(Server, Arg), Request) catch exit:Reason -> Reason end end,
        says(Crash(probe, #{}, {sleep, long}), ["{sleep,long} does not fit", "integer"]),
        says(Crash(lab, ok, fail), ["cannot save: disk full"])
    end).

bad_flags_and_specs() ->
    logged:during(warning, fun() ->
        told(subject:start_link(supervisor, {#{period => 0}, []}), ["0 is not a valid period", "seconds from 1"]),
        told(subject:start_link(supervisor, {#{}, [#{id => a, start => {m, f, none}}]}), ["{m,f,none} is not a valid start function"]),
        told(subject:start_link(supervisor, {#{}, [child(a, beam, #{backoff => 5})]}), ["5 is not a valid backoff"])
    end).

%% The error is put into these words, both in the log and on request.
told(Error, Words) ->
    says(Error, Words),
    logged(Words).

says(Error, Words) ->
    Text = erl_bridge:format_error(Error),
    [?assertNotEqual({Word, Text, nomatch}, {Word, Text, string:find(Text, Word)}) || Word <- Words].

%% Waits for an event that has all of these words.
logged(Words) -> logged:next(["^" | [["(?=.*\\Q", Word, "\\E)"] || Word <- Words]]).
