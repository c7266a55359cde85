-module(wrong_calls).
-export([right/1, argument/1, field/1, handle/1, result/1, plain/0]).
-dialyzer(no_return).

right(Ledger) ->
    Txn = probe_ledger:begin_txn(Ledger, 1),
    {probe_txn:add(Txn, 1, infinity), probe_ledger:check(Ledger, #{id => 1, items => []}), probe_text:width("text")}.

argument(Ledger) -> probe_ledger:add(Ledger, <<"five">>). %~ breaks the contract

field(Ledger) -> probe_ledger:check(Ledger, #{id => one, items => []}). %~ breaks the contract

handle(Ledger) -> probe_txn:add(hd(probe_ledger:tokens(Ledger, 1, 1, 1)), 1). %~ breaks the contract

result(Ledger) -> {error, overdrawn} = probe_ledger:withdraw(Ledger, 1). %~ can never match

plain() -> probe_text:width(5). %~ breaks the contract
