//! Puts the traces of a type's places together, as the terms that it is written as.

use std::any::TypeId;

use serde::{Deserialize, Deserializer};

use super::Interface;
use super::trace::{Found, Named, Step, Trace, offer, trace};
use crate::term::put::{Put, build};
use crate::term::{Atom, Term};

/// Only a `transparent` type can recur with no name. It is cut off after so many levels.
const MOST_LEVELS: usize = 10;

impl Interface {
    /// The description of `T`.
    pub fn shape<T: Deserialize<'static>>(&mut self) -> Term {
        Walk { interface: self, trace: trace::<T>, path: Vec::new(), levels: 0 }.shape()
    }

    /// Lets a type that a macro declares describe itself. Its `Deserialize` calls this first.
    pub fn offer<'de, D: Deserializer<'de>>(describe: fn(&mut Self) -> Term) {
        offer::<D>(describe);
    }

    /// The description of an enum of `one_of!`.
    pub fn one_of<T: 'static>(
        &mut self,
        name: &'static str,
        variants: fn(&mut Self) -> Vec<Term>,
    ) -> Term {
        let named = Named { name, id: TypeId::of::<T>() };
        let mut walk = Walk { interface: self, trace: |_| None, path: Vec::new(), levels: 0 };
        walk.named(named, |walk| build(("union", variants(walk.interface))))
    }

    /// The description of a `Result`, in which `()` leaves the bare tag.
    pub(crate) fn result(value: Term, error: Term) -> Term {
        let tagged = |tag: &'static str, shape: Term| {
            if shape == literal("ok") {
                literal(tag)
            } else {
                build(("tuple", [literal(tag), shape]))
            }
        };
        build(("union", [tagged("ok", value), tagged("error", error)]))
    }

    /// `Elixir.Shop.LineItem` is `line_item`, and a second type of that name is `line_item_2`.
    fn new_name(&self, rust_name: &str) -> Atom {
        let last = rust_name.rsplit('.').next().unwrap_or_default();
        let mut base = String::new();
        let mut follows_lower = false;
        for letter in last.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '_').take(100) {
            if letter.is_ascii_uppercase() && follows_lower {
                base.push('_');
            }
            follows_lower = letter.is_ascii_lowercase() || letter.is_ascii_digit();
            base.push(letter.to_ascii_lowercase());
        }
        if !base.starts_with(|first: char| first.is_ascii_lowercase()) {
            base.insert_str(0, "type");
        }
        let mut name = base.clone();
        for number in 2.. {
            if !self.type_names.values().any(|taken| taken.as_str() == name) {
                break;
            }
            name = format!("{base}_{number}");
        }
        name.parse().unwrap_or_else(|_| "type".into())
    }
}

fn literal(atom: impl Put) -> Term {
    build(("literal", atom))
}

struct Walk<'a> {
    interface: &'a mut Interface,
    trace: Trace,
    path: Vec<Step>,
    /// Since the last type with a name.
    levels: usize,
}

impl Walk<'_> {
    fn shape(&mut self) -> Term {
        match (self.trace)(&self.path).filter(|_| self.levels <= MOST_LEVELS) {
            Some(Found::Leaf(shape)) => shape,
            Some(Found::Offered(describe)) => describe(self.interface),
            Some(Found::Option) => build(("option", self.part(0))),
            Some(Found::List) => build(("list", self.part(0))),
            Some(Found::Map) => build(("map", self.part(0), self.part(1))),
            // An empty array is written as an empty list.
            Some(Found::Tuple(None, 0)) => build(("list", "any")),
            Some(Found::Tuple(None, length)) => build(("tuple", self.parts(length))),
            Some(Found::Tuple(Some(named), length)) => {
                self.named(named, |walk| build(("tuple", walk.parts(length))))
            }
            Some(Found::Newtype(named)) => self.named(named, |walk| walk.part(0)),
            Some(Found::Struct(named, fields)) => self.named(named, |walk| {
                if named.name.starts_with("Elixir.") {
                    build(("struct", named.name, walk.fields(fields)))
                } else {
                    build(("fields", walk.fields(fields)))
                }
            }),
            Some(Found::Enum(Named { name: "Result", .. }, ["Ok", "Err"])) => {
                let [value, error] =
                    [0, 1].map(|index| self.at(Step::Into(index), |walk| walk.part(0)));
                Interface::result(value, error)
            }
            Some(Found::Enum(named, variants)) => self.named(named, |walk| walk.variants(variants)),
            _ => "any".into(),
        }
    }

    fn at<T>(&mut self, step: Step, look: impl FnOnce(&mut Self) -> T) -> T {
        self.path.push(step);
        self.levels += 1;
        let seen = look(self);
        self.levels -= 1;
        self.path.pop();
        seen
    }

    fn part(&mut self, index: usize) -> Term {
        self.at(Step::Into(index), Self::shape)
    }

    fn parts(&mut self, count: usize) -> Vec<Term> {
        (0..count).map(|index| self.part(index)).collect()
    }

    fn named(&mut self, named: Named, define: impl FnOnce(&mut Self) -> Term) -> Term {
        if let Some(name) = self.interface.type_names.get(&named.id) {
            return build(("named", name));
        }
        let name = self.interface.new_name(named.name);
        self.interface.type_names.insert(named.id, name.clone());
        let outer = std::mem::take(&mut self.levels);
        let shape = define(self);
        self.levels = outer;
        self.interface.types.push((name.clone(), shape));
        build(("named", name))
    }

    fn fields(&mut self, fields: &'static [&'static str]) -> Vec<Term> {
        let field = |(index, name): (usize, &&'static str)| {
            let found = self.at(Step::Without(index), |walk| (walk.trace)(&walk.path));
            let need = if matches!(found, Some(Found::Required)) { "required" } else { "optional" };
            build((*name, need, self.part(index)))
        };
        fields.iter().enumerate().map(field).collect()
    }

    fn variants(&mut self, variants: &'static [&'static str]) -> Term {
        let variant = |(index, name): (usize, &&'static str)| {
            self.at(Step::Into(index), |walk| {
                let contents = match (walk.trace)(&walk.path) {
                    Some(Found::UnitVariant) => return literal(*name),
                    Some(Found::NewtypeVariant) => walk.parts(1),
                    Some(Found::TupleVariant(length)) => walk.parts(length),
                    Some(Found::StructVariant(fields)) => {
                        vec![build(("fields", walk.fields(fields)))]
                    }
                    _ => return "any".into(),
                };
                build(("tuple", [vec![literal(*name)], contents].concat()))
            })
        };
        build(("union", variants.iter().enumerate().map(variant).collect::<Vec<_>>()))
    }
}
