%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {server, desk, #{
      doc => <<""/utf8>>,
      functions => [
        {idle, #{
          arguments => [{milliseconds, {option, non_neg_integer}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {start_timers, #{
          arguments => [{timers, {list, {tuple, [any, any, any]}}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {cancel_when_due, #{
          arguments => [{name, any}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {tuple, [boolean, boolean]}}},
        {listen, #{
          arguments => [],
          doc => <<"Accepts one connection, and returns the port."/utf8>>,
          marks => [async],
          result => {range, 0, 65535}}},
        {attach, #{
          arguments => [{limit, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {push, #{
          arguments => [{items, {list, integer}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {pop, #{
          arguments => [{least, non_neg_integer}],
          doc => <<"Waits until there are `least` items, and takes one."/utf8>>,
          marks => [cancellable],
          result => {option, integer}}},
        {forget, #{
          arguments => [{answers, boolean}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {sibling, #{
          arguments => [{id, atom}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {option, pid}}},
        {count, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [async],
          result => pid}},
        {upload, #{
          arguments => [{key, non_neg_integer}, {most, non_neg_integer}, {gate, {option, pid}}],
          doc => <<"Counts bytes, until it has `most`. It passes the gate first, if there is one."/utf8>>,
          marks => [async],
          result => pid}},
        {bytes_read, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => non_neg_integer}}
      ]}},
    {handle, txn, #{
      doc => <<"Changes that are not yet in the total."/utf8>>,
      functions => [
        {add, #{
          arguments => [{amount, integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}},
        {clear, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [cast],
          result => {literal, ok}}},
        {merge, #{
          arguments => [{other, {handle, txn}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, integer]}, {tuple, [{literal, error}, {named, handle_error}]}]}}},
        {stall, #{
          arguments => [{gate, pid}],
          doc => <<""/utf8>>,
          marks => [cancellable, async],
          result => {literal, ok}}},
        {read, #{
          arguments => [{gate, pid}],
          doc => <<""/utf8>>,
          marks => [concurrent, async],
          result => integer}},
        {reenter, #{
          arguments => [{'fun', {'fun', 0, any}}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {union, [{tuple, [{literal, ok}, any]}, {tuple, [{literal, error}, any]}]}}},
        {commit_as, #{
          arguments => [{note, string}],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}},
        {commit, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}}
      ]}},
    {handle, token, #{
      doc => <<""/utf8>>,
      functions => [
        {note, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => string}}
      ]}},
    {server, typed_ledger, #{
      doc => <<"Keeps a total."/utf8>>,
      functions => [
        {get, #{
          arguments => [],
          doc => <<"Returns the total, in €."/utf8>>,
          marks => [],
          result => integer}},
        {add, #{
          arguments => [{amount, integer}],
          doc => <<"Adds to the total.\n\n```elixir\nLedger.add(ledger, 5)\n```"/utf8>>,
          marks => [],
          result => integer}},
        {withdraw, #{
          arguments => [{amount, integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, integer]}, {tuple, [{literal, error}, {named, refused}]}]}}},
        {deposit, #{
          arguments => [{amounts, {list, {range, 0, 255}}}, {times, {range, 0, 255}}],
          doc => <<""/utf8>>,
          marks => [cast],
          result => {literal, ok}}},
        {check, #{
          arguments => [{order, {named, order}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {named, order}}},
        {measure, #{
          arguments => [{text, string}, {bytes, binary}, {numbers, {list, integer}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {tuple, [non_neg_integer, non_neg_integer, non_neg_integer, string]}}},
        {observe, #{
          arguments => [{observer, pid}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {fail, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {panic, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {stop, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}},
        {add_afterwards, #{
          arguments => [{amount, integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {wait, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}},
        {wake, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => boolean}},
        {hold, #{
          arguments => [{gate, pid}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {literal, ok}}},
        {dropped, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {list, string}}},
        {count_dropped, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {read, #{
          arguments => [{gate, pid}],
          doc => <<"Takes 100 ms once it has passed the gate."/utf8>>,
          marks => [concurrent, async],
          result => integer}},
        {read_blocking, #{
          arguments => [{gate, pid}],
          doc => <<""/utf8>>,
          marks => [concurrent],
          result => integer}},
        {write, #{
          arguments => [{total, integer}],
          doc => <<"Returns how many reads had ended."/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {panic_beside, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [concurrent, async],
          result => {literal, ok}}},
        {add_slowly, #{
          arguments => [{key, non_neg_integer}, {gate, pid}],
          doc => <<""/utf8>>,
          marks => [cancellable, async],
          result => integer}},
        {add_one, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [cancellable],
          result => integer}},
        {until_told, #{
          arguments => [{key, non_neg_integer}, {observer, pid}],
          doc => <<""/utf8>>,
          marks => [concurrent, cancellable, async],
          result => {literal, ok}}},
        {begin_txn, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {handle, txn}}},
        {tokens, #{
          arguments => [{key, non_neg_integer}, {first, non_neg_integer}, {count, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {list, {handle, token}}}},
        {pending, #{
          arguments => [{txn, {handle, txn}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, integer]}, {tuple, [{literal, error}, {named, handle_error}]}]}}},
        {same, #{
          arguments => [{token, {handle, token}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {handle, token}}},
        {map, #{
          arguments => [{items, {list, integer}}, {'fun', {'fun', 1, integer}}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {union, [{tuple, [{literal, ok}, {list, integer}]}, {tuple, [{literal, error}, any]}]}}},
        {reenter, #{
          arguments => [{'fun', {'fun', 0, any}}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {union, [{tuple, [{literal, ok}, {tuple, [any, any]}]}, {tuple, [{literal, error}, any]}]}}},
        {inspect, #{
          arguments => [{'fun', {'fun', 0, any}}],
          doc => <<""/utf8>>,
          marks => [concurrent, async],
          result => {union, [{tuple, [{literal, ok}, any]}, {tuple, [{literal, error}, any]}]}}},
        {transaction, #{
          arguments => [{key, non_neg_integer}, {'fun', {'fun', 1, {literal, ok}}}],
          doc => <<""/utf8>>,
          marks => [async],
          result => {union, [{tuple, [{literal, ok}, integer]}, {tuple, [{literal, error}, any]}]}}},
        {keep, #{
          arguments => [{funs, {map, string, {'fun', 0, any}}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {run_kept, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [callbacks, async],
          result => any}},
        {run_kept_elsewhere, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [async],
          result => any}},
        {block_a_worker, #{
          arguments => [{'fun', {'fun', 0, any}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, any]}, {tuple, [{literal, error}, any]}]}}}
      ]}},
    {handle, cursor, #{
      doc => <<""/utf8>>,
      functions => [
        {read, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {tuple, [integer, string]}}}
      ]}},
    {server, local, #{
      doc => <<""/utf8>>,
      functions => [
        {threads, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {tuple, [string, string]}}},
        {add, #{
          arguments => [{amount, integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}},
        {await_gate, #{
          arguments => [{gate, pid}],
          doc => <<"Holds an `Rc` across an `await`."/utf8>>,
          marks => [async],
          result => string}},
        {query, #{
          arguments => [{observer, pid}],
          doc => <<"Blocks until it is interrupted, as a query does."/utf8>>,
          marks => [cancellable],
          result => {literal, ok}}},
        {panic, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {cursor, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {handle, cursor}}},
        {reenter, #{
          arguments => [{'fun', {'fun', 0, any}}],
          doc => <<""/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, any]}, {tuple, [{literal, error}, any]}]}}}
      ]}},
    {handle, buffer, #{
      doc => <<""/utf8>>,
      functions => [
        {push, #{
          arguments => [{more, string}],
          doc => <<""/utf8>>,
          marks => [],
          result => string}}
      ]}},
    {functions, text, #{
      doc => <<""/utf8>>,
      functions => [
        {width, #{
          arguments => [{text, string}],
          doc => <<"Counts characters."/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {echo, #{
          arguments => [{term, any}],
          doc => <<""/utf8>>,
          marks => [],
          result => any}},
        {place, #{
          arguments => [],
          doc => <<"The OS process, whether a Rust process runs it, and the name that the OS has for its thread."/utf8>>,
          marks => [],
          result => {tuple, [non_neg_integer, boolean, string]}}},
        {place_cpu, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [dirty_cpu],
          result => {tuple, [non_neg_integer, boolean, string]}}},
        {place_io, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [dirty_io],
          result => {tuple, [non_neg_integer, boolean, string]}}},
        {fail, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {panic, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {abort, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {buffer, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {handle, buffer}}},
        {dropped, #{
          arguments => [{key, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {list, string}}}
      ]}},
    {handle, ticket, #{
      doc => <<""/utf8>>,
      functions => [
        {punch, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => boolean}}
      ]}},
    {server, mover, #{
      doc => <<""/utf8>>,
      functions => [
        {place, #{
          arguments => [],
          doc => <<"The OS process, whether this is a scheduler, and how often it has been taken over."/utf8>>,
          marks => [],
          result => {tuple, [non_neg_integer, boolean, non_neg_integer]}}},
        {copy, #{
          arguments => [],
          doc => <<"An address in this copy of the library."/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {note, #{
          arguments => [{entry, any}],
          doc => <<""/utf8>>,
          marks => [cast],
          result => {literal, ok}}},
        {log, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {list, any}}},
        {fault, #{
          arguments => [{fault, any}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {keep, #{
          arguments => [],
          doc => <<"Keeps its caller twice."/utf8>>,
          marks => [],
          result => any}},
        {leave_behind, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => any}},
        {release, #{
          arguments => [{reply, any}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {pass, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {open, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {relay, #{
          arguments => [],
          doc => <<"A subtask answers with what the observer answers to `question`."/utf8>>,
          marks => [],
          result => any}},
        {block, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [async],
          result => any}},
        {watch, #{
          arguments => [{pid, pid}],
          doc => <<""/utf8>>,
          marks => [],
          result => reference}},
        {unwatch, #{
          arguments => [{monitor, reference}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {time, #{
          arguments => [{ms, non_neg_integer}],
          doc => <<"Starts a timer of each kind, and one of each kind that is cancelled."/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {tick, #{
          arguments => [{ms, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {idle, #{
          arguments => [{ms, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {bound, #{
          arguments => [{limit, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {ticket, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {handle, ticket}}},
        {count, #{
          arguments => [{to, non_neg_integer}],
          doc => <<""/utf8>>,
          marks => [async],
          result => pid}}
      ]}},
    {server, threaded_mover, #{
      doc => <<""/utf8>>,
      functions => [
        {add, #{
          arguments => [{more, integer}],
          doc => <<""/utf8>>,
          marks => [],
          result => integer}}
      ]}}
  ],
  types => [
    {refused, {union, [{literal, negative}, {tuple, [{literal, short}, {fields, [{by, required, integer}]}]}]}},
    {item, {struct, 'Elixir.Probe.Item', [{name, required, string}, {price, required, non_neg_integer}]}},
    {order, {fields, [{id, required, non_neg_integer}, {items, required, {list, {named, item}}}, {note, optional, {option, string}}]}},
    {handle_error, {union, [{literal, closed}, {literal, in_use}]}}
  ]
}).
