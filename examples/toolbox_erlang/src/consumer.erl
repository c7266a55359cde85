%% A Rust consumer with a global name. It cannot start while the broker is down, and stops when the
%% broker does. With a backoff, its supervisor waits that out where OTP's would give up.
-module(consumer).

-export([start_link/1, consumed/0]).

-define(NAME, {global, {consumer, <<"orders">>}}).

%% `Sink' is sent `{consumed, Text}' for each message.
-spec start_link(Sink :: pid()) -> erl_bridge:start_result().
start_link(Sink) ->
    Options = [{name, ?NAME}, {backoff, #{min => 10, max => 200}}],
    Consumer = erl_bridge:child_spec({toolbox_native, consumer}, Sink, Options),
    erl_bridge:start_link({toolbox_native, supervisor}, {#{}, [Consumer]}, []).

%% How many messages it has had since it last subscribed.
-spec consumed() -> non_neg_integer().
consumed() -> gen_server:call(?NAME, consumed).
