%% The site of a generated function that may run in its caller. A record is read faster than a map.
-record(in_vm, {
    kind :: functions | handle,
    block :: atom(),
    %% These two are those of `erl_bridge_copies'. The NIF is the one before any reload.
    key :: atom(),
    nif :: function(),
    %% The function's place in its block, where the library looks first.
    index :: non_neg_integer(),
    name :: atom(),
    has_handles :: boolean(),
    facts :: erl_bridge_functions:facts()
}).
