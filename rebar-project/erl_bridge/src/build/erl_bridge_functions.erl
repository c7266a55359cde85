%% @private
%% Decides which functions a module gets from a crate's description. `erl_bridge_transform' writes
%% them in Erlang and `ErlBridge.Generator' in Elixir, and each is one call of `erl_bridge_method'.
-module(erl_bridge_functions).

-export([plan/2, has/3]).
-export_type([site/0, facts/0, request/0, plan/0]).

-include("../erl_bridge_site.hrl").

-type kind() :: server | handle | functions.

-type request() :: #{
    kind := kind(),
    name := atom(),
    library := module(),
    module := module(),
    %% `gen_server' or Elixir's `GenServer'.
    via := module(),
    except := [atom()],
    placement => term()
}.

-type site() :: facts() | #in_vm{}.

-type facts() :: #{
    target := server | {handle | functions, atom()} | {hosted, atom(), Placement :: term(), Registered :: atom()},
    %% What Rust calls the method.
    name := atom(),
    mode := call | relayed | {cast, Types :: [term()]},
    has_handles := boolean(),
    library := module(),
    via := module(),
    module := module(),
    function := atom()
}.

-type plan() :: #{doc := binary(), functions := [function_plan()], types := [{atom(), term()}]}.

-type function_plan() :: #{
    name := atom(),
    doc := binary(),
    arguments := [{atom(), term()}],
    result := term(),
    site := site(),
    %% There is a second function, which takes a timeout last.
    timeout := boolean()
}.

-spec has(erl_bridge_interface:t(), kind(), atom()) -> boolean().
has(Interface, Kind, Name) -> lists:member(Name, names(Interface, Kind)).

