%% Sends Logger's events to a case, as `{logged, Level, Text, Metadata}'.
-module(logged).
-export([during/2, set_level/1, next/1, log/2]).

during(Level, Run) ->
    ok = logger:add_handler(?MODULE, ?MODULE, #{config => self()}),
    logger:remove_handler(default),
    set_level(Level),
    try Run()
    after
        logger:set_primary_config(level, none),
        logger:remove_handler(?MODULE)
    end.

%% Returns when no news of the level before is on its way to a host, so the next start's level holds.
set_level(Level) ->
    ok = logger:set_primary_config(level, Level),
    [sys:get_state(Writer) || Writer <- [whereis(erl_bridge_log)], is_pid(Writer)],
    ok.

%% The next event whose text matches. It passes over others.
next(Pattern) ->
    receive
        {logged, Level, Text, Metadata} ->
            case re:run(Text, Pattern, [unicode, dotall]) of
                nomatch -> next(Pattern);
                _ -> {Level, Text, Metadata}
            end
    after 10000 -> error({not_logged, Pattern})
    end.

%% OTP's own reports are left out, as Elixir leaves them out.
log(#{meta := #{domain := [otp, sasl]}}, _) -> ok;
log(#{level := Level, meta := Metadata} = Event, #{config := Case}) ->
    Text = logger_formatter:format(Event, #{template => [msg], single_line => false}),
    Case ! {logged, Level, unicode:characters_to_binary(Text), Metadata}.
