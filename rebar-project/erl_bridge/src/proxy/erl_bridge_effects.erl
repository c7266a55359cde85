%% @private
%% Carries out, in a proxy, what its Rust process does to other processes, and keeps the books of its
%% monitors and requests.
-module(erl_bridge_effects).

-export([perform/2, watch/3, settle/3, down/4]).

-include("erl_bridge_proxy.hrl").

%% `[alias | Reference]' is the tag of OTP's calls.
-dialyzer(no_improper_lists).

-spec perform(erl_bridge_transport:frame(), #state{}) -> #state{}.
perform({send, To, Message}, State) ->
    _ =
        case resolve(To, State) of
            undefined -> ok;
            Target -> erlang:send(Target, Message)
        end,
    State;
perform({call, Id, To, Request}, State) ->
    case resolve(To, State) of
        Self when Self =:= self() ->
            push({down, Id, Self, calling_self}, State);
        Server when is_pid(Server); is_tuple(Server) ->
            Monitor = monitor(process, Server, [{alias, demonitor}]),
            _ = erlang:send(Server, {'$gen_call', {self(), [alias | Monitor]}, Request}, [noconnect]),
            watch(Id, Monitor, State);
        _ ->
            push({down, Id, To, noproc}, State)
    end;
perform({monitor, Id, Name}, State) when is_atom(Name) ->
    watch(Id, monitor(process, Name), State);
perform({monitor, Id, To}, State) ->
    case resolve(To, State) of
        Target when is_pid(Target); is_tuple(Target) -> watch(Id, monitor(process, Target), State);
        _ -> push({down, Id, To, noproc}, State)
    end;
perform({demonitor, Id}, State) ->
    unwatch(Id, State);
perform({unlink, Pid}, State) ->
    unlink(Pid),
    State;
perform({exit, Pid, Reason}, State) ->
    exit(Pid, Reason),
    State;
perform({trap_exit, Trap}, State) ->
    process_flag(trap_exit, Trap),
    State;
perform({erpc, Id, Node, {M, F, A}}, State) ->
    Options = [monitor, {reply, error_only}],
    watch(Id, spawn_request(real_node(Node, State), erpc, execute_call, [Id, M, F, A], Options), State);
perform({whereis, Id, Name}, State) ->
    push({reply, Id, erl_bridge_names:holder(Name)}, State);
perform({register, Id, Name}, State) ->
    push({reply, Id, erl_bridge_names:claim(Name)}, State);
perform({dead, Id, Pids}, State) ->
    push({reply, Id, [Pid || Pid <- Pids, node(Pid) =:= node(), not is_process_alive(Pid)]}, State).

resolve({Name, Node}, State) when Name =/= global -> erl_bridge_names:resolve({Name, real_node(Node, State)});
resolve(Address, _State) -> erl_bridge_names:resolve(Address).

real_node(Node, #state{transport = Transport}) ->
    case erl_bridge_transport:is_local(Transport, Node) of
        true -> node();
        false -> Node
    end.

%% Rust knows this monitor as `Id'.
-spec watch(Id :: reference(), Monitor :: reference(), #state{}) -> #state{}.
watch(Id, Monitor, #state{monitors = Monitors, ids = Ids} = State) ->
    State#state{monitors = Monitors#{Id => Monitor}, ids = Ids#{Monitor => Id}}.

%% A request has its reply.
-spec settle(Id :: reference(), Reply :: term(), #state{}) -> #state{}.
settle(Id, Reply, State) -> push({reply, Id, Reply}, unwatch(Id, State)).

%% One of Rust's monitors has fired.
-spec down(Monitor :: reference(), Object :: term(), Reason :: term(), #state{}) -> #state{}.
down(Monitor, Object, Reason, #state{monitors = Monitors, ids = Ids} = State) ->
    {Id, Rest} = maps:take(Monitor, Ids),
    push({down, Id, Object, Reason}, State#state{ids = Rest, monitors = maps:remove(Id, Monitors)}).

unwatch(Id, #state{monitors = Monitors, ids = Ids} = State) ->
    case maps:take(Id, Monitors) of
        {Monitor, Rest} ->
            withdraw(Monitor),
            State#state{monitors = Rest, ids = maps:remove(Monitor, Ids)};
        error ->
            State
    end.

%% The reference may be that of a spawn request, which has a monitor only once it has succeeded.
withdraw(Monitor) ->
    _ = spawn_request_abandon(Monitor),
    case demonitor(Monitor, [flush, info]) of
        true ->
            ok;
        false ->
            receive
                {spawn_reply, Monitor, error, _} -> ok
            after 0 -> ok
            end
    end.
