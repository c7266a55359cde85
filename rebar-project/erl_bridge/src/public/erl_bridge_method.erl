%% @private
%% What every generated function calls, in Elixir and in Erlang. A site is the constant that
%% `erl_bridge_functions' has made for one function.
-module(erl_bridge_method).

-export([call/3, format_error/2]).

-include("../erl_bridge_site.hrl").
-include("../erl_bridge_wire.hrl").

-compile({inline, [in_vm/4, result/4]}).

%% The arguments are those of the generated function, less its timeout. The site comes last, since with
%% it first the JIT moves two registers as one, which stalls the processor for a tenth of a plain call.
-spec call(Arguments :: [term()], timeout(), erl_bridge_functions:site()) -> term().
call(Arguments, _Timeout, #in_vm{kind = functions, block = Block} = InVm) ->
    in_vm(InVm, Block, Arguments, Arguments);
call(
    [#{'__struct__' := ?HANDLE, type := Type, server := nil, id := Id, resource := Resource} | Rest] = Arguments,
    _Timeout,
    #in_vm{block = Type} = InVm
) when is_integer(Id) ->
    %% A handle that has come in a message has an atom there, which could be the name of a block.
    in_vm(InVm, if is_reference(Resource) -> Resource; true -> Id end, Rest, Arguments);
call([Handle | Rest] = Arguments, Timeout, #in_vm{block = Type, has_handles = HasHandles, facts = Site}) ->
    case Handle of
        #{'__struct__' := ?HANDLE, type := Type, server := Server, id := Id} when is_integer(Id) ->
            Request = {'$erl_bridge_handle', Id, request(map_get(name, Site), Rest)},
            result(to_handle(Site, Server, Request, Arguments, Timeout), HasHandles, Site, Arguments);
        _ ->
            badarg(Site, Arguments, 1, ["expected a handle of ", atom_to_list(Type)])
    end;
call([Server | Rest] = Arguments, Timeout, #{target := server, name := Name, has_handles := HasHandles} = Site) ->
    result(send(Site, Server, request(Name, Rest), Arguments, Timeout), HasHandles, Site, Arguments);
call(Arguments, _Timeout, #{target := {hosted, Functions, Placement, Registered}, name := Name, library := Library} = Site) ->
    Server = host({Library, Functions}, Placement, Registered),
    result(send(Site, Server, request(Name, Arguments), Arguments, infinity), map_get(has_handles, Site), Site, Arguments).

%% `Passed' are the arguments less any handle. Few variables live across the NIF, since each is saved first.
in_vm(InVm, Target, Passed, Arguments) ->
    Nif = persistent_term:get(InVm#in_vm.key, InVm#in_vm.nif),
    Reply =
        try
            Nif(Target, InVm#in_vm.index, InVm#in_vm.name, Passed)
        catch
            error:Raised -> erl_bridge_in_vm:again(Raised, Nif, to_encode(InVm, Arguments))
        end,
    result(Reply, InVm#in_vm.has_handles, InVm#in_vm.facts, Arguments).

to_encode(#in_vm{kind = functions, block = Block, name = Name}, Arguments) -> {Block, Name, Arguments};
to_encode(#in_vm{name = Name}, [#{id := Id} | Arguments]) -> {Id, Name, Arguments}.

request(Name, []) -> Name;
request(Name, Arguments) -> list_to_tuple([Name | Arguments]).

send(#{mode := {cast, Types}, via := Via} = Site, Server, Request, Arguments, _Timeout) ->
    check(Types, tl(Arguments), 2, {Site, Arguments}),
    Via:cast(Server, Request);
send(#{mode := Mode, via := Via}, Server, Request, _Arguments, Timeout) ->
    case erl_bridge_relay:running(Server) of
        false when Mode =:= call -> Via:call(Server, Request, Timeout);
        false -> reply(erl_bridge_relay:call(Server, Request, Timeout), Via, [Server, Request, Timeout]);
        {value, Run} -> reply(erl_bridge_relay:reenter(Run, Request), Via, [Server, Request, Timeout])
    end.

reply({ok, Reply}, _Via, _Call) -> Reply;
reply({error, Reason}, Via, Call) -> exit({Reason, {Via, call, Call}}).

to_handle(Site, Server, Request, Arguments, Timeout) ->
    try
        send(Site, Server, Request, Arguments, Timeout)
    catch
        exit:{noproc, {_, call, _}} -> {'$erl_bridge_error', closed}
    end.

%% One server runs a module's plain functions outside the VM. The first call after its end starts it.
host(Server, Placement, Registered) ->
    case whereis(Registered) of
        undefined ->
            Options = [{id, make_ref()}, {restart, temporary}, {name, {local, Registered}}, {placement, Placement}],
            case supervisor:start_child(erl_bridge_functions_sup, erl_bridge:child_spec(Server, nil, Options)) of
                {ok, Pid} -> Pid;
                {error, {{already_started, Pid}, _Child}} -> Pid;
                {error, {Reason, _Child}} -> exit(Reason)
            end;
        Pid ->
            Pid
    end.

%% Until here the arguments are live, so no handle among them is collected during its call.
result({'$erl_bridge_error', Why}, _HasHandles, Site, Arguments) -> refused(Why, Site, Arguments);
result(Reply, false, _Site, _Arguments) -> Reply;
result(Reply, true, #{library := Library}, _Arguments) -> erl_bridge_handle:attach(Library, Reply).

refused(closed, #{name := '$close'}, _Arguments) ->
    ok;
refused(closed, #{mode := {cast, _}}, _Arguments) ->
    ok;
refused(closed, _Site, _Arguments) ->
    {error, closed};
refused({badarg, Position, Text}, #{target := Target} = Site, Arguments) ->
    HasSubject = Target =:= server orelse element(1, Target) =:= handle,
    badarg(Site, Arguments, if HasSubject -> Position + 1; true -> Position end, Text);
refused({unsupported, Text}, Site, Arguments) ->
    raise(notsup, Site, Arguments, [error_info(#{general => Text})]);
refused({raise, Reason, [{_, _, _, Location}]}, Site, Arguments) ->
    raise(Reason, Site, length(Arguments), Location);
refused({raise, Reason, []}, Site, Arguments) ->
    raise(Reason, Site, length(Arguments), []);
refused(Reason, #{module := Module, function := Function}, Arguments) ->
    exit({Reason, {Module, Function, Arguments}}).

%% Nobody hears Rust's verdict on a cast, so what is plain to see is checked here.
check([Type | Types], [Argument | Rest], Position, {Site, Arguments} = Call) ->
    case expected(Type, Argument) of
        fits -> check(Types, Rest, Position + 1, Call);
        Text -> badarg(Site, Arguments, Position, ["expected ", Text, ", found ", erl_bridge_text:term(Argument)])
    end;
check([], [], _Position, _Call) ->
    ok.

expected(integer, Term) when not is_integer(Term) -> "an integer";
expected(non_neg_integer, Term) when not is_integer(Term); Term < 0 -> "an integer that is not negative";
expected({range, Least, Most}, Term) when not is_integer(Term); Term < Least; Term > Most ->
    io_lib:format("an integer from ~w to ~w", [Least, Most]);
expected(float, Term) when not is_number(Term) -> "a number";
expected(boolean, Term) when not is_boolean(Term) -> "a boolean";
expected(atom, Term) when not is_atom(Term) -> "an atom";
expected(pid, Term) when not is_pid(Term) -> "a pid";
expected(string, Term) when not is_binary(Term), not is_list(Term) -> "a UTF-8 binary or a charlist";
expected(binary, Term) when not is_binary(Term), not is_list(Term) -> "a binary or iodata";
expected({option, Type}, Term) when Term =/= nil, Term =/= undefined -> expected(Type, Term);
expected(_Type, _Term) -> fits.

%% As a BIF does, so that the shell prints the cause and Elixir makes it an `ArgumentError'.
-spec badarg(erl_bridge_functions:facts(), [term()], pos_integer(), unicode:chardata()) -> no_return().
badarg(Site, Arguments, Position, Text) ->
    raise(badarg, Site, Arguments, [error_info(#{Position => unicode:characters_to_binary(Text)})]).

error_info(Cause) -> {error_info, #{module => ?MODULE, cause => Cause}}.

-spec raise(term(), erl_bridge_functions:facts(), [term()] | arity(), [{atom(), term()}]) -> no_return().
raise(Reason, #{module := Module, function := Function}, Arguments, Location) ->
    {current_stacktrace, Stack} = process_info(self(), current_stacktrace),
    Callers = lists:dropwhile(fun(Frame) -> element(1, Frame) =:= ?MODULE end, Stack),
    erlang:raise(error, Reason, [{Module, Function, Arguments, Location} | Callers]).

-spec format_error(term(), erlang:stacktrace()) -> #{pos_integer() | general => binary()}.
format_error(_Reason, [{_, _, _, Location} | _]) -> map_get(cause, proplists:get_value(error_info, Location)).
