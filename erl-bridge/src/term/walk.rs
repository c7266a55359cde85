//! Goes through a term's structure with a stack on the heap.
//!
//! The format can spell one list as a byte string, as one run of elements, or as several runs
//! chained by their tails. Both cursors here hide the difference.

use super::FormatError;
use super::token::{Reader, Token, tag};

/// Each byte as a term of its own.
static BYTES: [[u8; 2]; 256] = {
    let mut terms = [[tag::BYTE, 0]; 256];
    let mut byte = 0;
    while byte < 256 {
        terms[byte][1] = byte as u8;
        byte += 1;
    }
    terms
};

/// A position in a list.
#[derive(Clone, Copy)]
pub(super) enum Items<'a> {
    Run(usize),
    Chars(&'a [u8]),
}

pub(super) enum Item {
    /// The reader stands at the next element.
    Next,
    /// The next element is not in the input as a term, so here is one.
    Byte(&'static [u8]),
    End,
    /// The reader stands at a tail that is not a list.
    Tail,
}

impl<'a> Items<'a> {
    #[inline]
    pub(super) fn of(token: Token<'a>) -> Option<Self> {
        match token {
            Token::Nil => Some(Self::Chars(&[])),
            Token::Chars(bytes) => Some(Self::Chars(bytes)),
            Token::List(length) => Some(Self::Run(length)),
            _ => None,
        }
    }

    /// How many elements are known to be left.
    #[inline]
    pub(super) fn at_least(self) -> usize {
        match self {
            Self::Run(left) => left,
            Self::Chars(bytes) => bytes.len(),
        }
    }

    #[inline]
    pub(super) fn next(&mut self, reader: &mut Reader<'a>) -> Result<Item, FormatError> {
        loop {
            match self {
                Self::Chars(bytes) => {
                    let byte = bytes.split_off_first().map(|&byte| &BYTES[usize::from(byte)][..]);
                    return Ok(byte.map_or(Item::End, Item::Byte));
                }
                Self::Run(0) if reader.common_nil().is_some() => *self = Self::Chars(&[]),
                Self::Run(0) => {
                    let mut ahead = *reader;
                    let Some(items) = Self::of(ahead.token()?) else { return Ok(Item::Tail) };
                    (*self, *reader) = (items, ahead);
                }
                Self::Run(left) => {
                    *left -= 1;
                    return Ok(Item::Next);
                }
            }
        }
    }
}

pub(super) enum Event<'a> {
    Leaf(Token<'a>),
    /// A list, tuple, map, closure or record begins.
    Open(Token<'a>),
    /// What follows is the tail of an improper list.
    Tail,
    Close,
}

enum Frame<'a> {
    Fixed(usize),
    List(Items<'a>),
}

/// The events of one term. They end early if the bytes are malformed.
pub(super) struct Walk<'a> {
    reader: Reader<'a>,
    stack: Vec<Frame<'a>>,
    started: bool,
}

impl<'a> Walk<'a> {
    pub(super) fn new(reader: Reader<'a>) -> Self {
        Self { reader, stack: Vec::new(), started: false }
    }

    /// Called right after a byte list opens: leaves it with no further event.
    pub(super) fn leave_chars(&mut self) {
        self.stack.pop();
    }

    pub(super) fn depth(&self) -> usize {
        self.stack.len()
    }

    fn enter(&mut self) -> Option<Event<'a>> {
        let token = self.reader.token().ok()?;
        self.stack.push(match token {
            Token::List(_) | Token::Chars(_) => Frame::List(Items::of(token)?),
            Token::Tuple(_) | Token::Map(_) | Token::Closure { .. } | Token::Record { .. } => {
                Frame::Fixed(token.children())
            }
            _ => return Some(Event::Leaf(token)),
        });
        Some(Event::Open(token))
    }
}

impl<'a> Iterator for Walk<'a> {
    type Item = Event<'a>;

    fn next(&mut self) -> Option<Event<'a>> {
        let Some(frame) = self.stack.last_mut() else {
            return if std::mem::replace(&mut self.started, true) { None } else { self.enter() };
        };
        let item = match frame {
            Frame::Fixed(0) => Item::End,
            Frame::Fixed(left) => {
                *left -= 1;
                Item::Next
            }
            Frame::List(items) => items.next(&mut self.reader).ok()?,
        };
        match item {
            Item::Next => self.enter(),
            Item::Byte(term) => Reader::new(term).token().ok().map(Event::Leaf),
            Item::Tail => {
                *frame = Frame::Fixed(1);
                Some(Event::Tail)
            }
            Item::End => self.stack.pop().map(|_| Event::Close),
        }
    }
}
