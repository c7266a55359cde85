%% @private
%% Registers, releases and looks up OTP's three kinds of name.
-module(erl_bridge_names).

-export([claim/1, release/1, holder/1, resolve/1]).
-export_type([name/0, address/0]).

-type name() :: {local, atom()} | {global, term()} | {via, module(), term()}.
-type address() :: pid() | atom() | reference() | {atom(), node()} | name().

%% Tries to give the name to the caller, and returns who holds it afterwards.
-spec claim(name()) -> pid() | undefined.
claim(Name) -> claim(Name, 3).

claim(_Name, 0) ->
    undefined;
claim(Name, Tries) ->
    case register_self(Name) of
        true ->
            self();
        false ->
            case holder(Name) of
                %% Its holder may have died between the two steps.
                undefined -> claim(Name, Tries - 1);
                Holder -> Holder
            end
    end.

register_self({local, Name}) ->
    try
        register(Name, self())
    catch
        error:badarg -> false
    end;
register_self({global, Name}) ->
    register_self({via, global, Name});
register_self({via, Module, Name}) ->
    Module:register_name(Name, self()) =:= yes.

%% A registry may notice an exit late, so a failed start gives its name back first, as `gen' does.
-spec release(name() | undefined) -> term().
release({global, Name}) -> global:unregister_name(Name);
release({via, Module, Name}) -> Module:unregister_name(Name);
release(_) -> ok.

-spec holder(name()) -> pid() | undefined.
holder({local, Name}) ->
    case whereis(Name) of
        Pid when is_pid(Pid) -> Pid;
        _ -> undefined
    end;
holder({global, Name}) ->
    global:whereis_name(Name);
holder({via, Module, Name}) ->
    Module:whereis_name(Name).

%% What can be sent to and monitored, if anything.
-spec resolve(address()) -> pid() | reference() | {atom(), node()} | undefined.
resolve({global, _} = Name) -> holder(Name);
resolve({via, _, _} = Name) -> holder(Name);
resolve({Name, Node}) when Node =:= node() -> holder({local, Name});
resolve(Name) when is_atom(Name) -> holder({local, Name});
resolve(Other) -> Other.
