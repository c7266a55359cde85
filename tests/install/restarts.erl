%% Kills each counter of a supervisor, sees it come back, and halts the VM.
-module(restarts).
-export([main/1]).

main([Name]) ->
    check(list_to_atom(Name));
main([Name, Node]) ->
    Supervisor = {list_to_atom(Name), list_to_atom(Node)},
    eventually(fun() -> is_list(catch supervisor:which_children(Supervisor)) end),
    check(Supervisor).

check(Supervisor) ->
    Children = supervisor:which_children(Supervisor),
    [restart(Supervisor, Id, Pid) || {Id, Pid, _, _} <- Children],
    io:format("~b children came back~n", [length(Children)]),
    init:stop().

restart(Supervisor, Id, Old) ->
    Child = fun() -> element(2, lists:keyfind(Id, 1, supervisor:which_children(Supervisor))) end,
    5 = gen_server:call(Old, {add, 5}),
    exit(Old, kill),
    eventually(fun() -> not lists:member(Child(), [Old, restarting]) end),
    0 = gen_server:call(Child(), get).

eventually(Check) -> eventually(Check, 3000).

eventually(Check, Tries) when Tries > 0 ->
    Check() orelse (timer:sleep(10) =:= ok andalso eventually(Check, Tries - 1)).
