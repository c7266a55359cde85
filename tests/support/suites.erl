%% Gives the suites to EUnit.
%%
%% A suite is a module whose name ends in `_cases', and each function of arity 0 that it exports is a
%% case. Its attribute `placements' lists the placements in which tests/run runs it.
-module(suites).
-export([main/1, plan/1, list/1]).

-define(PLACEMENTS, [beam, inline, nif, port, node]).
-define(TIME_LIMIT_S, 60).

%% Runs `MODULE' or `MODULE:CASE', for each selector, in one placement.
main([Placement | Selectors]) ->
    logger:set_primary_config(level, none),
    Tests = [test(Case) || Selector <- Selectors, Case <- cases(Selector)],
    subject:select(list_to_atom(Placement)),
    case eunit:test(Tests, [{print_depth, 40} | [verbose || os:getenv("VERBOSE", "") =/= ""]]) of
        ok when Tests =/= [] -> halt(0);
        _ -> halt(1)
    end.

%% EUnit cancels the remaining tests when its own timeout passes, so `run/3' has a shorter one.
test({Module, Name}) ->
    Leader = group_leader(),
    {timeout, 2 * ?TIME_LIMIT_S, {{Module, Name, 0}, fun() -> run(Module, Name, Leader) end}}.

%% A process of EUnit's would end with `normal', which leaves the case's linked servers running.
run(Module, Name, Leader) ->
    {Pid, Monitor} = spawn_monitor(fun() ->
        %% EUnit's group leader ends with the test, and a host that the case starts may live longer.
        group_leader(Leader, self()),
        process_flag(trap_exit, true),
        try Module:Name() of
            _ -> exit({shutdown, passed})
        catch
            Class:Reason:Stack -> exit({failed, Class, Reason, Stack})
        end
    end),
    receive
        {'DOWN', Monitor, _, _, {shutdown, passed}} -> ok;
        {'DOWN', Monitor, _, _, {failed, Class, Reason, Stack}} -> erlang:raise(Class, Reason, Stack);
        {'DOWN', Monitor, _, _, Reason} -> exit(Reason)
    after ?TIME_LIMIT_S * 1000 ->
        Where = process_info(Pid, current_stacktrace),
        exit(Pid, kill),
        error({no_end_in_seconds, ?TIME_LIMIT_S, Where})
    end.

cases(Selector) ->
    Module = module(Selector),
    All = [{Module, Name} || {Name, 0} <- Module:module_info(exports), Name =/= module_info],
    case string:split(Selector, ":") of
        [_] when All =:= [] ->
            refuse("~s exports no case", [Module]);
        [_] ->
            All;
        [_, Name] ->
            Case = {Module, list_to_atom(Name)},
            case lists:member(Case, All) of
                true -> [Case];
                false -> refuse("~s has no case ~s", [Module, Name])
            end
    end.

module(Selector) -> list_to_atom(hd(string:split(Selector, ":"))).

%%% Choosing what to run

%% Prints `FOLDER PLACEMENT SELECTOR...' for each VM that the arguments of tests/run ask for.
plan([Folder | Words]) ->
    Jobs = jobs(Folder, Words),
    lists:foreach(
        fun({Group, Placement} = Vm) ->
            Selectors = [Selector || {Key, Selector} <- Jobs, Key =:= Vm],
            io:format("~s ~s ~s~n", [Group, Placement, lists:join(" ", Selectors)])
        end,
        lists:uniq([Vm || {Vm, _} <- Jobs])
    ),
    halt().

%% Prints `PLACEMENT MODULE:CASE' for each case that those arguments ask for.
list([Folder | Words]) ->
    io:put_chars([
        io_lib:format("~s ~s:~s~n", [Placement, Module, Name])
     || {{_, Placement}, Selector} <- jobs(Folder, Words), {Module, Name} <- cases(Selector)
    ]),
    halt().

%% `Folder' holds the compiled suites.
jobs(Folder, Words) ->
    Suites = lists:sort([{group(Name), Name} || File <- filelib:wildcard("*_cases.beam", Folder), Name <- [filename:rootname(File)]]),
    {Asked, Parts} = lists:partition(fun(Word) -> lists:member(list_to_atom(Word), ?PLACEMENTS) end, Words),
    Placements = [list_to_atom(Word) || Word <- Asked],
    Jobs = case Parts of
        [] -> declared(Suites, Placements);
        _ -> lists:append([part(Part, Suites, Placements) || Part <- Parts])
    end,
    case Jobs of
        [] -> refuse("no suite there runs in that placement", []);
        _ -> Jobs
    end.

%% A suite that is named together with a placement runs there, whatever it declares.
part(Part, Suites, Placements) ->
    InFolder = [Suite || {Group, _} = Suite <- Suites, Group =:= filename:basename(Part)],
    case lists:keyfind(atom_to_list(module(Part)), 2, Suites) of
        {Group, _} when Placements =:= [] -> declared([{Group, Part}], []);
        {Group, _} -> [{{Group, Placement}, Part} || Placement <- Placements];
        false when InFolder =/= [] -> declared(InFolder, Placements);
        false -> refuse("~s is no placement, folder or suite", [Part])
    end.

declared(Suites, Asked) ->
    [{{Group, Placement}, Selector}
     || {Group, Selector} <- Suites,
        Placement <- placements(module(Selector)),
        Asked =:= [] orelse lists:member(Placement, Asked)].

placements(Module) ->
    Declared = proplists:get_value(placements, Module:module_info(attributes), []),
    case Declared =/= [] andalso Declared -- ?PLACEMENTS =:= [] of
        true -> Declared;
        false -> refuse("~s needs the attribute -placements([...]), with some of ~w", [Module, ?PLACEMENTS])
    end.

group(Suite) ->
    Source = proplists:get_value(source, (list_to_atom(Suite)):module_info(compile)),
    filename:basename(filename:dirname(Source)).

refuse(Format, Args) ->
    io:format(standard_error, "tests/run: " ++ Format ++ ".~n", Args),
    halt(2).
