//! Writes the struct through which Rust calls a server's methods.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote};
use syn::Type;

use crate::block::Block;
use crate::method::Method;
use crate::types;

pub(crate) fn block(block: &Block) -> TokenStream {
    let client = format_ident!("{}Client", block.name, span = Span::call_site());
    let doc = format!("Calls the methods of a `{}` server, wherever it runs.", block.name);
    let methods = block.methods.iter().map(|method| function(block, method));
    quote! {
        #[doc = #doc]
        #[derive(Debug, Clone)]
        #[allow(dead_code, unreachable_pub)]
        pub struct #client(::erl_bridge::methods::expansion::Client);

        #[allow(dead_code, deprecated, missing_docs, private_bounds, private_interfaces, unreachable_pub)]
        #[allow(clippy::all, clippy::pedantic)]
        impl #client {
            /// Calls `server` in the name of `caller`, and waits five seconds for each reply.
            pub fn new(
                caller: &::erl_bridge::Process,
                server: impl ::core::convert::Into<::erl_bridge::process::Address>,
            ) -> Self {
                Self(::erl_bridge::methods::expansion::Client::new(caller, server.into()))
            }

            /// The same client with another timeout. `None` is `infinity`.
            #[must_use]
            pub fn with_timeout(
                &self,
                timeout: impl ::core::convert::Into<::core::option::Option<::core::time::Duration>>,
            ) -> Self {
                Self(self.0.with_timeout(timeout.into()))
            }

            #(#methods)*
        }
    }
}

/// The bounds are checked where a function is called, so a server whose types go only one way
/// still compiles.
fn function(block: &Block, method: &Method) -> TokenStream {
    let bridge = quote!(::erl_bridge::methods::expansion);
    let name = &method.name;
    // With the user's span, each lint of the method's name would be reported twice.
    let mut ident = method.ident.clone();
    ident.set_span(Span::call_site());
    let conditions = method.conditions();
    let doc = format!("Runs `{}::{name}` in the server.", block.name);
    let names: Vec<&Ident> = method.arguments().map(|argument| &argument.name).collect();
    let sent: Vec<Type> =
        method.arguments().map(|argument| sent(block, &argument.declared)).collect();
    let owned =
        method.arguments().map(|argument| types::received(&argument.owned, &block.self_type));
    let bounds = quote!(#(for<'any> #owned: #bridge::serde::Serialize,)*);
    let values = method.arguments().map(|argument| {
        let name = &argument.name;
        match &argument.declared {
            Type::Reference(_) if types::is_named(&argument.owned, "Binary") => {
                quote!(::erl_bridge::term::Binary::from(#name.to_vec()))
            }
            _ => quote!(#name),
        }
    });
    let request = if names.is_empty() {
        quote!(::erl_bridge::Atom::from(#name))
    } else {
        quote!((::erl_bridge::Atom::from(#name), #(#values),*))
    };
    if method.has("cast") {
        return quote! {
            #[doc = #doc]
            #(#conditions)*
            pub fn #ident(&self, #(#names: #sent),*) -> ::core::result::Result<(), ::erl_bridge::term::EncodeError>
            where #bounds
            {
                self.0.cast(#request)
            }
        };
    }
    let output = types::received(&method.output, &block.self_type);
    let value = quote!(<#output as #bridge::Returns<Inferred>>::Value);
    quote! {
        #[doc = #doc]
        #(#conditions)*
        pub async fn #ident<Inferred>(&self, #(#names: #sent),*) -> ::core::result::Result<#value, ::erl_bridge::process::CallError>
        where
            #bounds
            #output: #bridge::Returns<Inferred, Value: #bridge::serde::de::DeserializeOwned>,
        {
            let request = ::erl_bridge::Term::encode(#request);
            self.0.call(request).await
        }
    }
}

fn sent(block: &Block, declared: &Type) -> Type {
    match declared {
        Type::Reference(reference) => {
            let target = types::received(&reference.elem, &block.self_type);
            syn::parse_quote!(&#target)
        }
        other => types::received(other, &block.self_type),
    }
}
