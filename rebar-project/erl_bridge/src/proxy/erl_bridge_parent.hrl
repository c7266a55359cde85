%% The key under which a supervisor's proxy keeps what the last start function returned.
-define(LAST_RESULT, 0).

%% The tag of the call by which the proxy learns that Rust has read all that came before.
-define(CAUGHT_UP, '$erl_bridge_caught_up').

%% Whether a supervisor understands the message. It is a guard that never fails with an exception, so
%% that it can be negated.
-define(IS_FOR_SUPERVISOR(M),
    (is_tuple(M) andalso
        ((tuple_size(M) =:= 3 andalso
            (element(1, M) =:= 'EXIT' orelse element(1, M) =:= '$gen_call' orelse element(1, M) =:= system)) orelse
            (tuple_size(M) =:= 2 andalso element(1, M) =:= '$gen_cast')))
).
