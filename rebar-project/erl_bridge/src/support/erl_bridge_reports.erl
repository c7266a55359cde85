%% @private
%% Logs a host's reports in the shapes that OTP and Elixir give theirs, so that Logger's filters,
%% Elixir's translator and error trackers know them. docs/wire.md lists the fields.
-module(erl_bridge_reports).

-export([write/3, text/1, crash_metadata/1]).
-export_type([proxy/0]).

-import(erl_bridge_text, [term/2, chardata/1, is_elixir/0]).

%% What only the proxy knows. `module' is a supervisor's callback module, `args' are a task's, and
%% `log' is what `sys:log' has kept.
-type proxy() :: #{library := module(), module := module(), args := [term()], log := [term()]}.

%% About how many characters of a term are printed.
-define(LONGEST, 4000).
-define(PANIC, 'Elixir.ErlBridge.Panic').

%% Runs in the proxy.
-spec write(Kind :: atom(), Fields :: map(), proxy()) -> ok.
write(server, #{label := Label, reason := Reason, last_message := Last, state := State} = Fields, Proxy) ->
    Report = #{
        label => {gen_server, terminate},
        name => bare_name(Fields),
        last_message => Last,
        state => State,
        log =>
            case Fields of
                #{is_redacted := true} -> [];
                _ -> map_get(log, Proxy)
            end,
        reason => exception(Reason),
        client_info => client(map_get(client, Fields))
    },
    Title = ["Rust server ", process(Fields#{pid => self()})],
    logger:error(with_label(Report, {map_get(library, Proxy), Label}), #{
        domain => [otp],
        report_cb => fun(Logged) -> format_server(Title, Logged) end,
        error_logger => #{tag => error, report_cb => fun gen_server:format_log/1}
    });
write(task, #{label := Label, reason := Reason, starter := Starter} = Fields, #{library := Library, args := Args}) ->
    Callers =
        case get('$callers') of
            undefined -> [Starter];
            Pids -> Pids
        end,
    Report = #{
        name => bare_name(Fields),
        starter => hd(Callers),
        function => erlang:make_fun(Library, Label, length(Args)),
        args => Args,
        reason => exception(Reason),
        process_label => undefined
    },
    Title = ["Rust process ", process(Fields#{pid => self()})],
    logger:error(#{label => {'Elixir.Task.Supervisor', terminating}, report => Report}, #{
        %% Erlang's default handler would hide Elixir's domain.
        domain =>
            case is_elixir() of
                true -> [otp, elixir];
                false -> [otp]
            end,
        callers => Callers,
        report_cb => fun(#{report := #{reason := Why}}) -> {"~ts terminating~nReason: ~ts", [Title, reason(Why)]} end,
        error_logger => #{tag => error_msg}
    });
write(supervisor, #{context := Context, reason := Reason, child := Child} = Fields, Proxy) ->
    Report = [{supervisor, supervisor(Fields, Proxy)}, {errorContext, Context}, {reason, Reason}, {offender, Child}],
    Metadata = sasl("SUPERVISOR REPORT", error_report, supervisor_report),
    logger:error(#{label => {supervisor, Context}, report => Report}, Metadata);
write(progress, #{child := Child, requested := IsRequested} = Fields, Proxy) ->
    Level =
        case IsRequested andalso list_to_integer(erlang:system_info(otp_release)) >= 27 of
            true -> debug;
            false -> info
        end,
    Report = [{supervisor, supervisor(Fields, Proxy)}, {started, Child}],
    logger:log(Level, #{label => {supervisor, progress}, report => Report}, sasl("PROGRESS REPORT", info_report, progress));
write(unexpected, #{message := Message}, _Proxy) ->
    Metadata = #{domain => [otp], error_logger => #{tag => error}},
    logger:error("Supervisor received unexpected message: ~tp~n", [Message], Metadata);
write(text, Fields, _Proxy) ->
    text(Fields#{pid => self()}).

%% Logs a sentence whose terms are printed here, in the project's language.
-spec text(#{level := logger:level(), parts := [term()], pid := pid(), _ => _}) -> ok.
text(#{level := Level, parts := Parts, pid := Pid} = Fields) ->
    Metadata =
        case lists:keyfind(reason, 1, Parts) of
            {reason, Reason} when Level =:= error -> crash_metadata(Reason);
            _ -> #{}
        end,
    logger:log(Level, "~ts", [[part(Part, Fields) || Part <- Parts]], Metadata#{pid => Pid}).

part(process, Fields) -> process(Fields);
part({term, Term}, _) -> term(Term, ?LONGEST);
part({reason, Reason}, _) -> reason(Reason);
part(Text, _) -> Text.

%% The key that Elixir's Logger gives a crash.
-spec crash_metadata(Reason :: term()) -> logger:metadata().
crash_metadata(Reason) ->
    case {is_elixir(), exception(Reason)} of
        {false, _} -> #{};
        {true, {_, [{_, _, _, _} | _]} = WithStack} -> #{crash_reason => WithStack};
        {true, Other} -> #{crash_reason => {Other, []}}
    end.

%% In the log of an Elixir project a panic is an exception. The exit reason stays as it is.
exception({{panic, Message}, Stack} = Reason) when is_binary(Message), is_list(Stack) ->
    case is_elixir() andalso code:ensure_loaded(?PANIC) of
        {module, Module} -> {Module:exception(Message), Stack};
        _ -> Reason
    end;
exception(Reason) ->
    Reason.

format_server(Title, #{reason := Reason, last_message := Last, state := State, log := Log}) ->
    Format = "~ts terminating~nReason: ~ts~nLast message: ~ts~nState: ~ts",
    Arguments = [Title, reason(Reason), term(Last, ?LONGEST), term(State, ?LONGEST)],
    case Log of
        [] -> {Format, Arguments};
        _ -> {Format ++ "~nLog: ~ts", Arguments ++ [term(Log, ?LONGEST)]}
    end.

reason({rust_error, Messages}) when length(Messages) > 0 ->
    cut(["an error: " | lists:join(": ", [chardata(Message) || Message <- Messages])]);
reason(Reason) ->
    case {is_elixir(), Reason} of
        {true, _} ->
            cut(erl_bridge_text:elixir('Elixir.Exception', format_exit, [exception(Reason)]));
        {false, {{panic, Message}, [{_, Function, _, _} | _] = Stack}} ->
            cut(["a panic in ", term(Function, ?LONGEST), erl_bridge_text:place(Stack), ": ", chardata(Message)]);
        {false, _} ->
            term(Reason, ?LONGEST)
    end.

cut(Text) ->
    case string:is_empty(string:slice(Text, 2 * ?LONGEST, 1)) of
        true -> Text;
        false -> [string:slice(Text, 0, 2 * ?LONGEST), "..."]
    end.

process(#{label := Label, pid := Pid, name := undefined}) ->
    [atom_to_list(Label), $\s, term(Pid, ?LONGEST)];
process(#{name := Name} = Fields) ->
    [process(Fields#{name := undefined}), " (", erl_bridge_text:term(Name), $)].

bare_name(#{name := {via, _, Name}}) -> Name;
bare_name(#{name := {_, Name}}) -> Name;
bare_name(_) -> self().

supervisor(#{name := undefined}, #{module := Module}) -> {self(), Module};
supervisor(#{name := Name}, _) -> Name.

%% Processes have labels from OTP 27.
with_label(Report, Label) ->
    case erlang:function_exported(proc_lib, get_label, 1) of
        true -> Report#{process_label => Label};
        false -> Report
    end.

client(undefined) ->
    undefined;
client(Pid) when node(Pid) =/= node() ->
    {Pid, remote};
client(Pid) ->
    case process_info(Pid, [registered_name, current_stacktrace]) of
        [{_, []}, {_, Stack}] -> {Pid, {Pid, Stack}};
        [{_, Name}, {_, Stack}] -> {Pid, {Name, Stack}};
        undefined -> {Pid, dead}
    end.

sasl(Title, Tag, Type) ->
    #{
        domain => [otp, sasl],
        report_cb => fun supervisor:format_log/2,
        logger_formatter => #{title => Title},
        error_logger => #{tag => Tag, type => Type, report_cb => fun supervisor:format_log/1}
    }.
