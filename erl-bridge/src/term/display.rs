//! Prints terms in Erlang syntax.

use std::fmt::{self, Write};

use super::Term;
use super::token::{Reader, Token};
use super::walk::{Event, Walk};

/// Decimal conversion takes quadratic time, so longer integers are printed in base 16.
const MAX_DECIMAL_BYTES: usize = 1024;

impl fmt::Display for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        print(f, self.reader())
    }
}

impl fmt::Debug for Term {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        print(f, self.reader())
    }
}

impl Term {
    /// Enough of the term for an error message.
    pub(crate) fn brief(&self) -> String {
        abridged(self.reader(), 200)
    }

    /// Enough of the term for a log.
    pub(crate) fn for_log(&self) -> String {
        abridged(self.reader(), 4000)
    }
}

pub(super) fn abridged(term: Reader<'_>, limit: usize) -> String {
    struct Limited(String, usize);
    impl Write for Limited {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            text.chars().try_for_each(|character| {
                self.1 = self.1.checked_sub(1).ok_or(fmt::Error)?;
                self.0.write_char(character)
            })
        }
    }
    let mut out = Limited(String::new(), limit);
    if print(&mut out, term).is_err() {
        out.0.push_str("...");
    }
    out.0
}

struct Level {
    close: &'static str,
    is_map: bool,
    printed: usize,
}

fn print(out: &mut impl Write, term: Reader<'_>) -> fmt::Result {
    let mut walk = Walk::new(term);
    let mut levels: Vec<Level> = Vec::new();
    while let Some(event) = walk.next() {
        if let Some(level) = levels.last_mut() {
            out.write_str(match event {
                Event::Close => level.close,
                Event::Tail => "|",
                _ if level.printed == 0 => "",
                _ if level.is_map && level.printed % 2 == 1 => " => ",
                _ => ",",
            })?;
            level.printed = if matches!(event, Event::Tail) { 0 } else { level.printed + 1 };
        }
        match event {
            Event::Leaf(token) => leaf(out, token)?,
            Event::Open(Token::Chars(bytes)) if bytes.is_ascii() && printable(bytes).is_some() => {
                quoted(out, '"', printable(bytes).unwrap_or_default())?;
                walk.leave_chars();
            }
            Event::Open(token) => {
                let (open, close) = match token {
                    Token::Tuple(_) => ("{", "}"),
                    Token::Map(_) => ("#{", "}"),
                    Token::Closure { .. } => ("#Fun<", ">"),
                    Token::Record { .. } => ("#Record<", ">"),
                    _ => ("[", "]"),
                };
                out.write_str(open)?;
                levels.push(Level { close, is_map: matches!(token, Token::Map(_)), printed: 0 });
            }
            Event::Tail => {}
            Event::Close => drop(levels.pop()),
        }
    }
    Ok(())
}

fn leaf(out: &mut impl Write, token: Token<'_>) -> fmt::Result {
    match token {
        Token::Int(value) => write!(out, "{value}"),
        Token::Big { negative, digits } => {
            out.write_str(if negative { "-" } else { "" })?;
            if digits.len() <= MAX_DECIMAL_BYTES {
                return write!(out, "{}", num_bigint::BigUint::from_bytes_le(digits));
            }
            out.write_str("16#")?;
            digits.iter().rev().try_for_each(|digit| write!(out, "{digit:02X}"))
        }
        Token::Float(value) => match format!("{value:?}") {
            text if text.contains('.') => out.write_str(&text),
            text => out.write_str(&text.replace('e', ".0e")),
        },
        Token::Atom(name) => atom(out, &name.text()),
        Token::Binary(bytes) => match printable(bytes) {
            Some(text) if !text.is_empty() => {
                out.write_str("<<")?;
                quoted(out, '"', text)?;
                out.write_str(if text.is_ascii() { ">>" } else { "/utf8>>" })
            }
            _ => bits(out, bytes, 8),
        },
        Token::Bits { bytes, used } => bits(out, bytes, used),
        Token::Pid(id) => {
            write!(out, "<{}.{}.{}>", id.node.text(), id.number as u32, id.number >> 32)
        }
        Token::Port(id) => write!(out, "#Port<{}.{}>", id.node.text(), id.number),
        Token::Ref(id) => {
            write!(out, "#Ref<{}", id.node.text())?;
            let words = id.words().into_iter().rev().skip_while(|&word| word == 0);
            words.into_iter().try_for_each(|word| write!(out, ".{word}"))?;
            out.write_char('>')
        }
        Token::Export { module, function, arity } => {
            out.write_str("fun ")?;
            atom(out, &module.text())?;
            out.write_char(':')?;
            atom(out, &function.text())?;
            write!(out, "/{arity}")
        }
        _ => out.write_str("[]"),
    }
}

fn bits(out: &mut impl Write, bytes: &[u8], used: u8) -> fmt::Result {
    out.write_str("<<")?;
    if let Some((last, whole)) = bytes.split_last() {
        whole.iter().try_for_each(|byte| write!(out, "{byte},"))?;
        write!(out, "{}", last >> (8 - used))?;
        if used < 8 {
            write!(out, ":{used}")?;
        }
    }
    out.write_str(">>")
}

fn printable(bytes: &[u8]) -> Option<&str> {
    let text = std::str::from_utf8(bytes).ok()?;
    text.chars().all(|c| !c.is_control() || matches!(c, '\n' | '\t' | '\r')).then_some(text)
}

pub(super) fn atom(out: &mut impl Write, text: &str) -> fmt::Result {
    const RESERVED: &str = "after and andalso band begin bnot bor bsl bsr bxor case catch cond div \
        else end fun if let maybe not of or orelse receive rem try when xor";
    let bare = text.starts_with(|c: char| c.is_ascii_lowercase())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '_' | '@'))
        && !RESERVED.split(' ').any(|word| word == text);
    if bare { out.write_str(text) } else { quoted(out, '\'', text) }
}

fn quoted(out: &mut impl Write, quote: char, text: &str) -> fmt::Result {
    out.write_char(quote)?;
    for character in text.chars() {
        match character {
            '\n' => out.write_str("\\n"),
            '\t' => out.write_str("\\t"),
            '\r' => out.write_str("\\r"),
            c if c == quote || c == '\\' => write!(out, "\\{c}"),
            c if c.is_control() => write!(out, "\\x{{{:X}}}", u32::from(c)),
            c => out.write_char(c),
        }?;
    }
    out.write_char(quote)
}
