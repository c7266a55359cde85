%% @private
%% Says in words what caused an error, and what to do about it.
-module(erl_bridge_errors).

-export([format/1, log/1, log/2, log_crash/2, log_failed_start/3]).

-import(erl_bridge_text, [text/2, term/1, name/1, function/3, place/1, chardata/1, join/1, suggest/2]).

-define(PLACEMENTS, "inline, nif, port, {port, Group} and {node, Node}").
-define(RESULTS, "A start function must return {ok, Pid}, {ok, Pid, Info}, ignore or {error, Reason}.").

-spec format(term()) -> string().
format(Reason) ->
    case explain(Reason) of
        unknown -> text("The reason is ~ts.", [term(Reason)]);
        Sentence -> Sentence
    end.

%% The events have no domain, since Elixir's Logger hides those of OTP's SASL by default.
-spec log(term()) -> ok.
log(Reason) -> logger:error("erl_bridge: ~ts", [format(Reason)]).

-spec log(What :: unicode:chardata(), term()) -> ok.
log(What, Reason) -> logger:error("erl_bridge: ~ts. ~ts", [What, format(Reason)]).

%% Like `log/2', for the reason that a process ends with.
-spec log_crash(What :: unicode:chardata(), term()) -> ok.
log_crash(What, Reason) ->
    logger:error("erl_bridge: ~ts. ~ts", [What, format(Reason)], erl_bridge_reports:crash_metadata(Reason)).

%% Logs a failed start, if nothing else does so in plain sight. A Rust supervisor logs its own
%% refusals, and any other reason is one that the server chose.
-spec log_failed_start(server | task, {module(), atom()}, Reason :: term()) -> ok.
log_failed_start(Kind, Name, Reason) ->
    What = fun() -> text("The Rust ~ts ~ts did not start", [Kind, term(Name)]) end,
    case Reason of
        {{panic, _}, _} -> log_crash(What(), Reason);
        {Tag, _} when Tag =:= rust_error; Tag =:= bad_message; Tag =:= host_down -> log_crash(What(), Reason);
        {Tag, _} when Tag =:= bad_option; Tag =:= unknown_server; Tag =:= unknown_task -> log(What(), Reason);
        _ -> ok
    end.

%%% Reasons that wrap another

explain({Tag, Reason}) when Tag =:= error; Tag =:= 'EXIT'; Tag =:= start_spec; Tag =:= supervisor_data ->
    explain(Reason);
explain({shutdown, {failed_to_start_child, Id, Reason}}) ->
    failed_child(Id, Reason);
explain({Reason, {child, _, Id, _, _, _, _, _, _}}) ->
    failed_child(Id, Reason);
explain({_, {Module, Function, [{ok, Pid} = Given | _]}}) when is_atom(Module), is_atom(Function), is_pid(Pid) ->
    explain({not_a_pid, Given});
explain({timeout, {Module, Function, Arguments}}) when is_atom(Module), is_atom(Function), is_list(Arguments) ->
    text("~tp:~tp got no answer in time. Allow more, or find what keeps the process busy.", [Module, Function]);
explain({Reason, {Module, Function, Arguments}}) when
    is_atom(Module), is_atom(Function), is_list(Arguments), Reason =/= invalid_mfa
->
    explain(Reason);
%%% Start functions
explain({undef, [{Module, Function, Arguments, _} | _]}) when is_atom(Module), is_atom(Function), length(Arguments) >= 0 ->
    Call = function(Module, Function, length(Arguments)),
    text("~ts does not exist. It was called with the arguments ~ts. ~ts", [Call, term(Arguments), instead(Module, Function)]);
explain({bad_start_result, {Module, Function, Arguments}, Result}) when is_atom(Module), is_atom(Function), length(Arguments) >= 0 ->
    text("~ts returned ~ts. ~ts", [function(Module, Function, length(Arguments)), term(Result), bad_result(Result)]);
explain({ok, _} = Result) ->
    text("A start function returned ~ts. ~ts", [term(Result), bad_result(Result)]);
explain(Result) when Result =:= ok; is_pid(Result) ->
    text("A start function returned ~ts. " ?RESULTS, [term(Result)]);
explain({not_a_pid, Given}) ->
    text("~ts was given where a pid belongs. Match the result with {ok, Pid}, and pass Pid.", [term(Given)]);
%%% Names that are not known
explain({bad_option, {placement, Placement}}) ->
    Name = if tuple_size(Placement) > 0 -> element(1, Placement); true -> Placement end,
    Hint = suggest(Name, [inline, nif, port, node]),
    text("~ts is not a placement.~ts The placements are " ?PLACEMENTS ".", [name(Placement), Hint]);
explain({bad_option, {name, Name}}) ->
    text("~ts is not a name. Write {local, Atom}, {global, Term} or {via, Module, Term}.", [term(Name)]);
explain({bad_option, {Key, Value}}) when Key =:= timeout; Key =:= host_timeout; Key =:= hibernate_after ->
    text("The option ~tp takes milliseconds or infinity, not ~ts.", [Key, term(Value)]);
explain({bad_option, {spawn_opt, Value}}) ->
    text("The option spawn_opt takes a list of the options of erlang:spawn_opt/2, except monitor, not ~ts.", [term(Value)]);
explain({bad_option, {debug, Value}}) ->
    text("The option debug takes a list of the options of sys:debug_options/1, not ~ts.", [term(Value)]);
explain({bad_option, {restart, Restart}}) when Restart =:= permanent; Restart =:= transient ->
    text("The option restart cannot be ~tp here. It belongs in a child spec, and a task that is awaited must be temporary.", [Restart]);
explain({bad_option, {env, _}}) ->
    "The option env takes a list of {Name, Value}. Each is text with no NUL in it, a name is not empty and has no =, and a value may be false.";
explain({bad_option, {cd, Value}}) ->
    text("The option cd takes the name of a folder, not ~ts.", [term(Value)]);
explain({bad_option, {max_memory, Value}}) ->
    text("The option max_memory takes a number of bytes from 1048576, or infinity, not ~ts.", [term(Value)]);
explain({bad_option, {max_open_files, Value}}) ->
    text("The option max_open_files takes an integer from 16, or infinity, not ~ts.", [term(Value)]);
explain({bad_option, {kill_timeout, Value}}) ->
    text("The option kill_timeout takes milliseconds from 1, or infinity, not ~ts.", [term(Value)]);
explain({bad_option, {idle_timeout, Value}}) ->
    text("The option idle_timeout takes milliseconds or infinity, not ~ts.", [term(Value)]);
explain({bad_option, {Key, Value}}) ->
    Known = erl_bridge_options:names(),
    case lists:member(Key, [restart, shutdown, max_concurrency, on_timeout, ordered, args | Known]) of
        true -> text("The option ~tp cannot be ~ts here.", [Key, term(Value)]);
        false -> explain({unknown_option, #{name => Key, known => Known}})
    end;
explain({Tag, Given}) when Tag =:= bad_option; Tag =:= invalid_options ->
    text("Options are a list of {Key, Value}, which ~ts does not fit.", [term(Given)]);
explain({unknown_option, #{name := Name, known := Known}}) when length(Known) >= 0 ->
    text("There is no option ~ts.~ts The options are ~ts.", [name(Name), suggest(Name, Known), join(Known)]);
explain({unknown_server, #{name := Name, known := Known}}) when length(Known) >= 0 ->
    unexported("server", Name, Known);
explain({unknown_task, #{name := Name, arity := Arity, arities := Arities}}) when length(Arities) > 0 ->
    text("The task ~ts was given ~ts arguments. Pass as many as it takes: ~ts.", [name(Name), term(Arity), join(Arities)]);
explain({unknown_task, #{name := Name, known := Known}}) when length(Known) >= 0 ->
    unexported("task", Name, Known);
explain({bad_job, Job}) ->
    text("~ts is not a job. Give {{Library, Task}, Arguments}, a fun of no arguments or {Module, Function, Arguments}.", [term(Job)]);
%%% Rust's failures
explain({{panic, Message}, Stack}) ->
    text("Rust code panicked~ts: ~ts. Fix it there, or return an error instead.", [place(Stack), chardata(Message)]);
explain({rust_error, Messages}) when length(Messages) > 0 ->
    text("Rust code returned an error: ~ts.", [lists:join(": ", [chardata(Message) || Message <- Messages])]);
explain({bad_message, #{got := Got, expected := Expected}}) ->
    Fix =
        case {string:find(chardata(Expected), "pid"), wrapped_pid(Got)} of
            {Found, {ok, _} = Wrapped} when Found =/= nomatch -> explain({not_a_pid, Wrapped});
            _ -> "Send what the type takes, or change the type."
        end,
    text("~ts does not fit its Rust type: ~ts. ~ts", [term(Got), chardata(Expected), Fix]);
explain({host_down, Why}) ->
    erl_bridge_host_errors:explain(Why);
explain({already_running, {port, Group}}) ->
    text("The port group ~ts already has a program, which lacks these options. Start the group before its processes, or stop it first.", [term(Group)]);
explain({not_started, _} = Why) ->
    erl_bridge_host_errors:explain(Why);
explain({message_too_large, _} = Why) ->
    erl_bridge_host_errors:explain(Why);
explain({mailbox_overflow, Limit}) ->
    text("More than ~ts messages waited for the process. Slow its senders down, as calls do, or raise its bound.", [term(Limit)]);
%%% Flags and child specs
explain({duplicate_child_name, Id}) ->
    text("Two children have the id ~ts. Give each its own id; copies/2 numbers the copies of one child.", [term(Id)]);
explain({bad_start_spec, Specs}) ->
    text("simple_one_for_one takes a list of exactly one child spec, not ~ts.", [term(Specs)]);
explain({bad_combination, Pairs}) ->
    text("A child cannot have both of ~ts. Change one of them.", [term(Pairs)]);
explain({bad_return, {Module, init, Result}}) when is_atom(Module) ->
    text("~ts returned ~ts. It must return {ok, {Flags, ChildSpecs}} or ignore.", [function(Module, init, 1), term(Result)]);
explain(missing_id) ->
    "A child spec has no id. Add the key id.";
explain(missing_start) ->
    "A child spec has no start function. Add start => {Module, Function, Arguments}.";
%%% A supervisor's answers
explain({already_started, Pid}) ->
    text("~ts already has that name or id. Use that process, or choose another name.", [term(Pid)]);
explain({cannot_register, Name}) ->
    text("The name ~ts cannot be taken. Start its registry first.", [term(Name)]);
explain(already_present) ->
    "A child with that id is listed, but does not run. Use restart_child, or delete_child first.";
explain(max_children) ->
    "The supervisor has as many children as max_children allows. Wait for one to end, or raise it.";
explain(Reason) when Reason =:= shutdown; Reason =:= reached_max_restart_intensity ->
    "The process was shut down. If it is a supervisor that nobody stopped, a child exceeded the restart limit; "
    "the log names the child, its last reason and the limit. Fix that child, raise the limit, or give it a backoff.";
explain({Tag, Value}) ->
    case valid(Tag) of
        {What, Valid} -> text("~ts is not a valid ~ts. Give ~ts.", [term(Value), What, Valid]);
        unknown -> erl_bridge_move_errors:explain({Tag, Value}, fun format/1)
    end;
explain(Other) ->
    erl_bridge_move_errors:explain(Other, fun format/1).

valid(invalid_strategy) ->
    {"strategy", "one_for_one, one_for_all, rest_for_one or simple_one_for_one; a dynamic supervisor takes only the first"};
valid(invalid_intensity) -> {"number of restarts", "an integer from 0"};
valid(invalid_period) -> {"period", "a whole number of seconds from 1"};
valid(invalid_auto_shutdown) -> {"auto_shutdown", "never, any_significant or all_significant"};
valid(invalid_max_children) -> {"max_children", "an integer from 0, or infinity"};
valid(invalid_extra_arguments) -> {"extra_arguments", "a list"};
valid(invalid_type) -> {"set of flags", "a map, or {Strategy, Intensity, Period}"};
valid(invalid_child_spec) -> {"child spec", "a map with the keys id and start"};
valid(invalid_mfa) -> {"start function", "{Module, Function, Arguments}"};
valid(invalid_restart_type) -> {"restart type", "permanent, transient or temporary"};
valid(invalid_significant) -> {"value of significant", "true or false"};
valid(invalid_shutdown) -> {"shutdown", "milliseconds, infinity or brutal_kill"};
valid(invalid_child_type) -> {"child type", "worker or supervisor"};
valid(invalid_modules) -> {"list of modules", "a list, or dynamic"};
valid(invalid_module) -> {"module", "an atom"};
valid(invalid_backoff) -> {"backoff", "#{min => Ms, max => Ms} with 1 =< min =< max, and attempts => N if it is to end"};
valid(_) -> unknown.

%% OTP gives the same reason for `{error, 3}' as for a start function that returns 3.
failed_child(Id, Reason) ->
    case explain(Reason) of
        unknown ->
            text("Child ~ts failed to start with ~ts. If that is what its start function returned: " ?RESULTS, [term(Id), term(Reason)]);
        Sentence ->
            text("Child ~ts failed to start. ~ts", [term(Id), Sentence])
    end.

