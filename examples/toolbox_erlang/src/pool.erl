%% A pool of identical counters: this supervisor over groups, each a Rust supervisor over counters.
%% A group that crashes too often is restarted whole, and the others keep their counts.
-module(pool).
-behaviour(supervisor).

-export([start_link/2, count/1, total/0, init/1]).

-spec start_link(Groups :: pos_integer(), Size :: pos_integer()) -> supervisor:startlink_ret().
start_link(Groups, Size) -> supervisor:start_link({local, ?MODULE}, ?MODULE, {Groups, Size}).

-spec init({pos_integer(), pos_integer()}) -> {ok, {supervisor:sup_flags(), [supervisor:child_spec()]}}.
init({Groups, Size}) ->
    Group = erl_bridge:child_spec({toolbox_native, counters}, Size, [{type, supervisor}]),
    {ok, {#{}, erl_bridge:copies(Group, Groups)}}.

%% Adds one to the counter that the key falls to.
-spec count(Key :: term()) -> ok.
count(Key) ->
    Counters = counters(),
    _ = gen_server:call(lists:nth(1 + erlang:phash2(Key, length(Counters)), Counters), {add, 1}),
    ok.

-spec total() -> integer().
total() -> lists:sum([gen_server:call(Counter, {add, 0}) || Counter <- counters()]).

counters() -> [Counter || Group <- children(?MODULE), Counter <- children(Group)].

children(Supervisor) -> [Pid || {_, Pid, _, _} <- supervisor:which_children(Supervisor), is_pid(Pid)].
