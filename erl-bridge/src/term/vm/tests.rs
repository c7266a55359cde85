use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use serde::{Deserialize, Serialize};

use super::*;
use crate::term::put::{Text, build};
use crate::term::{Binary, Keyword};

fn large(byte: u8) -> Bytes {
    vec![byte; 100_000].into()
}

fn header(size: usize) -> Vec<u8> {
    [&[tag::BINARY][..], &(size as u32).to_be_bytes()].concat()
}

/// `{pair, First, Second, 7}`, split as the VM splits it.
fn pair(first: &Bytes, second: &Bytes) -> Term {
    let start = [b"\x83h\x04w\x04pair", &*header(first.len())].concat();
    let between = header(second.len());
    let end = vec![tag::BYTE, 7];
    let segments = [start.into(), first.clone(), between.into(), second.clone(), end.into()];
    Term::from_segments(segments).unwrap()
}

fn addresses(binaries: &[Bytes]) -> Vec<*const u8> {
    binaries.iter().map(|binary| binary.as_ptr()).collect()
}

fn detached_addresses(value: impl Put) -> Vec<*const u8> {
    addresses(&detached(&mut vec![1, 2, 3], value))
}

#[test]
fn a_term_is_no_larger_than_its_bytes_handle() {
    assert_eq!(size_of::<Term>(), size_of::<Bytes>());
}

#[test]
fn a_large_binary_is_not_copied_by_taking_parts_or_building() {
    let a = large(b'a');
    let b = large(b'b');
    let [first, second, _] = pair(&a, &b).tagged("pair").unwrap();
    let rebuilt = build(("reply", [second, first]));
    assert_eq!(detached_addresses(("send", rebuilt)), addresses(&[b, a]));
}

#[test]
fn a_large_binary_is_not_copied_by_serde() {
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "snake_case")]
    enum Message {
        Pair(Binary, Term, u8),
    }
    #[derive(Serialize)]
    struct Options {
        body: Message,
    }
    let a = large(b'a');
    let b = large(b'b');
    let body = pair(&a, &b).decode().unwrap();
    let term = Term::encode(Ok::<_, ()>(Keyword(Options { body }))).unwrap();
    assert_eq!(term, build(("ok", [("body", pair(&a, &b))])));
    assert_eq!(detached_addresses(term), addresses(&[a, b]));
}

#[test]
fn a_term_that_is_built_inside_another_takes_none_of_its_binaries_even_if_it_panics() {
    struct Detour(Bytes, bool);
    impl Serialize for Detour {
        fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            let Self(bytes, panics) = self;
            let inner = || Term::encode((Binary(bytes.clone()), Panics(*panics))).unwrap();
            let inner = std::panic::catch_unwind(std::panic::AssertUnwindSafe(inner));
            inner
                .map(detached_addresses)
                .ok()
                .map(|found| found == [bytes.as_ptr()])
                .serialize(serializer)
        }
    }
    struct Panics(bool);
    impl Serialize for Panics {
        fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            assert!(!self.0, "this is on purpose");
            serializer.serialize_u8(0)
        }
    }
    let a = large(b'a');
    let b = large(b'b');
    for (panics, middle) in [(false, "true"), (true, "nil")] {
        let value = (Binary(a.clone()), Detour(large(b'c'), panics), Binary(b.clone()));
        let term = Term::encode(value).unwrap();
        assert!(term.tuple::<3>().unwrap()[1].is_atom(middle));
        assert_eq!(detached_addresses(term), [a.as_ptr(), b.as_ptr()]);
    }
}

