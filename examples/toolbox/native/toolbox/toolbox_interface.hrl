%% The functions of a Rust crate. A compile writes this file; commit it, and do not edit it.
-compile({parse_transform, erl_bridge_transform}).
-erl_bridge_interface(#{
  version => 1,
  modules => [
    {server, listener, #{
      doc => <<"Accepts connections on loopback."/utf8>>,
      functions => [
        {port, #{
          arguments => [],
          doc => <<"Returns the port, which the system chooses if the argument is 0."/utf8>>,
          marks => [],
          result => {range, 0, 65535}}}
      ]}}
  ],
  types => []
}).
