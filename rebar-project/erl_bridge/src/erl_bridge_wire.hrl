%% The newest version of docs/wire.md that this side speaks. It speaks every earlier one too, since a
%% published library keeps the version that it was built with.
-define(WIRE_VERSION, 2).

%% The version that a proxy starts with, and the oldest that a host may have. It never changes: what a
%% later version adds goes only to a host that has announced that version.
-define(FIRST_VERSION, 1).

%% Whether this is the name of a supervisor that every library has.
-define(IS_BUILT_IN(Name), (Name =:= supervisor orelse Name =:= dynamic_supervisor orelse Name =:= task_supervisor)).

%% The `__struct__' of a handle.
-define(HANDLE, 'Elixir.ErlBridge.Handle').
