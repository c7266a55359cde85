%% Remembers how much has been sold. Its supervisor is written in Rust.
-module(shop_ledger).
-behaviour(gen_server).

-export([start_link/0, init/1, handle_call/3, handle_cast/2]).

-type total() :: non_neg_integer().

-spec start_link() -> gen_server:start_ret().
start_link() -> gen_server:start_link({local, ?MODULE}, ?MODULE, [], []).

-spec init([]) -> {ok, total()}.
init([]) -> {ok, 0}.

-spec handle_call(total | {record, total()}, gen_server:from(), total()) -> {reply, term(), total()}.
handle_call(total, _From, Total) -> {reply, Total, Total};
handle_call({record, Count}, _From, Total) -> {reply, ok, Total + Count}.

-spec handle_cast(term(), total()) -> {noreply, total()}.
handle_cast(_, Total) -> {noreply, Total}.
