//! Reads one function of an `impl` block, and checks that its parts go together.

use proc_macro2::Span;
use quote::{ToTokens, format_ident};
use syn::ext::IdentExt;
use syn::spanned::Spanned;
use syn::{
    Attribute, Error, FnArg, GenericParam, Ident, ImplItemFn, Pat, Result, ReturnType, Type,
};

use crate::block::Kind;
use crate::types;

pub(crate) const MARKS: [&str; 6] =
    ["cast", "concurrent", "cancellable", "callbacks", "dirty_cpu", "dirty_io"];

/// serde writes tuples of up to 16 elements, and the first of a request is the method's name.
const MOST_ARGUMENTS: usize = 15;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Receiver {
    None,
    Ref,
    Mut,
    Owned,
}

pub(crate) enum Parameter {
    Argument(Box<Argument>),
    Context { mutable: bool, span: Span },
    Cancel { borrowed: bool, span: Span },
}

/// A parameter whose value comes from the caller.
pub(crate) struct Argument {
    pub(crate) name: Ident,
    pub(crate) declared: Type,
    /// What is decoded. If it is not the declared type, the method borrows it.
    pub(crate) owned: Type,
}

pub(crate) struct Method {
    pub(crate) ident: Ident,
    pub(crate) name: String,
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) is_async: bool,
    pub(crate) receiver: Receiver,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) output: Type,
}

impl Method {
    pub(crate) fn exported(kind: Kind, function: &ImplItemFn) -> Result<Self> {
        let method = Self::read(function)?;
        method.check_receiver(kind, function)?;
        method.check_marks(kind)?;
        method.check_parameters(kind)?;
        let taken: &[&str] = match kind {
            Kind::Server => &["module_info", "child_spec", "start_link", "new", "with_timeout"],
            Kind::Handle | Kind::Functions => &["module_info"],
        };
        if taken.contains(&method.name.as_str()) {
            let text = "the generated code has a function of this name: choose another";
            return refuse(&method.ident, text);
        }
        Ok(method)
    }

    pub(crate) fn callback(function: &ImplItemFn) -> Result<Self> {
        let method = Self::read(function)?;
        let takes_one = method.arguments().count() == 1;
        let borrows = matches!(method.receiver, Receiver::Ref | Receiver::Mut);
        let (fits, form) = match method.name.as_str() {
            "init" => (method.receiver == Receiver::None, "fn init(argument: Type) -> Self"),
            "handle_info" => (borrows && takes_one, "fn handle_info(&mut self, message: Type)"),
            "handle_continue" => {
                (borrows && takes_one, "fn handle_continue(&mut self, step: Type)")
            }
            "terminate" => (borrows && takes_one, "fn terminate(&mut self, reason: &Term)"),
            "take_over" => (borrows && method.arguments().count() == 0, "fn take_over(&mut self)"),
            "code_change" => {
                let is_plain = method.receiver == Receiver::None && !method.is_async;
                let takes_three = method.parameters.len() == 3 && method.arguments().count() == 3;
                let form = "fn code_change(state: Term, from: u32, to: u32) -> Result<Term>";
                (is_plain && takes_three, form)
            }
            _ => {
                let is_plain = method.parameters.is_empty() && !method.is_async;
                let is_private = !matches!(function.vis, syn::Visibility::Public(_));
                if !is_private {
                    let text = "`state` is the callback for `sys:get_state`, and is not exported: remove `pub`, or choose another name";
                    return refuse(&method.ident, text);
                }
                (is_plain && method.receiver == Receiver::Ref, "fn state(&self) -> impl Serialize")
            }
        };
        if !fits {
            return refuse(&method.ident, &format!("this callback has the form `{form}`"));
        }
        method.check_parameters(Kind::Server)?;
        Ok(method)
    }

    fn read(function: &ImplItemFn) -> Result<Self> {
        let signature = &function.sig;
        let mut generics = signature.generics.params.iter();
        if let Some(generic) = generics.find(|it| !matches!(it, GenericParam::Lifetime(_))) {
            return refuse(generic, "the BEAM cannot choose a type: name one, or take a `Term`");
        }
        if let Some(word) = &signature.unsafety {
            return refuse(
                word,
                "a caller on the BEAM can promise nothing: make this function safe",
            );
        }
        let mut receiver = Receiver::None;
        let mut parameters = Vec::new();
        for input in &signature.inputs {
            match input {
                FnArg::Receiver(this) if this.colon_token.is_some() => {
                    return refuse(this, "write `&self` or `&mut self` here");
                }
                FnArg::Receiver(this) => {
                    receiver = match (&this.reference, &this.mutability) {
                        (None, _) => Receiver::Owned,
                        (Some(_), None) => Receiver::Ref,
                        (Some(_), Some(_)) => Receiver::Mut,
                    };
                }
                FnArg::Typed(typed) => parameters.push(parameter(typed, parameters.len())?),
            }
        }
        Ok(Self {
            ident: signature.ident.clone(),
            name: signature.ident.unraw().to_string(),
            attributes: function.attrs.clone(),
            is_async: signature.asyncness.is_some(),
            receiver,
            parameters,
            output: match &signature.output {
                ReturnType::Default => syn::parse_quote_spanned!(signature.ident.span()=> ()),
                ReturnType::Type(_, output) => (**output).clone(),
            },
        })
    }