bad_result({ok, {ok, Pid}}) when is_pid(Pid) -> "It has {ok, Pid} where the pid belongs: return the inner result as it is.";
bad_result(_) -> ?RESULTS.

instead(Module, Function) ->
    case code:ensure_loaded(Module) of
        {module, _} ->
            Exports = Module:module_info(exports),
            case lists:sort([Arity || {Name, Arity} <- Exports, Name =:= Function]) of
                [] -> text("The module exports no function of that name.~ts", [suggest(Function, [Name || {Name, _} <- Exports])]);
                Arities -> text("The arities that exist are ~ts: pass that many arguments.", [join(Arities)])
            end;
        {error, _} ->
            text("There is no module ~ts: check its name and the code path.", [term(Module)])
    end.

unexported(Kind, Name, Known) ->
    text("The library exports no ~ts ~ts.~ts It has ~ts; add others to the crate's Library.", [Kind, name(Name), suggest(Name, Known), join(Known)]).

wrapped_pid({ok, Pid} = Wrapped) when is_pid(Pid) -> Wrapped;
wrapped_pid(Tuple) when is_tuple(Tuple) -> wrapped_pid(tuple_to_list(Tuple));
wrapped_pid(Map) when is_map(Map) -> wrapped_pid(maps:values(Map));
wrapped_pid([Head | Tail]) ->
    case wrapped_pid(Head) of
        false -> wrapped_pid(Tail);
        Wrapped -> Wrapped
    end;
wrapped_pid(_) -> false.
