//! Writes the traits of `erl_bridge::methods::expansion` for a block.
//!
//! Each use of a user's type has that type's span, so a missing trait is reported on the user's line.

use heck::ToSnakeCase;
use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::Type;
use syn::ext::IdentExt;
use syn::spanned::Spanned;

use crate::block::{Block, Kind};
use crate::method::{Method, Parameter, Receiver};
use crate::{client, describe, types};

pub(crate) fn block(block: &Block) -> TokenStream {
    let self_type = &block.self_type;
    let name = block.name.unraw().to_string().to_snake_case();
    let methods = block.methods.iter().map(|method| entry(block, method));
    let description = describe::block(block);
    let is_server = block.kind == Kind::Server;
    let bound = block.max_concurrency.as_ref().map(|bound| {
        quote_spanned! {bound.span()=>
            const MAX_CONCURRENCY: ::core::num::NonZeroU16 =
                ::core::num::NonZeroU16::new(#bound).expect("`max_concurrency` must be at least 1");
        }
    });
    let (role, client) = match block.kind {
        Kind::Server => (server(block), Some(client::block(block))),
        Kind::Handle => (handle(block), None),
        Kind::Functions => (quote!(impl __bridge::FunctionsType for #self_type {}), None),
    };
    quote! {
        #[allow(deprecated, clippy::all, clippy::pedantic)]
        const _: () = {
            use ::erl_bridge::methods::expansion as __bridge;

            impl __bridge::Methods for #self_type {
                const NAME: &'static str = #name;
                const IS_SERVER: bool = #is_server;
                const METHODS: &'static [__bridge::Method<Self>] = &[#(#methods),*];
                #bound
                #description
            }

            #role
        };
        #client
    }
}

fn handle(block: &Block) -> TokenStream {
    let self_type = &block.self_type;
    let store = if block.thread {
        quote!(__bridge::Stored::on_this_thread)
    } else {
        quote_spanned!(self_type.span()=> __bridge::Stored::anywhere::<#self_type>)
    };
    quote! {
        impl __bridge::HandleType for #self_type {
            const STORE: fn(::erl_bridge::Handle<Self>) -> __bridge::Stored = #store;
        }
    }
}

fn server(block: &Block) -> TokenStream {
    let self_type = &block.self_type;
    let server = if block.thread {
        quote!(__bridge::OnThread<#self_type>)
    } else {
        quote_spanned!(self_type.span()=> __bridge::OnWorkers<#self_type>)
    };
    let init = block.callback("init").map(|method| init(block, method));
    let callbacks = ["handle_info", "handle_continue", "terminate", "take_over"]
        .into_iter()
        .filter_map(|name| {
            let method = block.callback(name)?;
            let constant = format_ident!("{}", name.to_uppercase());
            let conditions = method.conditions();
            let body = callback(block, method);
            Some(quote! {
                #(#conditions)*
                const #constant: ::core::option::Option<__bridge::Callback<Self>> =
                    ::core::option::Option::Some(#body);
            })
        });
    let state = block.callback("state").map(|method| {
        let conditions = method.conditions();
        let encoded = quote_spanned!(method.output.span()=> ::erl_bridge::Term::encode(Self::state(self)));
        quote! {
            #(#conditions)*
            fn encode_state(&self) -> ::core::result::Result<::erl_bridge::Term, ::erl_bridge::term::EncodeError> {
                #encoded
            }
        }
    });
    let hand_over = block.hand_over.as_ref().map(|version| {
        let made = quote_spanned!(self_type.span()=> __bridge::hand_over::<#self_type>);
        quote!(const HAND_OVER: ::core::option::Option<__bridge::HandOver<Self>> = #made(#version);)
    });
    let code_change = block.callback("code_change").map(|method| {
        let conditions = method.conditions();
        let ident = &method.ident;
        let converted = quote_spanned!(ident.span()=> Self::#ident(state, from, to));
        let signature = quote_spanned! {ident.span()=>
            fn convert_state(state: ::erl_bridge::Term, from: u32, to: u32)
        };
        quote!(#(#conditions)* #signature -> ::erl_bridge::Result<::erl_bridge::Term> { #converted })
    });
    quote! {
        impl __bridge::ServerType for #self_type {
            #init
            #(#callbacks)*
            #state
            #hand_over
            #code_change
        }

        impl ::erl_bridge::server::AsServer for #self_type {
            type Server = #server;
            const DESCRIBE: ::core::option::Option<__bridge::Describe> =
                ::core::option::Option::Some(<Self as __bridge::Methods>::describe);
        }
    }
}

/// A variable that no name of the user's can hide.
fn local(name: &str) -> Ident {
    Ident::new(name, Span::mixed_site())
}

/// The compiler blames a result's type on this variable, so it is placed at that type.
fn result(method: &Method) -> Ident {
    Ident::new("__result", method.output.span())
}

fn variables(method: &Method) -> Vec<Ident> {
    (0..method.arguments().count()).map(|index| local(&format!("argument{index}"))).collect()
}

/// No argument is `()`, one is itself, and more are a tuple.
fn init(block: &Block, method: &Method) -> TokenStream {
    let [argument, state, call] = ["argument", "state", "call"].map(local);
    let result = result(method);
    let types = method.arguments().map(|argument| &argument.owned);
    let variables = variables(method);
    let run = run(method);
    let made = quote_spanned!(method.output.span()=> __bridge::Starts::<Self, _>::state(#result));
    let step = step(
        block,
        method,
        quote! {
            let (#(#variables),*) = #argument;
            #run
            *#state = ::core::option::Option::Some(#made?);
            ::core::result::Result::Ok(::core::option::Option::None)
        },
    );
    quote! {
        #[allow(unused_parens)]
        type Arg = (#(#types),*);

        #[allow(unused_parens, unused_variables)]
        fn start<'a>(
            #argument: Self::Arg,
            #state: &'a mut ::core::option::Option<Self>,
            #call: &'a mut __bridge::Call,
        ) -> __bridge::Step<'a> {
            #step
        }
    }
}

fn callback(block: &Block, method: &Method) -> TokenStream {
    let [this, call] = ["this", "call"].map(local);
    let result = result(method);
    let decode = method.arguments().zip(variables(method)).map(|(argument, variable)| {
        let owned = &argument.owned;
        quote_spanned!(owned.span()=> let #variable = #call.message::<#owned>()?;)
    });
    let run = run(method);
    let end = quote_spanned!(method.output.span()=> __bridge::Silent::end(#result));
    let step = step(block, method, quote!(#(#decode)* #run #end));
    quote!(|#this, #call| #step)
}

fn entry(block: &Block, method: &Method) -> TokenStream {
    let [this, call, to] = ["this", "call", "to"].map(local);
    let decode = method.arguments().zip(variables(method)).enumerate();
    let decode = decode.map(|(index, (argument, variable))| {
        let owned = &argument.owned;
        quote_spanned!(owned.span()=> let #variable = #call.argument::<#owned>(#index)?;)
    });
    let run = run(method);
    let reply = reply(method);
    let step = step(block, method, quote!(#(#decode)* let #to = #call.encoding(); #run #reply));
    let in_caller = in_caller(block, method);
    let body = match method.receiver {
        Receiver::None => quote!(Plain(|#call| #step)),
        Receiver::Ref => quote!(Ref(|#this, #call| #step)),
        Receiver::Mut => quote!(Mut(|#this, #call| #step)),
        Receiver::Owned => quote!(Owned(|#this, #call| #step)),
    };
    let share = match method.mark("concurrent") {
        Some(mark) => {
            quote_spanned!(mark.span()=> ::core::option::Option::Some(__bridge::share::<Self>))
        }
        None => quote!(::core::option::Option::None),
    };
    let Method { name, is_async, .. } = method;
    let conditions = method.conditions();
    let arity = method.arguments().count();
    let cancellable = method.has("cancellable");
    let mut parameters = method.parameters.iter();
    let steers = parameters.any(|it| matches!(it, Parameter::Context { mutable: true, .. }));
    let output = types::received(&method.output, &block.self_type);
    let answers_later = if method.has("cast") {
        quote!(false)
    } else {
        quote_spanned!(method.output.span()=> __bridge::answers_later::<#output, _>())
    };
    quote! {
        #(#conditions)*
        __bridge::Method {
            name: #name,
            arity: #arity,
            is_async: #is_async,
            cancellable: #cancellable,
            needs_server: #steers || #answers_later,
            share: #share,
            body: __bridge::Body::#body,
            in_caller: #in_caller,
        }
    }
}

/// Makes `result` into what `to` asks for.
fn reply(method: &Method) -> TokenStream {
    let to = local("to");
    let result = result(method);
    if method.has("cast") {
        quote_spanned!(method.output.span()=> __bridge::Silent::acknowledge(#result, #to))
    } else {
        quote_spanned!(method.output.span()=> __bridge::Returns::reply(#result, #to))
    }
}

fn in_caller(block: &Block, method: &Method) -> TokenStream {
    let [this, arguments, to] = ["this", "arguments", "to"].map(local);
    let takes_only_arguments = method.arguments().count() == method.parameters.len();
    let needs_no_server = block.kind != Kind::Server && !block.thread && takes_only_arguments;
    let head = match (block.kind, method.receiver) {
        _ if !needs_no_server || method.is_async || method.has("concurrent") => None,
        (Kind::Functions, _) => Some((quote!(Function), quote!(#arguments))),
        (_, Receiver::Ref | Receiver::Mut) => Some((quote!(Method), quote!(#this, #arguments))),
        _ => None,
    };
    let Some((kind, parameters)) = head else { return quote!(::core::option::Option::None) };
    let decode = method.arguments().zip(variables(method)).map(|(argument, variable)| {
        let owned = &argument.owned;
        quote_spanned!(owned.span()=> let #variable = #arguments.next::<#owned>()?;)
    });
    let run = run(method);
    let reply = reply(method);
    quote! {
        ::core::option::Option::Some(__bridge::InCaller::#kind(|#parameters| {
            #(#decode)*
            let #to = #arguments.end()?;
            #run
            ::core::option::Option::Some(#reply)
        }))
    }
}

/// Calls the user's function with the decoded arguments, and binds `result`.
fn run(method: &Method) -> TokenStream {
    let [this, call, cx, cancel] = ["this", "call", "cx", "cancel"].map(local);
    let result = result(method);
    let mut variables = variables(method).into_iter();
    let mut take_cancel = None;
    let mut take_context = None;
    let mut passed = Vec::new();
    for parameter in &method.parameters {
        passed.push(match parameter {
            Parameter::Argument(argument) => {
                let variable = variables.next();
                match argument.declared {
                    Type::Reference(_) => quote!(&#variable),
                    _ => quote!(#variable),
                }
            }
            Parameter::Context { span, .. } => {
                take_context = Some(quote!(let mut #cx = #call.context::<Self>()?;));
                quote_spanned!(*span=> &mut *#cx)
            }
            Parameter::Cancel { borrowed, span } => {
                take_cancel = Some(quote!(let #cancel = #call.cancel();));
                if *borrowed {
                    quote_spanned!(*span=> &#cancel)
                } else {
                    quote_spanned!(*span=> #cancel.clone())
                }
            }
        });
    }
    // The value is taken last, so that a call which is refused leaves it in its handle.
    let receiver = match method.receiver {
        Receiver::None => None,
        Receiver::Ref | Receiver::Mut => Some(quote!(#this,)),
        Receiver::Owned => Some(quote!(__bridge::take(#this)?,)),
    };
    let ident = &method.ident;
    let wait = method.is_async.then(|| quote_spanned!(ident.span()=> .await));
    quote! {
        #take_cancel
        #take_context
        let #result = Self::#ident(#receiver #(#passed),*)#wait;
    }
}

fn step(block: &Block, method: &Method, code: TokenStream) -> TokenStream {
    let [call, dropped_on] = ["call", "dropped_on"].map(local);
    if !method.is_async {
        return quote!(__bridge::Step::now(#call, |#call| { #code }));
    }
    let is_told = method.parameters.iter().any(|it| matches!(it, Parameter::Cancel { .. }));
    let cancel = if method.has("cancellable") && !is_told {
        quote!(::core::option::Option::Some(#call.cancel()))
    } else {
        quote!(::core::option::Option::None)
    };
    let run = if block.stays_on_thread(method) { quote!(block_on) } else { quote!(later) };
    let step = quote_spanned!(method.ident.span()=> __bridge::Step::#run(#dropped_on, async move { #code }));
    quote!({
        let _ = &#call;
        let #dropped_on = #cancel;
        #step
    })
}
