%% @private
%% The `via' module in the names of a Rust `Registry', which are not known on the BEAM. With it, a
%% start under such a name gives `cannot_register' and a call gives `noproc', in place of `undef'.
-module(erl_bridge_registry).

-export([register_name/2, unregister_name/1, whereis_name/1, send/2]).

-spec register_name(term(), pid()) -> no.
register_name(_Name, _Pid) -> no.

-spec unregister_name(term()) -> ok.
unregister_name(_Name) -> ok.

-spec whereis_name(term()) -> undefined.
whereis_name(_Name) -> undefined.

-spec send(term(), term()) -> no_return().
send(Name, Message) -> exit({badarg, {Name, Message}}).
