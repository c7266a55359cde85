defmodule Toolbox.Tally do
  @moduledoc "A TCP server in Rust, with a supervised child for each connection. It takes the port."
  use ErlBridge.Server, library: :toolbox_native, server: :tally, type: :supervisor, arg: 0
end

defmodule Toolbox.Tally.Listener do
  use ErlBridge.Server, library: :toolbox_native, server: :listener
end
