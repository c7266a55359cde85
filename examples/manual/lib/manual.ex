defmodule Manual.Native do
  use ErlBridge.Library, otp_app: :manual, crate: "manual"
end

defmodule Manual.Shelf do
  use ErlBridge.Server, library: Manual.Native, server: :shelf, arg: []
end

defmodule Manual.Vault do
  use ErlBridge.Server, library: Manual.Native, server: :vault
end

defmodule Manual.Cart do
  use ErlBridge.Handle, library: Manual.Native, handle: :cart
end

defmodule Manual.Text do
  use ErlBridge.Functions, library: Manual.Native, functions: :text
end

defmodule Manual.Orders do
  use ErlBridge.Functions, library: Manual.Native, functions: :orders
end
