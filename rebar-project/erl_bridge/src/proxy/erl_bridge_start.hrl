%% What a proxy is started with.
-record(start, {
    library :: module(),
    placement :: atom() | {port | node, term()},
    host :: erl_bridge_transport:host(),
    subject :: {server | task, Name :: atom(), Arg :: term()} | {parcel, reference()},
    starter :: {pid(), Tag :: term()},
    link :: boolean(),
    name :: erl_bridge_names:name() | undefined,
    %% The options that few starts have: `host_timeout', `spawn_opt', `hibernate_after', `debug',
    %% `$module', and after a move `$alias'.
    options = [] :: [{atom(), term()}]
}).