#[test]
fn a_split_term_is_the_same_value_as_a_flat_one() {
    let a = "a".repeat(100_000);
    let b = "b".repeat(100_000);
    let split = pair(&large(b'a'), &large(b'b'));
    let flat = build(("pair", Text(&a), Text(&b), 7));
    assert_eq!(split, flat);
    assert_ne!(split, pair(&large(b'a'), &large(b'c')));
    let hasher = RandomState::new();
    assert_eq!(hasher.hash_one(&split), hasher.hash_one(&flat));
    assert_eq!(split.to_string(), flat.to_string());
    assert_eq!(split.to_bytes(), flat.to_bytes());
    assert_eq!(eetf::Term::try_from(&split).unwrap(), eetf::Term::try_from(&flat).unwrap());
    let (_, text, bytes, _): (Term, String, Vec<u8>, u8) = split.decode().unwrap();
    assert_eq!((text, bytes), (a, b.into_bytes()));
    assert_eq!(1 + split.size(), flat.to_bytes().len());
    let mut written = Vec::new();
    put::external(&mut written, &split);
    assert_eq!(written, flat.to_bytes());
}

#[test]
fn a_part_keeps_only_its_own_binaries_alive() {
    let a = large(b'a');
    let b = large(b'b');
    let [first, second, number] = pair(&a, &b).tagged("pair").unwrap();
    drop(first);
    assert!(a.is_unique() && !b.is_unique());
    drop(second);
    assert!(b.is_unique());
    assert_eq!(number, Term::from(7));
}

#[test]
fn a_header_without_contents_is_refused_as_input() {
    let bytes = [&[VERSION], &*header(100_000)].concat();
    assert_eq!(Term::from_bytes(bytes), Err(FormatError::Truncated));
}

#[test]
fn bytes_that_only_look_like_a_header_detach_nothing() {
    let contents = [header(LARGE), vec![0; LARGE]].concat();
    let start = [&[VERSION], &*header(contents.len()), &header(LARGE)].concat();
    let term = Term::from_segments([start.into(), vec![0; LARGE].into()]).unwrap();
    assert_eq!(term.decode::<Vec<u8>>().unwrap(), contents);
}

#[test]
fn segments_may_be_split_anywhere() {
    let term = pair(&large(1).slice(..LARGE), &large(2).slice(..LARGE));
    let bytes = Bytes::from(term.to_bytes());
    for cut in 1..bytes.len() {
        let end = bytes.len().min(cut + LARGE);
        let segments = [bytes.slice(..cut), bytes.slice(cut..end), bytes.slice(end..)];
        assert_eq!(Term::from_segments(segments).unwrap().to_bytes(), bytes);
    }
}

#[test]
fn a_binary_that_looks_like_a_marker_is_detached_too() {
    let lookalike = "$erl_bridge\0\0\0\0";
    let large = Term::encode(Binary(large(1))).unwrap();
    let mut out = Vec::new();
    let binaries = detached(&mut out, (large, Text(lookalike)));
    assert_eq!(binaries[1], lookalike);
    assert_eq!(out, build((Text(lookalike), Text("$erl_bridge\0\0\0\x01"))).to_bytes());
}

#[test]
fn a_binary_that_is_a_small_share_of_its_term_is_copied() {
    let term = Term::encode((vec![1000; 100_000], Binary(large(1)))).unwrap();
    let mut out = Vec::new();
    assert!(detached(&mut out, &term).is_empty());
    assert_eq!(out, term.to_bytes());
}

#[test]
fn large_keys_are_told_apart_by_their_contents() {
    let key = |byte| Term::encode(Binary(large(byte))).unwrap();
    let map = HashMap::from([(key(1), 1), (key(2), 2)]);
    assert_eq!(Term::encode(&map).unwrap().decode::<HashMap<Term, i32>>().unwrap(), map);
}

#[test]
fn a_panic_while_encoding_leaves_nothing_behind() {
    struct Panics;
    impl Serialize for Panics {
        fn serialize<S: serde::Serializer>(&self, _: S) -> Result<S::Ok, S::Error> {
            panic!("on purpose")
        }
    }
    let contents = large(1);
    let value = std::panic::AssertUnwindSafe((Binary(contents.clone()), Panics));
    assert!(std::panic::catch_unwind(move || Term::encode(&*value)).is_err());
    assert!(contents.is_unique());
}
