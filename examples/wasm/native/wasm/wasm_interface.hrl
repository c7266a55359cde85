%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {handle, module, #{
      doc => <<"Compiled code, which any number of instances share."/utf8>>,
      functions => [
        {exports, #{
          arguments => [],
          doc => <<"Returns the names of the exports."/utf8>>,
          marks => [],
          result => {list, string}}}
      ]}},
    {server, compiler, #{
      doc => <<"Compiles modules, for the instances that have the same placement."/utf8>>,
      functions => [
        {compile, #{
          arguments => [{source, binary}],
          doc => <<"Compiles a module from the binary or the text format. The caller owns it."/utf8>>,
          marks => [concurrent],
          result => {union, [{tuple, [{literal, ok}, {handle, module}]}, {tuple, [{literal, error}, {named, error}]}]}}}
      ]}},
    {server, instance, #{
      doc => <<"A running module. Its argument is `[module: module, imports: %{\"env.name\" => fun}]`."/utf8>>,
      functions => [
        {call, #{
          arguments => [{name, string}, {arguments, {list, {named, number}}}],
          doc => <<"Runs an exported function, and returns its results. The guest is stopped if the caller dies\nor times out. Its imports run in the caller."/utf8>>,
          marks => [cancellable, callbacks, async],
          result => {union, [{tuple, [{literal, ok}, {list, {named, number}}]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {read, #{
          arguments => [{offset, non_neg_integer}, {length, non_neg_integer}],
          doc => <<"Reads from the memory that the module exports as `memory`."/utf8>>,
          marks => [],
          result => {union, [{tuple, [{literal, ok}, binary]}, {tuple, [{literal, error}, {named, error}]}]}}},
        {write, #{
          arguments => [{offset, non_neg_integer}, {bytes, binary}],
          doc => <<"Writes to that memory."/utf8>>,
          marks => [],
          result => {union, [{literal, ok}, {tuple, [{literal, error}, {named, error}]}]}}}
      ]}}
  ],
  types => [
    {error, {union, [{tuple, [{literal, invalid}, string]}, {tuple, [{literal, link}, string]}, {tuple, [{literal, misuse}, string]}, {tuple, [{literal, import}, string]}, {tuple, [{literal, trap}, string]}]}},
    {number, {union, [integer, float]}}
  ]
}).
