defmodule Tiny.Native do
  use ErlBridge.Library,
    otp_app: :tiny,
    crate: "tiny",
    prebuilt: [
      library: {"prebuilt/libtiny.so", "LIBRARY_SHA256"},
      program: {"prebuilt/tiny", "PROGRAM_SHA256"}
    ]
end
