defmodule Abacus.Counter.Native do
  @moduledoc false
  use ErlBridge.Library,
    otp_app: :abacus,
    crate: "counter",
    precompiled: [base_url: "BASE_URL/v{version}"]
end
