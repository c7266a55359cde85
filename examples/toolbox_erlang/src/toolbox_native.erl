-module(toolbox_native).
-include_lib("erl_bridge/include/library.hrl").

?ERL_BRIDGE_LIBRARY(toolbox, "toolbox").
