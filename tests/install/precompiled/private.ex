defmodule Tiny.Native do
  use ErlBridge.Library,
    otp_app: :tiny,
    crate: "tiny",
    precompiled: [
      base_url: "BASE_URL/v{version}",
      headers: [{"authorization", {:env, "TINY_AUTHORIZATION"}}]
    ]
end
