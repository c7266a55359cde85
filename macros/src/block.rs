//! Reads an `impl` block: its options, its callbacks and the methods that it exports.

use std::fmt;

use proc_macro2::TokenStream;
use syn::parse::Parser;
use syn::{Attribute, Error, Expr, Ident, ImplItem, ItemImpl, Result, Type, Visibility};

use crate::method::{MARKS, Method, Receiver};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Server,
    Handle,
    Functions,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Server => "#[erl_bridge::server]",
            Self::Handle => "#[erl_bridge::handle]",
            Self::Functions => "#[erl_bridge::functions]",
        })
    }
}

const CALLBACKS: [&str; 5] = ["init", "handle_info", "handle_continue", "terminate", "state"];

/// These are callbacks only with the option `hand_over`.
const HAND_OVER_CALLBACKS: [&str; 2] = ["take_over", "code_change"];

pub(crate) struct Block {
    pub(crate) kind: Kind,
    pub(crate) self_type: Type,
    pub(crate) name: Ident,
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) thread: bool,
    pub(crate) max_concurrency: Option<Expr>,
    /// The version of the state.
    pub(crate) hand_over: Option<Expr>,
    pub(crate) methods: Vec<Method>,
    callbacks: Vec<Method>,
}

impl Block {
    pub(crate) fn read(kind: Kind, options: TokenStream, item: &ItemImpl) -> Result<Self> {
        let mut block = Self {
            kind,
            self_type: (*item.self_ty).clone(),
            name: name(kind, item)?,
            attributes: item.attrs.clone(),
            thread: false,
            max_concurrency: None,
            hand_over: None,
            methods: Vec::new(),
            callbacks: Vec::new(),
        };
        block.read_options(options)?;
        let errors = item.items.iter().filter_map(|item| match item {
            ImplItem::Fn(function) => block.read_function(function).err(),
            _ => None,
        });
        if let Some(all) = errors.reduce(combine) {
            return Err(all);
        }
        if kind == Kind::Server && block.callback("init").is_none() {
            let text = "a server needs `fn init(...) -> Self`, which makes its state";
            return Err(Error::new_spanned(&item.self_ty, text));
        }
        Ok(block)
    }

    pub(crate) fn callback(&self, name: &str) -> Option<&Method> {
        self.callbacks.iter().find(|callback| callback.name == name)
    }

    fn read_options(&mut self, options: TokenStream) -> Result<()> {
        let parser = syn::meta::parser(|option| {
            if self.kind == Kind::Functions {
                return Err(option.error(format!("`{}` takes no options", self.kind)));
            } else if option.path.is_ident("thread") {
                self.thread = true;
            } else if option.path.is_ident("max_concurrency") {
                self.max_concurrency = Some(option.value()?.parse()?);
            } else if self.kind == Kind::Server && option.path.is_ident("hand_over") {
                let has_version = option.input.peek(syn::Token![=]);
                let version =
                    if has_version { option.value()?.parse()? } else { syn::parse_quote!(1) };
                self.hand_over = Some(version);
            } else if self.kind == Kind::Server {
                let text = "the options are `thread` and `max_concurrency = N`, and `hand_over`";
                return Err(option.error(text));
            } else {
                return Err(option.error("the options are `thread` and `max_concurrency = N`"));
            }
            Ok(())
        });
        parser.parse2(options)
    }

    fn read_function(&mut self, function: &syn::ImplItemFn) -> Result<()> {
        let name = &function.sig.ident;
        let is_public = matches!(function.vis, Visibility::Public(_));
        let has_self = function.sig.receiver().is_some();
        let mark = function.attrs.iter().find(|attribute| is_mark(attribute));
        if self.kind == Kind::Server && (name == "handle_call" || name == "handle_cast") {
            let text = "each `pub fn` is a call here, or with `#[cast]` a cast: write one for each request";
            return Err(Error::new_spanned(name, text));
        }
        let is_among = |callbacks: &[&str]| callbacks.iter().any(|callback| name == callback);
        let hands_over = self.hand_over.is_some() && is_among(&HAND_OVER_CALLBACKS);
        if self.kind == Kind::Server && is_among(&CALLBACKS) || hands_over {
            if let Some(mark) = mark {
                let text = format!("`{name}` is a callback, which takes no such attribute");
                return Err(Error::new_spanned(mark, text));
            }
            self.callbacks.push(Method::callback(function)?);
        } else if is_public && (has_self || self.kind == Kind::Functions) {
            self.methods.push(Method::exported(self.kind, function)?);
        } else if let Some(mark) = mark {
            let text = if is_public {
                "only a method is exported: give this function `&self` or `&mut self`"
            } else {
                "only a `pub fn` is exported: add `pub`"
            };
            return Err(Error::new_spanned(mark, text));
        }
        Ok(())
    }

    /// Whether a method's future stays on the server's own thread, and so need not be `Send`.
    pub(crate) fn stays_on_thread(&self, method: &Method) -> bool {
        self.thread && !(method.has("concurrent") && method.receiver == Receiver::Ref)
    }
}

fn combine(mut all: Error, next: Error) -> Error {
    all.combine(next);
    all
}

fn name(kind: Kind, item: &ItemImpl) -> Result<Ident> {
    if let Some((_, path, _)) = &item.trait_ {
        let text = format!("put `{kind}` on a plain `impl` block, and not on that of a trait");
        return Err(Error::new_spanned(path, text));
    }
    if !item.generics.params.is_empty() {
        let text = "the BEAM needs one concrete type: remove these parameters, or wrap the type in a struct that has none";
        return Err(Error::new_spanned(&item.generics, text));
    }
    let last = match &*item.self_ty {
        Type::Path(path) => path.path.segments.last(),
        _ => None,
    };
    last.map(|last| last.ident.clone())
        .ok_or_else(|| Error::new_spanned(&item.self_ty, "name a struct or an enum here"))
}

fn is_mark(attribute: &Attribute) -> bool {
    MARKS.iter().any(|mark| attribute.path().is_ident(mark))
}

/// The compiler does not know these attributes.
pub(crate) fn remove_marks(item: &mut ItemImpl) {
    for item in &mut item.items {
        if let ImplItem::Fn(function) = item {
            function.attrs.retain(|attribute| !is_mark(attribute));
        }
    }
}
