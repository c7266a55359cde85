%% An application with a Rust server in each placement, and what makes and upgrades its releases.
-module(till).
-export([start/2, stop/1, init/1, make/0, main/0]).
-include_lib("stdlib/include/assert.hrl").

start(_Type, _Args) -> supervisor:start_link({local, till}, ?MODULE, []).

stop(_State) -> ok.

init([]) ->
    {ok, {#{intensity => 0}, [erl_bridge:child_spec({till_native, till}, nil, [{id, At}, {placement, At}]) || At <- [inline, nif, port]]}}.

%% Writes releases/1 and releases/2, from the applications in lib/.
make() ->
    Options = [{path, filelib:wildcard("lib/*/ebin")}, silent],
    [
        begin
            Applications = [{App, version(App)} || App <- [kernel, stdlib, sasl, erl_bridge]] ++ [{till, Version}],
            Release = {release, {"till", Version}, {erts, erlang:system_info(version)}, Applications},
            ok = filelib:ensure_dir(rel(Version)),
            ok = file:write_file(rel(Version) ++ ".rel", io_lib:format("~p.~n", [Release])),
            {ok, _, _} = systools:make_script(rel(Version), [local | Options]),
            ok = file:rename(rel(Version) ++ ".boot", "releases/" ++ Version ++ "/start.boot")
        end
     || Version <- ["1", "2"]
    ],
    {ok, _, _, _} = systools:make_relup(rel("2"), [rel("1")], [rel("1")], [{outdir, "releases/2"} | Options]),
    %% A relative folder would be taken as one of OTP's own.
    ok = release_handler:create_RELEASES(code:root_dir(), filename:absname("releases"), rel("1") ++ ".rel", folders("1")),
    halt().

rel(Version) -> filename:absname("releases/" ++ Version ++ "/till").

version(App) ->
    _ = application:load(App),
    element(2, application:get_key(App, vsn)).

folders(Version) -> [{App, Its, filename:absname("lib")} || {App, Its} <- [{till, Version}, {erl_bridge, version(erl_bridge)}]].

main() ->
    Children = supervisor:which_children(till),
    Add = fun() -> lists:usort([gen_server:call(Pid, {add, 1}) || {_, Pid, _, _} <- Children]) end,
    ?assertEqual([{1, 1}], Add()),
    {ok, "2"} = release_handler:set_unpacked(rel("2") ++ ".rel", folders("2")),
    ?assertMatch({ok, "1", _}, release_handler:install_release("2")),
    ?assertEqual([{2, 2}], Add()),
    ?assertEqual([#{cents => 200}], lists:usort([sys:get_state(Pid) || {_, Pid, _, _} <- Children])),
    ?assertMatch({ok, "1", _}, release_handler:install_release("1")),
    ?assertEqual([{1, 3}], Add()),
    io:format("~b servers went up and down~n", [length(Children)]),
    Before = usage(none),
    [ok = erl_bridge:reload(till_native, 60000) || _ <- lists:seq(1, 50)],
    await_usage(Before, 100),
    ?assertEqual([{1, 4}], Add()),
    io:format("50 reloads left ~0p~n", [Before]),
    halt().

%% The figures, once the old hosts have ended.
usage(Earlier) ->
    timer:sleep(300),
    Count = fun(Folder) -> length(element(2, file:list_dir(Folder))) end,
    case #{threads => Count("/proc/self/task"), descriptors => Count("/proc/self/fd"), ports => length(erlang:ports())} of
        Earlier -> Earlier;
        Now -> usage(Now)
    end.

await_usage(Before, Tries) ->
    Now = usage(none),
    case [What || {What, Figure} <- maps:to_list(Now), Figure > map_get(What, Before)] of
        [] -> ok;
        _ when Tries > 0 -> await_usage(Before, Tries - 1);
        _ -> error({grown, Before, Now})
    end.
