//! The attributes of [erl-bridge](https://docs.rs/erl-bridge), which re-exports and documents them.
//!
//! `block` and `method` read an `impl` block and refuse what cannot work. `expand`, `describe` and
//! `client` write the code, which leaves all behaviour to `erl_bridge::methods`.

mod block;
mod client;
mod describe;
mod expand;
mod method;
mod types;

use proc_macro::TokenStream;
use quote::quote;

use block::{Block, Kind};

#[allow(missing_docs, reason = "erl-bridge documents it, where the examples can run")]
#[proc_macro_attribute]
pub fn server(options: TokenStream, item: TokenStream) -> TokenStream {
    attribute(Kind::Server, options, item)
}

#[allow(missing_docs, reason = "erl-bridge documents it, where the examples can run")]
#[proc_macro_attribute]
pub fn handle(options: TokenStream, item: TokenStream) -> TokenStream {
    attribute(Kind::Handle, options, item)
}

#[allow(missing_docs, reason = "erl-bridge documents it, where the examples can run")]
#[proc_macro_attribute]
pub fn functions(options: TokenStream, item: TokenStream) -> TokenStream {
    attribute(Kind::Functions, options, item)
}

/// The user's item is kept after an error too, so that its uses do not fail as well.
fn attribute(kind: Kind, options: TokenStream, item: TokenStream) -> TokenStream {
    let (item, block) = match syn::parse::<syn::Item>(item) {
        Ok(syn::Item::Impl(mut item)) => {
            let block = Block::read(kind, options.into(), &item);
            block::remove_marks(&mut item);
            // `pub` is what exports a method, whoever can reach it in Rust.
            (quote!(#[allow(unreachable_pub)] #item), block)
        }
        Ok(other) => {
            let text = format!("put `{kind}` on the `impl` block that has the methods");
            (quote!(#other), Err(syn::Error::new(proc_macro2::Span::call_site(), text)))
        }
        Err(error) => return error.into_compile_error().into(),
    };
    let added = block.map_or_else(syn::Error::into_compile_error, |block| expand::block(&block));
    quote!(#item #added).into()
}
