//! WebAssembly for Elixir. A compiled module is a handle, and each instance is a server.

mod compiler;
mod error;
mod instance;
mod number;

use erl_bridge::Library;

pub fn library() -> Library {
    Library::new("wasm")
        .server::<compiler::Compiler>("compiler")
        .server::<instance::Instance>("instance")
}

erl_bridge_nif::init!("Elixir.Wasm.Native", library);
