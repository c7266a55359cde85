//! What can be told of a type from how it is written.

use proc_macro2::Span;
use syn::spanned::Spanned;
use syn::visit_mut::{self, VisitMut};
use syn::{Lifetime, PathSegment, Type, parse_quote_spanned};

/// A type that a `macro_rules!` has passed on is inside an invisible group.
pub(crate) fn ungrouped(written: &Type) -> &Type {
    match written {
        Type::Group(group) => ungrouped(&group.elem),
        Type::Paren(group) => ungrouped(&group.elem),
        other => other,
    }
}

fn last_segment(written: &Type) -> Option<&PathSegment> {
    match ungrouped(written) {
        Type::Path(path) => path.path.segments.last(),
        _ => None,
    }
}

pub(crate) fn is_named(written: &Type, name: &str) -> bool {
    last_segment(written).is_some_and(|last| last.ident == name && last.arguments.is_empty())
}

pub(crate) fn is_generic_named(written: &Type, name: &str) -> bool {
    last_segment(written).is_some_and(|last| last.ident == name && !last.arguments.is_empty())
}

/// The type to decode for a parameter of the type `&target`.
pub(crate) fn owner_of(target: &Type) -> Type {
    match ungrouped(target) {
        Type::Slice(slice) if is_named(&slice.elem, "u8") => {
            parse_quote_spanned!(target.span()=> ::erl_bridge::term::Binary)
        }
        other => sized(other),
    }
}

/// A type that is written as the same term as `target`.
fn sized(target: &Type) -> Type {
    let span = target.span();
    match ungrouped(target) {
        Type::Slice(syn::TypeSlice { elem, .. }) => {
            parse_quote_spanned!(span=> ::std::vec::Vec<#elem>)
        }
        _ if is_named(target, "str") => parse_quote_spanned!(span=> ::std::string::String),
        _ if is_named(target, "Path") => {
            parse_quote_spanned!(span=> <#target as ::std::borrow::ToOwned>::Owned)
        }
        other => other.clone(),
    }
}

/// Where the type has a reference or an `impl Trait`.
pub(crate) fn first_unowned(written: &Type) -> Option<Span> {
    struct Find(Option<Span>);

    impl VisitMut for Find {
        fn visit_type_mut(&mut self, part: &mut Type) {
            match part {
                Type::Reference(_) | Type::ImplTrait(_) => self.0 = self.0.or(Some(part.span())),
                // Rust only writes the arguments of a fun, so those can be borrowed.
                _ if is_generic_named(part, "Fun") => {}
                _ => visit_mut::visit_type_mut(self, part),
            }
        }
    }

    let mut find = Find(None);
    find.visit_type_mut(&mut written.clone());
    find.0
}

/// The type that a caller reads a result as, in words that hold outside the `impl` block.
pub(crate) fn received(written: &Type, self_type: &Type) -> Type {
    struct Rewrite<'a>(&'a Type);

    impl VisitMut for Rewrite<'_> {
        fn visit_type_mut(&mut self, part: &mut Type) {
            while let Type::Reference(reference) = part {
                *part = sized(&reference.elem);
            }
            match part {
                Type::ImplTrait(_) => {
                    *part = parse_quote_spanned!(part.span()=> ::erl_bridge::Term)
                }
                _ if is_named(part, "Self") => *part = self.0.clone(),
                _ => visit_mut::visit_type_mut(self, part),
            }
        }

        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            *lifetime = Lifetime::new("'static", lifetime.span());
        }
    }

    let mut received = written.clone();
    Rewrite(self_type).visit_type_mut(&mut received);
    received
}
