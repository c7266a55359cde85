%% Random trees, and their child specs for real OTP (`beam') or for a placement.
%%
%% A plan says which of its parts are Rust. In `beam' none is, so both runs draw the same numbers.
-module(tree_plan).
-export([root/0, child/3, start/3, spec/3, probe/3, pick/1, release/0]).

root() -> supervisor([], 2, [rust, typed]).

supervisor(Path, Depth, Makes) ->
    Strategy = pick([one_for_one, one_for_one, one_for_all, one_for_all, rest_for_one, rest_for_one, simple_one_for_one]),
    Simple = Strategy =:= simple_one_for_one,
    Auto = case Simple andalso release() >= 27 of
        %% From OTP 27 it refuses the flag. Ours takes it, as OTP 25 does.
        true -> never;
        false -> pick([never, never, any_significant, all_significant])
    end,
    Children = case Simple of
        true -> [child(Path ++ [template], 0, Auto)];
        false -> [child(Path ++ [Id], Depth, Auto) || Id <- lists:sublist([a, b, c, d], rand:uniform(4))]
    end,
    #{strategy => Strategy, auto_shutdown => Auto, intensity => pick([0, 1, 3, 8, 100, 100]), children => Children,
      make => pick([Make || Make <- Makes, not Simple orelse Make =/= typed])}.

child(Path, Depth, Auto) ->
    Restart = pick([permanent, permanent, transient, transient, temporary]),
    Spec = #{path => Path, id => lists:last(Path), restart => Restart,
             significant => Auto =/= never andalso Restart =/= permanent andalso pick([true, false])},
    case Depth > 0 andalso rand:uniform(3) =:= 1 of
        true -> maps:merge(Spec#{type => supervisor, shutdown => infinity}, supervisor(Path, Depth - 1, [beam, rust, typed]));
        false -> Spec#{type => worker, shutdown => pick([brutal_kill, 60000, 60000, infinity]), make => pick([beam, rust]),
                       trap => pick([true, true, true, false])}
    end.

%% The `{Module, Function, Arguments}' that starts it.
start(#{make := beam} = Plan, Placement, Gate) when Placement =/= beam -> start(Plan, beam, Placement, Gate);
start(Plan, Placement, Gate) -> start(Plan, Placement, Placement, Gate).

start(#{id := template}, Own, _, _) ->
    {subject, start_link, [Own, probe]};
start(#{type := worker, path := Path, trap := Trap}, Own, _, Gate) ->
    {subject, start_link, [Own, probe, probe(Path, Trap, Gate), []]};
start(#{make := typed} = Plan, Own, Placement, Gate) when Own =/= beam ->
    {subject, start_link, [Own, typed_tree, typed_tree(Plan, Placement, Gate), []]};
start(#{children := Children} = Plan, Own, Placement, Gate) ->
    Flags = maps:with([strategy, auto_shutdown, intensity], Plan),
    {subject, start_link, [Own, supervisor, {Flags#{period => 600}, [spec(Child, Placement, Gate) || Child <- Children]}, []]}.

spec(Plan, Placement, Gate) ->
    maps:with([id, start, restart, significant, shutdown, type], Plan#{start => start(Plan, Placement, Gate)}).

probe(Path, Trap, Gate) -> #{observer => Gate, tag => Path, trap => Trap, init => {ask, Gate}}.

typed_tree(#{strategy := Strategy, auto_shutdown := Auto, intensity := Intensity, children := Children}, Placement, Gate) ->
    {{Strategy, Auto}, Intensity, [{with, typed(Child, Placement, Gate), settings(Child)} || Child <- Children]}.

typed(#{id := Id, type := worker, make := rust, path := Path, trap := Trap}, _, Gate) -> {rust, Id, probe(Path, Trap, Gate)};
typed(#{id := Id, make := typed} = Plan, Placement, Gate) -> {nested, Id, typed_tree(Plan, Placement, Gate)};
typed(#{id := Id, type := Type} = Plan, Placement, Gate) ->
    {Module, Function, Arguments} = start(Plan, Placement, Gate),
    {map_get(Type, #{worker => beam, supervisor => beam_supervisor}), Id, {Module, Function, list_to_tuple(Arguments)}}.

settings(#{restart := Restart, significant := Significant, shutdown := Shutdown}) ->
    [Restart, if is_integer(Shutdown) -> {shutdown, Shutdown}; true -> Shutdown end] ++ [significant || Significant].

pick(Choices) -> lists:nth(rand:uniform(length(Choices)), Choices).

release() -> list_to_integer(erlang:system_info(otp_release)).
