-module(shop_native).
-include_lib("erl_bridge/include/library.hrl").

?ERL_BRIDGE_LIBRARY(shop, "stock").
