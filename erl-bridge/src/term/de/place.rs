//! Finds the place of an error that arose in one of serde's buffers, which keep no path.

use serde::de::Unexpected;

use super::{Deserializer, access};
use crate::term::error::Culprit;
use crate::term::token::{Reader, Token};
use crate::term::walk::{Item, Items};
use crate::term::{DecodeError, MAX_DEPTH, Term, display};

/// How many places an error names when several hold such a value.
const LISTED: usize = 3;

/// What serde's buffers expect of an enum.
const ENUM: &str = "string or map";

/// The step of a path that leads to the value under `key`.
#[cold]
pub(super) fn step_to_value(key: Reader<'_>) -> String {
    let text = display::abridged(key, 40);
    match key.peek() {
        Ok(Token::Atom(_)) => format!(".{text}"),
        _ => format!("[{text}]"),
    }
}

impl Deserializer<'_> {
    /// Completes an error in the value that has just been read.
    #[cold]
    pub(super) fn place(&mut self, error: &mut DecodeError) {
        let Some(culprit) = error.take_culprit() else { return };
        let Some(buffered) = self.just_buffered() else { return };
        let mut search = Search { culprit: &culprit, path: String::new(), found: Vec::new() };
        search.below(&buffered, 0);
        if search.found.is_empty() && search.matches(&buffered) {
            search.found.push((String::new(), buffered));
        }
        let found = search.found;

        if let Culprit::Described { expected, found: kind } = &culprit {
            // Read literally `null` may be a variant, but it must not become text.
            if *kind == Unexpected::Unit.to_string() && expected != ENUM {
                self.guessed = false;
            }
            if let [(_, term)] = &*found {
                let expected = if expected == ENUM { "an atom" } else { expected };
                let shown = display::abridged(term.reader(), 100);
                error.set_problem(format!("expected {expected}, found {shown}"));
            }
        }
        match &*found {
            [] => {}
            [(path, _)] => error.prepend(path),
            several => {
                let paths: Vec<_> = several.iter().take(LISTED).map(|(path, _)| &**path).collect();
                let more = if several.len() > LISTED { " or further on" } else { "" };
                *error =
                    DecodeError::new(format_args!("{error} (in {}{more})", paths.join(" or ")));
            }
        }
    }
}

struct Search<'a> {
    culprit: &'a Culprit,
    path: String,
    found: Vec<(String, Term)>,
}

impl Search<'_> {
    fn below(&mut self, term: &Term, depth: usize) {
        // A buffer holds nothing deeper, but the fields beside a `flatten` may.
        if depth == MAX_DEPTH {
            return;
        }
        for (step, child) in children(term).unwrap_or_default() {
            if self.found.len() > LISTED {
                return;
            }
            let parent = self.path.len();
            self.path.push_str(&step);
            if self.matches(&child) {
                self.found.push((self.path.clone(), child.clone()));
            }
            crate::term::with_stack(depth, || self.below(&child, depth + 1));
            self.path.truncate(parent);
        }
    }

    fn matches(&self, term: &Term) -> bool {
        match self.culprit {
            Culprit::Term(culprit) => culprit == term,
            Culprit::Described { found, .. } => describes(found, term),
        }
    }
}

/// Whether `found` is what serde says of the term's copy in a buffer.
fn describes(found: &str, term: &Term) -> bool {
    let is = |kind: Unexpected<'_>| kind.to_string() == found;
    match term.head() {
        Some(Token::Int(value)) => is(Unexpected::Signed(value)),
        Some(Token::Float(value)) => is(Unexpected::Float(value)),
        Some(Token::Atom(name)) => match &*name.text() {
            "true" => is(Unexpected::Bool(true)),
            "false" => is(Unexpected::Bool(false)),
            "nil" | "undefined" | "null" => is(Unexpected::Unit),
            text => is(Unexpected::Str(text)),
        },
        Some(Token::Binary(bytes)) => match std::str::from_utf8(bytes) {
            Ok(text) => text.len() < found.len() && is(Unexpected::Str(text)),
            Err(_) => is(Unexpected::Bytes(bytes)),
        },
        Some(Token::Map(_)) if access::members(term.reader(), false).is_none() => {
            is(Unexpected::Map)
        }
        Some(Token::Map(_) | Token::Tuple(_) | Token::Nil | Token::Chars(_)) => is(Unexpected::Seq),
        Some(Token::List(_)) => {
            is(Unexpected::Seq) || is(Unexpected::NewtypeStruct) && term.list().is_none()
        }
        _ => is(term.decode().map_or(Unexpected::NewtypeStruct, Unexpected::Unsigned)),
    }
}

/// The terms that a container holds, each with the step that leads to it.
fn children(term: &Term) -> Option<Vec<(String, Term)>> {
    let mut reader = term.reader();
    let mut children = Vec::new();
    if let Some(mut map) = access::members(reader, false) {
        let members = term.part(map.term().ok()?).entries()?;
        for (index, (member, _)) in members.into_iter().enumerate() {
            children.push((format!("[{index}]"), member));
        }
    } else if let Some(entries) = term.entries() {
        for (key, value) in entries {
            let step = step_to_value(key.reader());
            // A key that is text is nearly always the name of a field, and not what was refused.
            if !key.head().is_some_and(super::any::is_text) {
                children.push((format!("{step}'s key"), key));
            }
            children.push((step, value));
        }
    } else if let Some(elements) = term.elements() {
        for (index, element) in elements.into_iter().enumerate() {
            children.push((format!("[{index}]"), element));
        }
    } else {
        // Unlike `Term::list`, this also gives the elements of an improper list.
        let mut items = Items::of(reader.token().ok()?)?;
        loop {
            let element = match items.next(&mut reader).ok()? {
                Item::Next => term.part(reader.term().ok()?),
                Item::Byte(byte) => Term::copied(byte),
                Item::End | Item::Tail => break,
            };
            children.push((format!("[{}]", children.len()), element));
        }
    }
    Some(children)
}
