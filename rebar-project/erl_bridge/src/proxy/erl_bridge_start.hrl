%% What a proxy is started with.
-record(start, {
    library :: module(),
    placement :: erl_bridge:placement(),
    host :: erl_bridge_transport:host(),
    subject :: erl_bridge_start:subject() | {parcel, reference()},
    starter :: {pid(), Tag :: term()},
    link :: boolean(),
    name :: erl_bridge:name() | undefined,
    host_timeout :: timeout()
}).
