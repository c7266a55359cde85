//! Remembers the VM's atoms, which it never frees and is slow to look up.
//!
//! Each table has a fixed size and keeps the first entries that come. What has no room in it is
//! looked up every time.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use foldhash::fast::FixedState;

use super::{Env, Word};
use crate::term::common::same_text;
use crate::term::put;

const BITS: u32 = 11;
const TRIES: usize = 4;

struct Table<T>([OnceLock<T>; (1 << BITS) + TRIES]);

impl<T> Table<T> {
    const fn new() -> Self {
        Self([const { OnceLock::new() }; (1 << BITS) + TRIES])
    }

    #[inline]
    fn slots(&self, hash: u64) -> &[OnceLock<T>] {
        let first = (hash.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (u64::BITS - BITS)) as usize;
        &self.0[first..first + TRIES]
    }

    #[inline]
    fn find(&self, hash: u64, is_it: impl Fn(&T) -> bool) -> Option<&T> {
        self.slots(hash).iter().map_while(OnceLock::get).find(|entry| is_it(entry))
    }

    /// Looks only where nearly every entry is, in so little code that it can be inlined anywhere.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn first(&self, hash: u64) -> Option<&T> {
        self.slots(hash)[0].get()
    }

    fn keep(&self, hash: u64, entry: T) {
        if let Some(free) = self.slots(hash).iter().find(|slot| slot.get().is_none()) {
            let _ = free.set(entry);
        }
    }
}

/// The atom of a text that is ASCII.
#[inline]
pub(super) fn ascii<E: Env + ?Sized>(env: &E, text: &[u8]) -> Option<Word> {
    static TEXTS: Table<(Box<[u8]>, Word)> = Table::new();

    let hash = FixedState::default().hash_one(text);
    if let Some((_, atom)) = TEXTS.find(hash, |(known, _)| same_text(known, text)) {
        return Some(*atom);
    }
    let atom = env.latin1_atom(text.is_ascii().then_some(text)?)?;
    TEXTS.keep(hash, (text.into(), atom));
    Some(atom)
}

pub(crate) fn any(env: &dyn Env, text: &str) -> Option<Word> {
    ascii(env, text.as_bytes()).or_else(|| {
        let mut encoded = vec![crate::term::VERSION];
        put::atom(&mut encoded, text);
        env.decode(&encoded)
    })
}

static NAMES: Table<(&str, Word)> = Table::new();

/// The atom of a name in the program's code, which is known by its address.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(crate) fn named(env: &dyn Env, name: &'static str) -> Option<Word> {
    #[cold]
    fn elsewhere(env: &dyn Env, name: &'static str) -> Option<Word> {
        let hash = name.as_ptr().addr() as u64;
        let kept = NAMES.find(hash, |(known, _)| std::ptr::eq(*known, name)).map(|(_, atom)| *atom);
        kept.or_else(|| any(env, name).inspect(|atom| NAMES.keep(hash, (name, *atom))))
    }
    match NAMES.first(name.as_ptr().addr() as u64) {
        Some((known, atom)) if std::ptr::eq(*known, name) => Some(*atom),
        _ => elsewhere(env, name),
    }
}

/// Appends the encoding of an atom.
#[inline]
pub(super) fn encode<E: Env + ?Sized>(env: &E, atom: Word, out: &mut Vec<u8>) -> Option<()> {
    static ENCODINGS: Table<(Word, Box<[u8]>)> = Table::new();

    if let Some((_, encoded)) = ENCODINGS.find(atom.0 as u64, |(known, _)| *known == atom) {
        out.extend_from_slice(encoded);
        return Some(());
    }
    let start = out.len();
    env.encode(atom, out)?;
    ENCODINGS.keep(atom.0 as u64, (atom, out[start..].into()));
    Some(())
}

type Names = &'static [&'static str];

static LISTS: Table<(Names, Box<[Word]>)> = Table::new();

/// The atoms of a struct's fields or an enum's variants. Gives `None` if they cannot be kept.
#[inline]
pub(super) fn all(env: &dyn Env, names: Names) -> Option<&'static [Word]> {
    #[inline]
    fn kept(names: Names) -> Option<&'static [Word]> {
        let found = LISTS.find(names.as_ptr().addr() as u64, |it| std::ptr::eq(it.0, names));
        found.map(|(_, atoms)| &**atoms)
    }
    #[cold]
    fn first(env: &dyn Env, names: Names) -> Option<&'static [Word]> {
        let atoms = names.iter().map(|name| any(env, name)).collect::<Option<_>>()?;
        LISTS.keep(names.as_ptr().addr() as u64, (names, atoms));
        kept(names)
    }
    kept(names).or_else(|| first(env, names))
}

/// The terms that the mapping itself gives a meaning. None of them belongs to an environment.
pub(crate) struct Usual {
    pub(crate) empty_list: Word,
    pub(super) nil: Word,
    pub(super) undefined: Word,
    pub(super) yes: Word,
    pub(super) no: Word,
    pub(super) ok: Word,
    pub(super) error: Word,
    pub(super) r#struct: Word,
}

#[inline]
pub(crate) fn usual(env: &dyn Env) -> &'static Usual {
    static USUAL: OnceLock<Usual> = OnceLock::new();

    USUAL.get_or_init(|| {
        let atom = |text| any(env, text).expect("the VM refuses only a text that is too long");
        Usual {
            empty_list: env.list(&[]),
            nil: atom("nil"),
            undefined: atom("undefined"),
            yes: atom("true"),
            no: atom("false"),
            ok: atom("ok"),
            error: atom("error"),
            r#struct: atom("__struct__"),
        }
    })
}
