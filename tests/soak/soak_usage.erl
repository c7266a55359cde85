%% What the VM and the program hold, by the VM's own count and by Linux's /proc.
-module(soak_usage).
-export([measure/1, await/3]).

%% Allocators keep some of what is freed. Over 100,000 faults, 4 MB is 40 bytes for each.
slack(vm_heap_kb) -> 1000;
slack(vm_rss_kb) -> 24000;
slack(program_rss_kb) -> 4000;
slack(_) -> 0.

%% The probe has tokio's feature `process', whose pair of sockets each copy of the library keeps.
kept_by_a_reload(vm_descriptors) -> 2;
kept_by_a_reload(_) -> 0.

measure(#{placement := Placement}) ->
    [garbage_collect(Pid) || Pid <- processes()],
    Vm = #{processes => length(processes()), ports => length(erlang:ports()), vm_heap_kb => erlang:memory(total) div 1024},
    Program = [{program, gen_server:call(r1, os_pid)} || Placement =/= inline, Placement =/= nif],
    maps:merge(Vm, maps:from_list(lists:append([of_os(Whose, OsPid) || {Whose, OsPid} <- [{vm, os:getpid()} | Program]]))).

of_os(Whose, OsPid) ->
    {ok, Descriptors} = file:list_dir(lists:concat(["/proc/", OsPid, "/fd"])),
    Figures = [{threads, cluster:proc_status(OsPid, "Threads")}, {rss_kb, cluster:proc_status(OsPid, "VmRSS") - copies_kb(OsPid)},
               {descriptors, length(Descriptors)}],
    [{list_to_atom(lists:concat([Whose, "_", What])), Figure} || {What, Figure} <- Figures].

%% The file of each copy that a reload has loaded stays mapped.
copies_kb(OsPid) ->
    {ok, Maps} = file:read_file(lists:concat(["/proc/", OsPid, "/smaps"])),
    case re:run(Maps, "erl_bridge_copy_.*?\nRss: +(\\d+)", [global, dotall, {capture, [1], binary}]) of
        {match, Sizes} -> lists:sum([binary_to_integer(Size) || [Size] <- Sizes]);
        nomatch -> 0
    end.

%% An idle thread of tokio's blocking pool ends after ten seconds.
await(Tree, Baseline, Reloads) ->
    poll(Tree, maps:map(fun(What, Before) -> Before + Reloads * kept_by_a_reload(What) end, Baseline), 150).

poll(Tree, Baseline, Tries) ->
    Now = measure(Tree),
    case [{What, Before, map_get(What, Now)} || {What, Before} <- maps:to_list(Baseline), map_get(What, Now) > Before + slack(What)] of
        [] -> Now;
        Grown when Tries =:= 0 -> exit({above_baseline, Grown});
        _ -> timer:sleep(200), poll(Tree, Baseline, Tries - 1)
    end.