    fn check_receiver(&self, kind: Kind, function: &ImplItemFn) -> Result<()> {
        let text = match (kind, self.receiver) {
            (Kind::Functions, Receiver::None) if self.is_async => {
                let text = "a plain function runs in its caller, and cannot be async: export it with `Library::task`";
                return refuse(function.sig.asyncness, text);
            }
            (Kind::Functions, Receiver::None) => return Ok(()),
            (Kind::Functions, _) => {
                "a plain function has no state: remove `self`, or make this a server"
            }
            (Kind::Server, Receiver::Owned) => {
                "a server keeps its state: take `&mut self`, and end it with `cx.stop`"
            }
            (_, Receiver::Mut | Receiver::Owned) if self.has("concurrent") => {
                "calls that overlap share the state: take `&self`, or remove `#[concurrent]`"
            }
            _ => return Ok(()),
        };
        refuse(function.sig.receiver(), text)
    }

    fn check_marks(&self, kind: Kind) -> Result<()> {
        for (name, mark) in MARKS.iter().filter_map(|name| Some((*name, self.mark(name)?))) {
            let is_dirty = name.starts_with("dirty");
            let text = match kind {
                _ if mark.meta.require_path_only().is_err() => "this attribute takes no arguments",
                Kind::Server if is_dirty => {
                    "a server does not run in its caller: for blocking work, write `#[erl_bridge::server(thread)]`"
                }
                Kind::Functions if !is_dirty => {
                    "a plain function takes only `#[dirty_cpu]` or `#[dirty_io]`: for this, make it a server's method"
                }
                _ if name == "dirty_io" && self.has("dirty_cpu") => {
                    "keep one of `#[dirty_cpu]` and `#[dirty_io]`"
                }
                _ if matches!(name, "cancellable" | "callbacks") && self.has("cast") => {
                    "no caller waits for a cast: remove this, or remove `#[cast]`"
                }
                _ => continue,
            };
            return refuse(mark, text);
        }
        Ok(())
    }

    fn check_parameters(&self, kind: Kind) -> Result<()> {
        if let Some(extra) = self.arguments().nth(MOST_ARGUMENTS) {
            let text = format!("at most {MOST_ARGUMENTS} arguments fit: gather some in a struct");
            return refuse(&extra.name, &text);
        }
        let mut has_context = false;
        for parameter in &self.parameters {
            let (span, text) = match *parameter {
                Parameter::Context { span, .. } | Parameter::Cancel { span, .. }
                    if kind == Kind::Functions =>
                {
                    (span, "a plain function has no process: remove this parameter")
                }
                Parameter::Context { span, .. } if has_context => (span, "take the context once"),
                Parameter::Context { mutable: true, span }
                    if kind == Kind::Handle || self.has("concurrent") =>
                {
                    (
                        span,
                        "a handle's method and a concurrent one take `&Context<Self>`: remove `mut`",
                    )
                }
                Parameter::Context { .. } => {
                    has_context = true;
                    continue;
                }
                Parameter::Cancel { span, .. } if !self.has("cancellable") => {
                    (span, "only a method that is marked `#[cancellable]` takes a `Cancel`")
                }
                Parameter::Cancel { .. } | Parameter::Argument(_) => continue,
            };
            return Err(Error::new(span, text));
        }
        Ok(())
    }

    pub(crate) fn has(&self, mark: &str) -> bool {
        self.mark(mark).is_some()
    }

    pub(crate) fn mark(&self, name: &str) -> Option<&Attribute> {
        self.attributes.iter().find(|attribute| attribute.path().is_ident(name))
    }

    pub(crate) fn arguments(&self) -> impl Iterator<Item = &Argument> {
        self.parameters.iter().filter_map(|parameter| match parameter {
            Parameter::Argument(argument) => Some(&**argument),
            _ => None,
        })
    }

    /// What is written for the method is compiled only if the method is.
    pub(crate) fn conditions(&self) -> Vec<&Attribute> {
        self.attributes.iter().filter(|attribute| attribute.path().is_ident("cfg")).collect()
    }
}

fn parameter(typed: &syn::PatType, index: usize) -> Result<Parameter> {
    let declared = types::ungrouped(&typed.ty);
    let span = declared.span();
    let (target, reference) = match declared {
        Type::Reference(reference) => (&*reference.elem, Some(reference)),
        other => (other, None),
    };
    let mutable = reference.is_some_and(|reference| reference.mutability.is_some());
    if types::is_generic_named(target, "Context") {
        return match reference {
            Some(_) => Ok(Parameter::Context { mutable, span }),
            None => refuse(declared, "borrow the context: `&mut Context<Self>`"),
        };
    }
    if types::is_named(target, "Cancel") {
        return Ok(Parameter::Cancel { borrowed: reference.is_some(), span });
    }
    if mutable {
        return refuse(
            declared,
            "a term cannot be changed in place: take a value, and return the new one",
        );
    }
    if let Some(inner) = types::first_unowned(target) {
        let text = "an argument is decoded into a type that owns its parts: name one, such as `String` for `&str`";
        return Err(Error::new(inner, text));
    }
    let name = match &*typed.pat {
        Pat::Ident(pattern) => pattern.ident.clone(),
        _ => format_ident!("arg{}", index + 1, span = typed.pat.span()),
    };
    let owned = if reference.is_some() { types::owner_of(target) } else { target.clone() };
    Ok(Parameter::Argument(Box::new(Argument { name, declared: declared.clone(), owned })))
}

fn refuse<T>(place: impl ToTokens, text: &str) -> Result<T> {
    Err(Error::new_spanned(place, text))
}
