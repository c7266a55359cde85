defmodule Wasm.Native do
  @moduledoc false
  use ErlBridge.Library, otp_app: :wasm, crate: "wasm"
end

defmodule Wasm.Compiler do
  use ErlBridge.Server, library: Wasm.Native, server: :compiler
end

defmodule Wasm.Module do
  use ErlBridge.Handle, library: Wasm.Native, handle: :module
end

defmodule Wasm.Instance do
  use ErlBridge.Server, library: Wasm.Native, server: :instance
end
