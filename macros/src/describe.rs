//! Writes the function that describes a block to the generators of Elixir and Erlang.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{Attribute, Meta};

use crate::block::Block;
use crate::method::{MARKS, Method};
use crate::types;

pub(crate) fn block(block: &Block) -> TokenStream {
    let doc = doc(&block.attributes);
    let functions = block.methods.iter().map(|method| function(block, method));
    quote! {
        #[allow(unused_imports, unused_variables)]
        fn describe(interface: &mut __bridge::Interface) -> __bridge::Module {
            use __bridge::probe::{Opaque as _, Readable as _, Split as _, Whole as _};

            __bridge::Module { doc: #doc, functions: ::std::vec![#(#functions),*] }
        }
    }
}

fn function(block: &Block, method: &Method) -> TokenStream {
    let name = &method.name;
    let doc = doc(&method.attributes);
    let conditions = method.conditions();
    let marks = MARKS.iter().copied().filter(|mark| method.has(mark));
    let marks = marks.chain(method.is_async.then_some("async"));
    let arguments = method.arguments().map(|argument| {
        let name = argument.name.unraw().to_string();
        let owned = &argument.owned;
        quote!((#name, (&__bridge::probe::of::<#owned>()).describe(interface)))
    });
    let output = types::received(&method.output, &block.self_type);
    let value = if method.has("cast") {
        quote!(__bridge::probe::of::<()>())
    } else {
        quote_spanned!(method.output.span()=> __bridge::probe::returned::<#output, _>())
    };
    quote! {
        #(#conditions)*
        __bridge::Function {
            name: #name,
            doc: #doc,
            marks: &[#(#marks),*],
            arguments: ::std::vec![#(#arguments),*],
            result: {
                let (value, error) = (&#value).split();
                let value = (&value).describe(interface);
                __bridge::probe::join(value, error.map(|error| (&error).describe(interface)))
            },
        }
    }
}

/// The lines are expressions, since one can be an `include_str!`.
fn doc(attributes: &[Attribute]) -> TokenStream {
    let lines = attributes.iter().filter_map(|attribute| match &attribute.meta {
        Meta::NameValue(pair) if pair.path.is_ident("doc") => Some(&pair.value),
        _ => None,
    });
    quote!(&[#(#lines),*])
}
