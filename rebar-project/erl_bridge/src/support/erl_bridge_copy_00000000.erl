%% @private
%% The template of `erl_bridge_copies'. It has the stubs of a library module, and stands for no crate.
-module(erl_bridge_copy_00000000).

-include("../../include/library.hrl").

?ERL_BRIDGE_LIBRARY(erl_bridge, "none").
