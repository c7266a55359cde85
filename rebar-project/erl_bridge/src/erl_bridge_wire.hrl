%% The version of docs/wire.md that this side speaks.
-define(WIRE_VERSION, 1).
