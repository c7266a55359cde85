defmodule Shop.Native do
  use ErlBridge.Library, otp_app: :shop, crate: "shop"
end

defmodule Shop.Counter do
  use ErlBridge.Server, library: Shop.Native, server: :counter
end
