//! The description of a crate's functions, from which the Elixir and Erlang ones are made.
//! `docs/wire.md` specifies it.
//!
//! A type is described by what its `Deserialize` asks for, so serde's attributes count and no
//! second derive is needed.
//!
//! This layer uses only `term`.

mod sample;
mod shape;
mod trace;

use std::any::TypeId;
use std::collections::HashMap;

pub(crate) use trace::offer;

use crate::term::put::{Map, Text, build};
use crate::term::{Atom, Term};

/// It changes only if a reader of the earlier one would misread the new.
const VERSION: u32 = 1;

/// Describes one `impl` block.
pub type Describe = fn(&mut Interface) -> Module;

/// The lines of a doc comment.
type Doc = &'static [&'static str];

/// What an `impl` block exports.
#[derive(Debug)]
#[allow(missing_docs, reason = "only the macros fill it in")]
pub struct Module {
    pub doc: Doc,
    pub functions: Vec<Function>,
}

/// A method or a plain function. Its types are terms of the description.
#[derive(Debug)]
#[allow(missing_docs, reason = "only the macros fill it in")]
pub struct Function {
    pub name: &'static str,
    pub doc: Doc,
    pub marks: &'static [&'static str],
    pub arguments: Vec<(&'static str, Term)>,
    pub result: Term,
}

/// A description that is being gathered.
#[derive(Debug, Default)]
pub struct Interface {
    modules: Vec<Term>,
    types: Vec<(Atom, Term)>,
    /// A type is entered before its parts are described, which ends a recursion.
    type_names: HashMap<TypeId, Atom>,
    handles: HashMap<&'static str, TypeId>,
    conflict: Option<String>,
}

impl Interface {
    pub(crate) fn add(&mut self, kind: &'static str, name: &Atom, describe: Describe) {
        let Module { doc, functions } = describe(self);
        let functions: Vec<_> = functions.iter().map(Function::to_term).collect();
        let facts = build(Map(&[("doc", &Text(&text(doc))), ("functions", &functions)]));
        self.modules.push(build((kind, name, facts)));
    }

    /// A handle's methods are described when a signature first names it.
    pub(crate) fn handle<T: 'static>(&mut self, name: &'static str, describe: Describe) -> Term {
        match self.handles.insert(name, TypeId::of::<T>()) {
            None => self.add("handle", &name.into(), describe),
            Some(known) if known == TypeId::of::<T>() => {}
            Some(_) => {
                self.conflict = Some(format!("two types of handle are called {name}: rename one"));
            }
        }
        build(("handle", name))
    }

    /// `{ok, Description}` or `{error, Text}`.
    pub(crate) fn finish(self) -> Term {
        if let Some(conflict) = self.conflict {
            return build(("error", Text(&conflict)));
        }
        let facts =
            Map(&[("version", &VERSION), ("modules", &self.modules), ("types", &self.types)]);
        build(("ok", facts))
    }
}

impl Function {
    fn to_term(&self) -> Term {
        let arguments = self.arguments.iter().map(|(name, shape)| (*name, shape));
        let facts = build(Map(&[
            ("doc", &Text(&text(self.doc))),
            ("marks", &self.marks.to_vec()),
            ("arguments", &arguments.collect::<Vec<_>>()),
            ("result", &self.result),
        ]));
        build((self.name, facts))
    }
}

/// Takes off the space that follows each `///`.
fn text(doc: Doc) -> String {
    let whole = doc.join("\n");
    let filled = whole.lines().filter(|line| !line.trim().is_empty());
    let indent = filled.map(|line| line.len() - line.trim_start_matches(' ').len()).min();
    let lines = whole.lines().map(|line| line.get(indent.unwrap_or(0)..).unwrap_or_default());
    lines.collect::<Vec<_>>().join("\n").trim().to_owned()
}

#[cfg(test)]
mod tests;
