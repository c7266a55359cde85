%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {handle, statement, #{
      doc => <<"SQL that has been compiled for one connection. Give it to `query` in place of the text."/utf8>>,
      functions => [
        {columns, #{
          arguments => [],
          doc => <<"Returns the names of the result's columns."/utf8>>,
          marks => [],
          result => {list, string}}}
      ]}},
    {handle, cursor, #{
      doc => <<"A query whose rows are read a few at a time. `Sqlite.Transaction.stream/3` reads one."/utf8>>,
      functions => [
        {fetch, #{
          arguments => [],
          doc => <<"Returns the next rows, at most 256. At the end there are none."/utf8>>,
          marks => [cancellable, callbacks],
          result => {union, [{tuple, [{literal, ok}, {list, {list, {option, {named, value}}}}]}, {tuple, [{literal, error}, {named, error}]}]}}}
      ]}},
    {handle, transaction, #{
      doc => <<"An open transaction. It is rolled back when it is closed, or when the process that began it ends."/utf8>>,
      functions => [
        {query, #{
          arguments => [{query, {named, query}}, {params, {list, {option, {named, value}}}}],
          doc => <<"Runs one statement in the transaction, as `Sqlite.Connection.query/3` does outside one."/utf8>>,
          marks => [cancellable, callbacks],
          result => {union, [{tuple, [{literal, ok}, {named, table}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {cursor, #{
          arguments => [{sql, string}, {params, {list, {option, {named, value}}}}],
          doc => <<"Starts a query, and reads none of its rows yet."/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, {handle, cursor}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {commit, #{
          arguments => [],
          doc => <<"Commits, or rolls back if that fails. Either way the handle is closed."/utf8>>,
          marks => [],
          result => {union, [{literal, ok}, {tuple, [{literal, error}, {named, error}]}]}}}
      ]}},
    {server, connection, #{
      doc => <<"A connection to one SQLite file, whose path is the server's argument."/utf8>>,
      functions => [
        {query, #{
          arguments => [{query, {named, query}}, {params, {list, {option, {named, value}}}}],
          doc => <<"Runs one statement, once no transaction is open. It is interrupted if its caller dies or\ntimes out."/utf8>>,
          marks => [cancellable, callbacks],
          result => {union, [{tuple, [{literal, ok}, {named, table}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {'begin', #{
          arguments => [],
          doc => <<"Begins a transaction, once no other is open. The caller owns it."/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, {handle, transaction}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {prepare, #{
          arguments => [{sql, string}],
          doc => <<"Compiles a statement. The caller owns it."/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, {handle, statement}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {create_function, #{
          arguments => [{name, string}, {'fun', {'fun', 1, {option, {named, value}}}}],
          doc => <<"Defines an SQL function on this connection. The fun takes the list of the arguments, and\nruns in the process whose query uses it."/utf8>>,
          marks => [],
          result => {union, [{literal, ok}, {tuple, [{literal, error}, {named, error}]}]}}}
      ]}}
  ],
  types => [
    {query, {union, [string, {handle, statement}]}},
    {tagged, {union, [{tuple, [{literal, blob}, binary]}]}},
    {value, {union, [integer, float, string, {named, tagged}]}},
    {table, {fields, [{columns, required, {list, string}}, {rows, required, {list, {list, {option, {named, value}}}}}]}},
    {reason, {union, [{literal, busy}, {literal, cannot_open}, {literal, constraint}, {literal, misuse}, {literal, no_transaction}, {literal, sql}, {literal, value}]}},
    {error, {struct, 'Elixir.Sqlite.Error', [{'__exception__', required, boolean}, {reason, required, {named, reason}}, {message, required, string}]}}
  ]
}).
