# The crate names one library module, and the Erlang examples load it too.
defmodule :toolbox_native do
  @moduledoc false
  use ErlBridge.Library, otp_app: :toolbox, crate: "toolbox"
end
