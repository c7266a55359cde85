%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {server, counter, #{
      doc => <<""/utf8>>,
      functions => [
        {add, #{
          arguments => [{n, integer}],
          doc => <<"Adds to the count, and returns the new one."/utf8>>,
          marks => [],
          result => integer}},
        {get, #{
          arguments => [],
          doc => <<"Returns the count."/utf8>>,
          marks => [],
          result => integer}}
      ]}}
  ],
  types => []
}).
