%% @private
%% What a supervisor's proxy has that others lack, because start functions run in it.
%%
%% A start function must find the process as it would OTP's supervisor:
%%
%% - The dictionary is the function's, so what is kept for Rust is kept here.
%% - A message that no supervisor understands may be meant for the function. OTP reads one only when
%%   it has done all that came before. So such a message is held here until Rust has got that far,
%%   and goes back into the mailbox if a start function runs first.
-module(erl_bridge_parent).

-export([new/0, keep/3, take/2, hold/2, caught_up/1, run/2, init/2]).
-export_type([parent/0]).

-include("erl_bridge_parent.hrl").

-record(parent, {
    kept = #{} :: #{integer() => term()},
    %% What the callback module has returned, at the start and at each upgrade. A child of any may remain.
    trees = [] :: [term()],
    %% Whether Rust is being asked to say when it has caught up.
    is_asking = false :: boolean(),
    %% The messages that came before that question and after it, the newest first.
    before = [] :: [term()],
    since = [] :: [term()]
}).

-opaque parent() :: #parent{}.

-spec new() -> parent().
new() -> #parent{}.

-spec keep(integer(), term(), parent()) -> parent().
keep(Key, Term, #parent{kept = Kept} = Parent) -> Parent#parent{kept = Kept#{Key => Term}}.

-spec take(integer(), parent()) -> {term(), parent()} | error.
take(Key, #parent{kept = Kept} = Parent) ->
    case maps:take(Key, Kept) of
        {Term, Rest} -> {Term, Parent#parent{kept = Rest}};
        error -> error
    end.

%% Holds a message that no supervisor understands. Returns the messages to pass on to Rust now.
-spec hold(term(), parent()) -> {[term()], parent()}.
hold(Message, #parent{is_asking = true, since = Since} = Parent) -> {[], Parent#parent{since = [Message | Since]}};
hold(Message, Parent) -> {[question()], Parent#parent{is_asking = true, before = [Message]}}.

%% Rust has answered the question. Returns the messages to pass on now, the oldest first.
-spec caught_up(parent()) -> {[term()], parent()}.
caught_up(#parent{before = Before, since = []} = Parent) ->
    {lists:reverse(Before), Parent#parent{is_asking = false, before = []}};
caught_up(#parent{before = Before, since = Since} = Parent) ->
    {lists:reverse(Before, [question()]), Parent#parent{before = Since, since = []}}.

%% A call that changes nothing, and that every kind and release of supervisor answers in its turn.
question() -> {'$gen_call', {self(), ?CAUGHT_UP}, {delete_child, make_ref()}}.

%% Runs a start function, after the caller has taken its own messages out of the mailbox.
-spec run({module(), atom(), [term()]}, parent()) -> {Result :: term(), parent()}.
run(MFA, #parent{before = Before, since = Since} = Parent) ->
    put_back(Since ++ Before),
    Labels = [{Key, get(Key)} || Key <- ['$erl_bridge', '$process_label']],
    Result = erl_bridge_keeper:start_child(MFA),
    lists:foreach(fun restore/1, Labels),
    %% Rust has the result as bytes, which keep no resource in it alive.
    {Result, keep_result(MFA, Result, Parent#parent{before = [], since = []})}.

keep_result({?MODULE, init, _}, {return, {ok, Tree}}, #parent{trees = Trees} = Parent) ->
    Parent#parent{trees = [Tree | lists:delete(Tree, Trees)]};
keep_result(_MFA, Result, Parent) ->
    keep(?LAST_RESULT, Result, Parent).

%% Rust has this run as a start function is, to ask a supervisor's callback module.
-spec init(module(), Args :: term()) -> {return | throw, term()}.
init(Module, Args) ->
    try
        {return, Module:init(Args)}
    catch
        throw:Value -> {throw, Value}
    end.

%% Those of their kind that are still in the mailbox came later, so they go round too.
put_back([]) ->
    ok;
put_back(Held) ->
    receive
        Message when not ?IS_FOR_SUPERVISOR(Message) -> put_back([Message | Held])
    after 0 -> lists:foreach(fun(Message) -> self() ! Message end, lists:reverse(Held))
    end.

%% The function may have erased the dictionary.
restore({Key, Value}) ->
    case get(Key) of
        undefined -> put(Key, Value);
        _ -> ok
    end.
