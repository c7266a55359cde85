//! The Rust that the manual quotes.

mod orders;
mod shelf;
mod text;
#[cfg(test)]
mod tree;
mod vault;

use erl_bridge::Library;

pub fn library() -> Library {
    Library::new("manual")
        .worker_threads(2)
        .server::<shelf::Shelf>("shelf")
        .server::<vault::Vault>("vault")
        .functions::<text::Text>("text")
        .functions::<orders::Orders>("orders")
}

erl_bridge_nif::init!("Elixir.Manual.Native", library);
