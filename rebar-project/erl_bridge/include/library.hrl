%% Makes a module the library module of a Rust crate. This is the whole of one:
%%
%%     -module(shop_native).
%%     -include_lib("erl_bridge/include/library.hrl").
%%     ?ERL_BRIDGE_LIBRARY(shop, "shop").
%%
%% The arguments are the application whose priv/ holds what cargo built, and the crate's name.
%% The functions here are for erl_bridge alone. They must be in the user's module, because a NIF
%% library belongs to the module that loads it.

-export([erl_bridge_library/0, erl_bridge_load/1]).
-export([erl_bridge_start/1, erl_bridge_open/1, erl_bridge_exchange/1, erl_bridge_decode/1, erl_bridge_decode_cpu/1]).
-export([erl_bridge_apply/4, erl_bridge_apply_cpu/4, erl_bridge_apply_io/4, erl_bridge_resource/1]).

-define(ERL_BRIDGE_LIBRARY(App, Crate), erl_bridge_library() -> #{app => App, crate => Crate}).

-spec erl_bridge_library() -> #{app := atom(), crate := string()}.

-spec erl_bridge_load(file:filename()) -> ok | {error, {atom(), string()}}.
erl_bridge_load(Path) -> erlang:load_nif(Path, 0).

-spec erl_bridge_start(binary()) -> ok | {ok, pos_integer()} | retired | busy | {error, binary()}.
erl_bridge_start(_News) -> erlang:nif_error(not_loaded).

-spec erl_bridge_open(iodata() | old | new) -> boolean() | retired.
erl_bridge_open(_Frame) -> erlang:nif_error(not_loaded).

-spec erl_bridge_exchange([term()] | {[term()]} | {pos_integer(), pid(), term()} | {pos_integer(), pid(), term(), borrowed}) ->
    [term()] | {[term()] | again, term()} | {term()} | encode.
erl_bridge_exchange(_Frames) -> erlang:nif_error(not_loaded).

-spec erl_bridge_decode(binary()) -> term().
erl_bridge_decode(_Bytes) -> erlang:nif_error(not_loaded).

-spec erl_bridge_decode_cpu(binary()) -> term().
erl_bridge_decode_cpu(_Bytes) -> erlang:nif_error(not_loaded).

-spec erl_bridge_apply(atom() | integer() | reference(), non_neg_integer(), atom(), [term()] | {iodata()}) -> term().
erl_bridge_apply(_Target, _Index, _Name, _Arguments) -> erlang:nif_error(not_loaded).

-spec erl_bridge_apply_cpu(atom() | integer() | reference(), non_neg_integer(), atom(), [term()] | {iodata()}) -> term().
erl_bridge_apply_cpu(_Target, _Index, _Name, _Arguments) -> erlang:nif_error(not_loaded).

-spec erl_bridge_apply_io(atom() | integer() | reference(), non_neg_integer(), atom(), [term()] | {iodata()}) -> term().
erl_bridge_apply_io(_Target, _Index, _Name, _Arguments) -> erlang:nif_error(not_loaded).

-spec erl_bridge_resource(term()) -> term().
erl_bridge_resource(_Handle) -> erlang:nif_error(not_loaded).
