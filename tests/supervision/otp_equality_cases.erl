%% OTP's real `supervisor' and ours do the same, whatever the tree and whatever happens to it.
%%
%% TREE_SEEDS="FIRST COUNT" chooses other seeds.
-module(otp_equality_cases).
-placements([inline, nif, port, node]).
-export([random_histories_leave_equal_traces/0, random_specs_and_flags_get_equal_answers/0]).
-include_lib("stdlib/include/assert.hrl").
-import(tree_plan, [pick/1]).

random_histories_leave_equal_traces() ->
    [same(Seed, tree_history:play(Seed, beam), tree_history:play(Seed, subject:placement())) || Seed <- seeds()].

same(Seed, [Step | Otp], [Step | Ours]) ->
    same(Seed, Otp, Ours);
same(_, [], []) ->
    ok;
same(Seed, [Otp | _], [Ours | _]) ->
    io:format("Seed ~b differs.~nOTP:  ~p~nOurs: ~p~n", [Seed, Otp, Ours]),
    error({traces_differ, Seed}).

%% With several faults in one spec, the first that OTP looks at decides.
random_specs_and_flags_get_equal_answers() ->
    [begin
         rand:seed(exsss, {Seed, Round, 0}),
         Case = {flags(), [spec() || _ <- lists:seq(1, pick([0, 1, 1, 2]))], spec()},
         ?assertEqual({Case, answers(beam, Case)}, {Case, answers(subject:placement(), Case)})
     end || Seed <- seeds(), Round <- lists:seq(1, 5)].

answers(Placement, {Flags, Specs, Added}) ->
    case subject:start_link(Placement, supervisor, {Flags, Specs}, []) of
        {ok, Sup} ->
            Result = supervisor:get_childspec(Sup, a),
            %% `simple_one_for_one' takes no spec.
            Start = [supervisor:start_child(Sup, Added) || supervisor:delete_child(Sup, none) =:= {error, not_found}],
            Seen = {Result, Start, supervisor:get_childspec(Sup, b), supervisor:which_children(Sup)},
            gen_server:stop(Sup),
            Seen;
        Failure ->
            Failure
    end.

flags() ->
    Strategy = value([one_for_one, one_for_all, rest_for_one, simple_one_for_one], [all, "one_for_one"]),
    Intensity = value([0, 1, 1 bsl 70], [-1, 1.0, infinity]),
    Period = value([1, 1 bsl 70], [0, -5, 0.5]),
    Auto = case Strategy =:= simple_one_for_one andalso tree_plan:release() >= 27 of
        true -> never;
        false -> value([never, any_significant, all_significant], [always])
    end,
    Map = #{intensity => Intensity, period => Period, auto_shutdown => Auto, unknown => key},
    value([(some(Map))#{strategy => Strategy}, Map#{strategy => Strategy}, #{}, {Strategy, Intensity, Period}], [[], {Strategy}]).

spec() ->
    Id = pick([a, b, b, 1, 1.0]),
    Start = value([{erlang, hd, [[ignore]]}, {erlang, hd, [[ignore]]}, {erlang, hd, [[{error, no}]]}, {erlang, throw, [ignore]},
                   {erlang, exit, [gone]}, {erlang, hd, [[{ok, nobody}]]}],
                  [{erlang, hd}, {"erlang", hd, []}, {erlang, hd, undefined}]),
    Restart = value([permanent, transient, temporary], [often]),
    Shutdown = value([0, 5000, infinity, brutal_kill], [-1, 1.5, soon]),
    Type = value([worker, supervisor], [boss]),
    Modules = value([[], [lists], dynamic], [lists, ["lists"], "ab"]),
    Optional = #{restart => Restart, shutdown => Shutdown, type => Type, modules => Modules, significant => value([false, false, true], [1, nil])},
    Whole = Optional#{id => Id, start => Start},
    value([(some(Optional))#{id => Id, start => Start}, Whole, {Id, Start, Restart, Shutdown, Type, Modules}], [some(Whole), {Id, Start}, Id]).

value(Good, Bad) -> pick(pick([Bad | lists:duplicate(11, Good)])).

some(Map) -> maps:from_list([Pair || Pair <- lists:sort(maps:to_list(Map)), pick([true, false])]).

seeds() ->
    [First, Count] = [list_to_integer(Word) || Word <- string:lexemes(os:getenv("TREE_SEEDS", "1 40"), " ")],
    lists:seq(First, First + Count - 1).