-spec plan(erl_bridge_interface:t(), request()) -> {ok, plan()} | {error, Sentence :: unicode:chardata()}.
plan(#{modules := Modules, types := Types} = Interface, #{kind := Kind, name := Name, except := Except} = Request) ->
    case [Facts || {Its, Called, Facts} <- Modules, Its =:= Kind, Called =:= Name] of
        [#{doc := Doc, functions := Described} | _] ->
            All = [function(Function, Number - 1, Types, Request) || {Number, Function} <- lists:enumerate(Described)] ++ close(Described, Request),
            Known = [Function || #{name := Function} <- All],
            case {[Hidden || Hidden <- Except, not lists:member(Hidden, Known)], is_placement(Request)} of
                {[], true} ->
                    Functions = [Function || #{name := Its} = Function <- All, not lists:member(Its, Except)],
                    Used = reached([[Result | Arguments] || #{result := Result, arguments := Arguments} <- Functions], Types),
                    {ok, #{doc => Doc, functions => Functions, types => [Type || {Its, _} = Type <- Types, lists:member({named, Its}, Used)]}};
                {[Hidden | _], _} ->
                    {error, missing(io_lib:format("except names ~tp, but ~tp has no such function", [Hidden, Name]), Hidden, Known)};
                {[], false} ->
                    {error, "the placement of plain functions is nif, port, {port, Group} or {node, Node}"}
            end;
        [] ->
            {error, missing(absent(Kind, Name), Name, names(Interface, Kind))}
    end.

names(#{modules := Modules}, Kind) -> [Name || {Its, Name, _} <- Modules, Its =:= Kind].

absent(handle, Name) ->
    io_lib:format("no function of the crate takes or returns a handle of ~tp (a struct that holds one must be Deserialize)", [Name]);
absent(Kind, Name) ->
    io_lib:format("the crate exports no #[erl_bridge::~ts] under the name ~tp", [Kind, Name]).

missing(Text, Name, Known) -> [Text, ".", erl_bridge_text:suggest(Name, Known), " It has: ", erl_bridge_text:join(Known)].

is_placement(#{placement := Placement}) -> erl_bridge_options:is_valid({placement, Placement});
is_placement(#{}) -> true.

function({Name, #{doc := Doc, marks := Marks, arguments := Arguments, result := Result}}, Index, Types, #{kind := Kind} = Request) ->
    Taken = [Type || {_, Type} <- Arguments],
    IsCast = lists:member(cast, Marks),
    HasHandles = lists:keymember(handle, 1, reached(Result, Types)),
    IsRelayed = HasHandles orelse Marks -- [cancellable, callbacks] =/= Marks orelse lists:keymember('fun', 1, reached(Taken, Types)),
    Mode =
        if
            IsCast -> {cast, Taken};
            IsRelayed, Kind =/= functions -> relayed;
            true -> call
        end,
    #{
        name => Name,
        doc => Doc,
        arguments => distinct(subject(Request) ++ [{Its, argument(Type, Types)} || {Its, Type} <- Arguments]),
        result => if Kind =:= handle, not IsCast -> {union, [Result, {tuple, [{literal, error}, {literal, closed}]}]}; true -> Result end,
        site => site(Name, Request, #{mode => Mode, has_handles => HasHandles}, scheduler(Marks), Index),
        timeout => Kind =/= functions andalso not IsCast
    }.

%% A handle's own `close' takes the place of this one.
close(Described, #{kind := handle} = Request) ->
    Site = site(close, Request, #{name => '$close', mode => call, has_handles => false}, scheduler([dirty_io]), 0),
    Doc = <<"Drops the Rust value. It does nothing if the handle is closed already.">>,
    Close = #{name => close, doc => Doc, arguments => subject(Request), result => {literal, ok}, site => Site, timeout => true},
    [Close || not lists:keymember(close, 1, Described)];
close(_Described, _Request) ->
    [].

site(Function, #{library := Library} = Request, Own, Scheduler, Index) ->
    Common = maps:with([library, via, module], Request),
    Facts = maps:merge(Common#{target => target(Request), name => Function, function => Function}, Own),
    case Facts of
        #{target := {Kind, Block}, name := Name, has_handles := HasHandles} ->
            #in_vm{
                kind = Kind,
                block = Block,
                key = erl_bridge_copies:key(Library, Scheduler),
                nif = erl_bridge_copies:plain_nif(Library, Scheduler),
                index = Index,
                name = Name,
                has_handles = HasHandles,
                facts = Facts
            };
        #{} ->
            Facts
    end.

target(#{kind := server}) ->
    server;
target(#{kind := functions, name := Name, placement := Placement, library := Library}) when Placement =/= nif, Placement =/= inline ->
    Registered = erl_bridge_text:text("~ts/~ts/~w", [Library, Name, erlang:phash2(Placement)]),
    {hosted, Name, Placement, list_to_atom(Registered)};
target(#{kind := Kind, name := Name}) ->
    {Kind, Name}.

%% An async method of a handle that has no server blocks its thread.
scheduler(Marks) ->
    case {lists:member(dirty_cpu, Marks), Marks -- [dirty_io, async] =/= Marks} of
        {true, _} -> dirty_cpu;
        {false, true} -> dirty_io;
        {false, false} -> normal
    end.

subject(#{kind := server}) -> [{server, server}];
subject(#{kind := handle, name := Name}) -> [{Name, {handle, Name}}];
subject(#{kind := functions}) -> [].

%% Rust's names may start with an underscore, and may be those of the subject or the timeout.
distinct(Arguments) ->
    Choose = fun({Name, Type}, Taken) ->
        Free = free(string:trim(atom_to_list(Name), leading, "_"), Taken),
        {{list_to_atom(Free), Type}, [Free | Taken]}
    end,
    element(1, lists:mapfoldl(Choose, ["timeout"], Arguments)).

free([First | _] = Name, Taken) when First >= $a, First =< $z ->
    case lists:member(Name, Taken) of
        true -> free(Name ++ "2", Taken);
        false -> Name
    end;
free(Name, Taken) ->
    free("arg" ++ Name, Taken).

%% A spec has the form that a type is written in. An argument also has the usual others that it is read from.
argument({named, Name} = Type, Types) ->
    case lists:keyfind(Name, 1, Types) of
        {_, {fields, _}} -> {union, [Type, keyword]};
        _ -> Type
    end;
argument(string, _Types) -> chardata;
argument(binary, _Types) -> iodata;
argument(float, _Types) -> number;
argument({option, Type}, Types) -> {optional, argument(Type, Types)};
argument({list, {range, 0, 255}}, _Types) -> iodata;
argument({list, Type}, Types) -> {list, argument(Type, Types)};
argument({tuple, Parts}, Types) -> {tuple, [argument(Part, Types) || Part <- Parts]};
argument({map, Key, Value}, Types) -> {map, Key, argument(Value, Types)};
argument({'fun', Arity, Result}, Types) -> {'fun', Arity, argument(Result, Types)};
argument(Type, _Types) -> Type.

%% The named types, handles and funs in a term, and in the named types that it has.
reached(Term, Types) -> reach([Term], Types, []).

reach([], _Types, Found) ->
    Found;
reach([{named, Name} = Type | Rest], Types, Found) when is_atom(Name) ->
    case lists:member(Type, Found) of
        true -> reach(Rest, Types, Found);
        false -> reach([proplists:get_value(Name, Types) | Rest], Types, [Type | Found])
    end;
reach([{handle, Name} = Type | Rest], Types, Found) when is_atom(Name) ->
    reach(Rest, Types, [Type | Found]);
reach([{'fun', Arity, Result} = Type | Rest], Types, Found) when is_integer(Arity) ->
    reach([Result | Rest], Types, [Type | Found]);
reach([Tuple | Rest], Types, Found) when is_tuple(Tuple) ->
    reach(tuple_to_list(Tuple) ++ Rest, Types, Found);
reach([List | Rest], Types, Found) when is_list(List) ->
    reach(List ++ Rest, Types, Found);
reach([_ | Rest], Types, Found) ->
    reach(Rest, Types, Found).
