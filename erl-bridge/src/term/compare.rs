//! `=:=` for terms whose bytes may differ: in the order of a map, or the spelling of a value.
//!
//! A term is folded bottom-up. Each node is described by its kind and the numbers of its children,
//! and the description is given a number in turn. Hashing numbers descriptions with a hash;
//! equality numbers them exactly, with a table. Both take linear time at any depth.

use std::hash::{BuildHasher, Hash, Hasher};
use std::sync::LazyLock;

use foldhash::{HashMap, quality::RandomState};

use super::token::{Reader, Token, tag};
use super::walk::{Event, Walk};
use super::{Term, put};

/// Not a tag of the format, so no leaf is described by it.
const TAIL: &[u8] = &[0];

struct Folded {
    number: u64,
    duplicate_keys: bool,
}

fn fold(term: Reader<'_>, mut number: impl FnMut(&[u8]) -> u64) -> Folded {
    let mut open = Vec::new();
    let mut numbers = Vec::new();
    let mut description = Vec::new();
    let mut duplicate_keys = false;
    for event in Walk::new(term) {
        description.clear();
        match event {
            Event::Open(token) => {
                open.push((token, numbers.len()));
                continue;
            }
            Event::Leaf(token) => put::token(&mut description, token),
            Event::Tail => description.extend_from_slice(TAIL),
            Event::Close => {
                let Some((token, first)) = open.pop() else { break };
                duplicate_keys |= describe(&mut description, token, &mut numbers[first..]);
                numbers.truncate(first);
            }
        }
        numbers.push(number(&description));
    }
    Folded { number: numbers.pop().unwrap_or_default(), duplicate_keys }
}

/// Returns whether this is a map in which two keys have one number.
fn describe(description: &mut Vec<u8>, token: Token<'_>, children: &mut [u64]) -> bool {
    let mut duplicate_keys = false;
    match token {
        Token::List(_) | Token::Chars(_) => description.push(tag::LIST),
        _ => put::token(description, token),
    }
    match (token, &mut *children) {
        (Token::Map(_), children) => {
            let pairs = children.as_chunks_mut::<2>().0;
            pairs.sort_unstable();
            duplicate_keys = pairs.windows(2).any(|two| two[0][0] == two[1][0]);
        }
        // Which process made a closure is no part of its value.
        (Token::Closure { .. }, [_, _, _, creator, ..]) => *creator = 0,
        _ => {}
    }
    description.extend(children.iter().flat_map(|child| child.to_le_bytes()));
    duplicate_keys
}

fn hashed(term: Reader<'_>) -> Folded {
    static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
    fold(term, |description| HASHER.hash_one(description))
}

fn exact(term: Reader<'_>, table: &mut HashMap<Vec<u8>, u64>) -> Folded {
    fold(term, |description| {
        let next = table.len() as u64;
        table.get(description).copied().unwrap_or_else(|| {
            table.insert(description.to_vec(), next);
            next
        })
    })
}

pub(super) fn has_duplicate_keys(term: Reader<'_>) -> bool {
    let mut reader = term;
    std::iter::from_fn(|| reader.token().ok()).any(|token| matches!(token, Token::Map(2..)))
        && hashed(term).duplicate_keys
        && exact(term, &mut HashMap::default()).duplicate_keys
}

/// The first of these encoded terms that some VM takes for an earlier one. Before OTP 27, that
/// holds for two that differ only in the sign of a zero.
pub(super) fn first_repeated<'a>(
    terms: impl Iterator<Item = &'a [u8]> + Clone,
) -> Option<&'a [u8]> {
    let mut seen = foldhash::HashSet::default();
    seen.reserve(terms.size_hint().0);
    if let Some(repeated) = terms.clone().find(|&bytes| !seen.insert(Value(Reader::new(bytes)))) {
        return Some(repeated);
    }
    let mut unsigned = foldhash::HashSet::default();
    let may_hold_float = |bytes: &&[u8]| {
        !matches!(bytes, [tag::BINARY | tag::SMALL_ATOM | tag::BYTE | tag::INTEGER, ..])
    };
    terms.filter(may_hold_float).find(|bytes| match without_negative_zero(bytes) {
        Some(term) => {
            seen.contains(&Value(Reader::new(&term))) || !unsigned.insert(Term::copied(&term))
        }
        None => false,
    })
}

/// The term with `0.0` in place of every `-0.0`, if it has one.
fn without_negative_zero(term: &[u8]) -> Option<Vec<u8>> {
    let mut reader = Reader::new(term);
    let mut changed: Option<Vec<u8>> = None;
    loop {
        let start = term.len() - reader.rest.len();
        let Ok(token) = reader.token() else { return changed };
        if matches!(token, Token::Float(value) if value.to_bits() == 1 << 63) {
            let sign = &mut changed.get_or_insert_with(|| term.to_vec())[start + 1];
            match term[start] {
                tag::FLOAT => *sign = 0,
                tag::TEXT_FLOAT => *sign = b'+',
                _ => {}
            }
        }
    }
}

struct Value<'a>(Reader<'a>);

impl Eq for Value<'_> {}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        let left = self.0;
        let right = other.0;
        if left.split.is_none() && right.split.is_none() && left.rest == right.rest {
            return true;
        }
        match (left.peek(), right.peek()) {
            (Ok(Token::Int(left)), Ok(Token::Int(right))) => return left == right,
            (Ok(Token::Atom(left)), Ok(Token::Atom(right))) => return left.is(&right.text()),
            (Ok(Token::Binary(left)), Ok(Token::Binary(right))) => return left == right,
            _ => {}
        }
        let table = &mut HashMap::default();
        hashed(left).number == hashed(right).number
            && exact(left, table).number == exact(right, table).number
    }
}

impl Hash for Value<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        match self.0.peek() {
            Ok(Token::Int(value)) => value.hash(state),
            Ok(Token::Atom(name)) => name.text().hash(state),
            Ok(Token::Binary(bytes)) => bytes.hash(state),
            _ => hashed(self.0).number.hash(state),
        }
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        Value(self.reader()) == Value(other.reader())
    }
}

impl Eq for Term {}

impl Hash for Term {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Value(self.reader()).hash(state);
    }
}
