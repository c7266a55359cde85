%% What the suites of moves and reloads share.
-module(moving).
-export([start/2, start/3, mover/0, mover/1, others/0, ask/2, answer/1, answer/2, callers/1, stop_callers/1, os_pid/1, is_running/1]).
-include_lib("stdlib/include/assert.hrl").

start(Server, Arg) -> start(subject:placement(), Server, Arg).

start(Placement, Server, Arg) ->
    {ok, Pid} = subject:start_link(Placement, Server, Arg, []),
    Pid.

mover() -> mover(subject:placement()).

mover(Placement) -> start(Placement, mover, self()).

%% Every placement that the run can reach, and its own last.
others() -> lists:uniq([inline, nif, port, {port, second}] -- [subject:placement()]) ++ [subject:placement()].

%% A call that is not waited for.
ask(Server, Request) -> gen_server:send_request(Server, Request).

answer(Request) -> gen_server:receive_response(Request, 5000).

%% Answers the server's next call.
answer(Question, Reply) ->
    receive
        {'$gen_call', From, Question} -> gen_server:reply(From, Reply)
    after 5000 -> error({not_asked, Question})
    end.

%% Sixteen processes that call a probe without a pause.
callers(Probe) ->
    Parent = self(),
    Callers = [spawn_link(fun() -> First = gen_server:call(Probe, incr), Parent ! {self(), calling}, call(Probe, [First]) end) || _ <- lists:seq(1, 16)],
    [receive {Caller, calling} -> ok end || Caller <- Callers],
    Callers.

call(Probe, Counts) ->
    receive
        {stop, Parent} -> unlink(Parent), Parent ! {self(), Counts}
    after 0 -> call(Probe, [gen_server:call(Probe, incr, 30000) | Counts])
    end.

%% A call that was lost, or handled twice, would leave a gap in the counts or repeat one.
stop_callers(Callers) ->
    [Caller ! {stop, self()} || Caller <- Callers],
    Counts = lists:append([receive {Caller, Its} when is_list(Its) -> Its; {'EXIT', Caller, Why} -> error(Why) end || Caller <- Callers]),
    ?assert(lists:sort(Counts) =:= lists:seq(1, length(Counts))).

os_pid(Mover) -> element(1, gen_server:call(Mover, place)).

is_running(OsPid) -> filelib:is_dir("/proc/" ++ integer_to_list(OsPid)).
