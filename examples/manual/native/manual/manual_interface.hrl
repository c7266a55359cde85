%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {handle, cart, #{
      doc => <<""/utf8>>,
      functions => [
        {add, #{
          arguments => [{item, string}],
          doc => <<""/utf8>>,
          marks => [],
          result => {literal, ok}}},
        {check_out, #{
          arguments => [],
          doc => <<""/utf8>>,
          marks => [],
          result => {list, string}}}
      ]}},
    {server, shelf, #{
      doc => <<""/utf8>>,
      functions => [
        {cart, #{
          arguments => [],
          doc => <<"Returns an empty cart, which ends with its caller."/utf8>>,
          marks => [],
          result => {handle, cart}}},
        {filter, #{
          arguments => [{wanted, {'fun', 1, boolean}}],
          doc => <<"Returns the items for which `wanted` returns true."/utf8>>,
          marks => [async],
          result => {union, [{tuple, [{literal, ok}, {list, string}]}, {tuple, [{literal, error}, any]}]}}},
        {least_factor, #{
          arguments => [{n, non_neg_integer}],
          doc => <<"Returns the least factor of `n`. It gives up when its caller has."/utf8>>,
          marks => [concurrent, cancellable],
          result => {option, non_neg_integer}}},
        {list, #{
          arguments => [],
          doc => <<"Returns a stream of the items."/utf8>>,
          marks => [async],
          result => pid}}
      ]}},
    {functions, text, #{
      doc => <<""/utf8>>,
      functions => [
        {width, #{
          arguments => [{text, string}],
          doc => <<""/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {sort, #{
          arguments => [{words, {list, string}}],
          doc => <<""/utf8>>,
          marks => [dirty_cpu],
          result => {list, string}}}
      ]}},
    {functions, orders, #{
      doc => <<""/utf8>>,
      functions => [
        {price, #{
          arguments => [{priced, {named, priced}}],
          doc => <<""/utf8>>,
          marks => [],
          result => non_neg_integer}},
        {receipt, #{
          arguments => [{payment, any}],
          doc => <<""/utf8>>,
          marks => [],
          result => string}}
      ]}}
  ],
  types => [
    {item, {struct, 'Elixir.Manual.Item', [{name, required, string}, {price, required, non_neg_integer}]}},
    {order, {union, [{literal, nothing}, {tuple, [{literal, several}, non_neg_integer, {named, item}]}, {tuple, [{literal, basket}, {fields, [{items, required, {list, {named, item}}}]}]}]}},
    {priced, {union, [{named, item}, {named, order}]}}
  ]
}).
