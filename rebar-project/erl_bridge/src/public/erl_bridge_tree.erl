%% @doc A supervision tree as data, as text and as a Mermaid diagram.
%%
%% The tree may mix Erlang, Elixir and Rust, and span nodes. Other nodes need none of this library.
%%
%% ```
%% Tree = erl_bridge_tree:read(shop_sup),
%% ok = file:write_file("shop.mmd", erl_bridge_tree:to_mermaid(Tree)).
%% '''
-module(erl_bridge_tree).

-export([read/1, read/2, to_text/1, to_mermaid/1]).
-export_type([root/0, tree/0, option/0]).

-type root() :: pid() | atom() | {atom(), node()} | {global, term()} | {via, module(), term()}.

-type tree() :: #{
    id := term(),
    pid := pid() | restarting | undefined,
    type := worker | supervisor,
    language => erlang | elixir | rust,
    placement => erl_bridge:placement(),
    mailbox => non_neg_integer(),
    restarts => non_neg_integer(),
    children => [tree()]
}.
%% A key is left out where its value is not known. Only Rust has a `placement', and only a Rust
%% supervisor counts its children's `restarts'. `children' are in the order of their
%% specs, where they have one.

-type option() :: {timeout, timeout()}.
%% How long each question to a process or node may take; 1000 by default.

%% How many children are asked at once.
-define(BATCH, 1000).

%% @equiv read(Root, [])
-spec read(root()) -> tree().
read(Root) -> read(Root, []).

%% @doc Reads the tree under a supervisor. The root's id is `Root'.
%%
%% A process that does not answer in time is listed with what is known of it. If there is no such
%% root, the caller exits with `{noproc, _}'. A wrong option raises `{bad_option, Option}'.
-spec read(root(), [option()]) -> tree().
read(Root, Options) ->
    case lists:dropwhile(fun is_option/1, Options) of
        [] -> ok;
        [Option | _] -> error({bad_option, Option}, [Root, Options])
    end,
    Timeout = proplists:get_value(timeout, Options, 1000),
    case find(Root, Timeout) of
        Pid when is_pid(Pid) -> hd(read_all([{#{id => Root, pid => Pid, type => worker}, []}], [], Timeout));
        _ -> exit({noproc, {?MODULE, read, [Root, Options]}})
    end.

%% @doc One line for each process, indented under its supervisor, in UTF-8.
-spec to_text(tree()) -> binary().
to_text(Tree) -> erl_bridge_drawing:text(Tree, fun show/1).

%% @doc A Mermaid flowchart. Whatever an id holds, it stays text.
-spec to_mermaid(tree()) -> binary().
to_mermaid(Tree) -> erl_bridge_drawing:mermaid(Tree, fun show/1).

show(Term) -> io_lib:format("~0tp", [Term], [{chars_limit, 200}]).

is_option({timeout, _} = Option) -> erl_bridge_options:is_valid(Option);
is_option(_) -> false.

find(Pid, _) when is_pid(Pid), node(Pid) =/= node() ->
    Pid;
find(Pid, _) when is_pid(Pid) ->
    case is_process_alive(Pid) of
        true -> Pid;
        false -> undefined
    end;
find({Name, Node} = Root, Timeout) when Name =/= global ->
    try
        erpc:call(Node, erlang, whereis, [Name], Timeout)
    catch
        %% A C-node has no `whereis', but its servers tell their pids.
        error:{exception, undef, _} -> or_else(fun() -> element(2, sys:get_status(Root, Timeout)) end, undefined);
        error:{erpc, _} -> undefined
    end;
find(Name, _) when is_atom(Name) ->
    whereis(Name);
find(Name, _) ->
    erl_bridge_names:holder(Name).

%% Siblings are asked side by side, so their time limits do not add up. A child spec can name any
%% process, so one may be its own ancestor.
read_all(Siblings, Ancestors, Timeout) ->
    [
        case Children =:= unknown orelse lists:member(Pid, Ancestors) of
            true -> Tree;
            false -> Tree#{children => read_all(Children, [Pid | Ancestors], Timeout)}
        end
     || {#{pid := Pid} = Tree, Children} <- ask_all(Siblings, length(Siblings), Timeout)
    ].

ask_all([], 0, _) ->
    [];
ask_all(Siblings, Count, Timeout) ->
    {Batch, Rest} = lists:split(min(Count, ?BATCH), Siblings),
    Caller = self(),
    Askers = [
        {Tree, spawn_monitor(fun() -> Caller ! {?MODULE, self(), ask(Tree, Modules, Timeout)} end)}
     || {Tree, Modules} <- Batch
    ],
    Answers = [
        receive
            {?MODULE, Asker, Answer} -> demonitor(Monitor, [flush]), Answer;
            {'DOWN', Monitor, process, Asker, _} -> {Tree, unknown}
        end
     || {Tree, {Asker, Monitor}} <- Askers
    ],
    Answers ++ ask_all(Rest, Count - length(Batch), Timeout).

ask(#{pid := Pid} = Listed, Modules, Timeout) when is_pid(Pid) ->
    case or_else(fun() -> facts(Pid, Modules, Timeout) end, unknown) of
        unknown ->
            {Listed, unknown};
        Facts ->
            Tree = maps:merge(Listed, Facts),
            {Tree, or_else(fun() -> children(Tree, Timeout) end, unknown)}
    end;
ask(Listed, _, _) ->
    {Listed, unknown}.

facts(Pid, Modules, Timeout) ->
    try erpc:call(node(Pid), erlang, process_info, [Pid, [dictionary, message_queue_len]], Timeout) of
        [{dictionary, Dictionary}, {message_queue_len, Length}] ->
            case lists:keyfind('$erl_bridge', 1, Dictionary) of
                {_, #{placement := Placement, supervisor := IsSupervisor}} ->
                    Mailbox = or_else(fun() -> #{mailbox => erl_bridge_proxy:queue_length(Pid, Timeout)} end, #{}),
                    maps:merge(rust(Placement, IsSupervisor), Mailbox);
                _ ->
                    (beam(proplists:get_value('$initial_call', Dictionary), Modules))#{mailbox => Length}
            end
    catch
        %% A C-node answers this call itself.
        error:{exception, undef, _} ->
            #{queue := Length, supervisor := IsSupervisor} = erpc:call(node(Pid), ?MODULE, native, [Pid], Timeout),
            (rust({node, node(Pid)}, IsSupervisor))#{mailbox => Length}
    end.

%% The process's own role overrides the type in its spec, since a server that is asked for its children crashes.
rust(Placement, true) -> #{language => rust, placement => Placement, type => supervisor};
rust(Placement, false) -> #{language => rust, placement => Placement, type => worker}.

beam({supervisor, Module, _}, _) -> #{language => language([Module]), type => supervisor};
beam({Module, _, _}, Modules) -> #{language => language([Module | Modules])};
beam(_, Modules) -> #{language => language(Modules)}.

language(Modules) ->
    case [Module || Module <- Modules, is_atom(Module), lists:prefix("Elixir.", atom_to_list(Module))] of
        [] -> erlang;
        _ -> elixir
    end.

children(#{type := worker}, _) ->
    unknown;
children(#{pid := Supervisor, language := Language}, Timeout) ->
    Listed = oldest_first(gen_server:call(Supervisor, which_children, Timeout)),
    Counts =
        case Language of
            rust -> or_else(fun() -> restarts(Supervisor, Timeout) end, unknown);
            _ -> unknown
        end,
    lists:map(fun(Child) -> child(Child, Counts) end, Listed).

%% A supervisor lists children that have ids from the newest, and others by their pids.
oldest_first([{undefined, _, _, _}, {undefined, _, _, _} | _] = Children) -> lists:keysort(2, Children);
oldest_first(Children) -> lists:reverse(Children).

restarts(Supervisor, Timeout) -> maps:from_list(gen_server:call(Supervisor, '$erl_bridge_restarts', Timeout)).

child({Id, Pid, Type, dynamic}, Counts) ->
    child({Id, Pid, Type, []}, Counts);
child({Id, Pid, Type, Modules}, #{} = Counts) when is_pid(Pid) ->
    {#{id => Id, pid => Pid, type => Type, restarts => maps:get(Pid, Counts, 0)}, Modules};
child({Id, Pid, Type, Modules}, _) ->
    {#{id => Id, pid => Pid, type => Type}, Modules}.

%% A process may end, or a node go, between any two questions.
or_else(Question, Default) ->
    try
        Question()
    catch
        _:_ -> Default
    end.
