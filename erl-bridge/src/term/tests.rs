use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use crate::term::{Atom, BigInt, EncodeError, Keyword, MAX_DEPTH, Term};

#[test]
fn what_the_beam_cannot_hold_is_refused() {
    assert_eq!(Term::encode([f64::NAN]), Err(EncodeError::NotFinite));
    assert_eq!(Term::encode(f32::INFINITY), Err(EncodeError::NotFinite));
    assert_eq!("é".repeat(256).parse::<Atom>(), Err(EncodeError::AtomTooLong(256)));
    let huge = BigInt(num_bigint::BigInt::from(1) << (8 * 524_280));
    assert!(Term::encode(huge).unwrap_err().to_string().contains("at most 524280 bytes"));
    assert!(Term::encode(Keyword(1)).unwrap_err().to_string().contains("a struct or a map"));
}

#[test]
fn an_atom_of_any_length_becomes_the_term_of_that_atom() {
    for text in (0..=255).flat_map(|length| ["a".repeat(length), "é".repeat(length)]) {
        let atom: Atom = text.parse().unwrap();
        assert_eq!(Term::from_bytes(Term::from(&atom).to_bytes()).unwrap().atom(), Some(atom));
    }
}

#[test]
fn keys_that_differ_in_rust_but_are_one_term_are_refused() {
    let map = BTreeMap::from([(None, 1), (Some(Atom::from("nil")), 2)]);
    assert_eq!(Term::encode(map), Err(EncodeError::DuplicateKey("nil".into())));
}

#[test]
fn options_and_newtypes_count_toward_the_depth_limit() {
    #[derive(Serialize)]
    struct Chain(Option<Box<Chain>>);
    let chain = |links| (0..links).fold(Chain(None), |rest, _| Chain(Some(Box::new(rest))));
    assert_eq!(Term::encode(chain(MAX_DEPTH / 2 - 1)), Ok("nil".into()));
    assert_eq!(Term::encode(chain(MAX_DEPTH / 2)), Err(EncodeError::TooDeep));
}

#[test]
fn atoms_beyond_those_that_are_remembered_keep_their_text() {
    for text in (0..20_000).map(|number| format!("atom{number}")) {
        let atom: Atom = text.parse().unwrap();
        assert_eq!(Term::encode(&atom).unwrap().decode::<Atom>().unwrap().as_str(), text);
    }
}

#[test]
fn a_list_of_negative_integers_comes_through_eetfs_tree() {
    let term = Term::encode(vec![-1, -256]).unwrap();
    assert_eq!(Term::try_from(&eetf::Term::try_from(&term).unwrap()), Ok(term));
}

#[test]
fn eetfs_tree_is_refused_where_it_would_lose_a_key() {
    let zeros = [0.0, -0.0].map(|zero| (Term::encode(zero).unwrap(), 1));
    assert!(
        eetf::Term::try_from(&Term::encode(HashMap::from([zeros[1].clone()])).unwrap()).is_ok()
    );
    let both = Term::from_bytes(&b"\x83t\0\0\0\x02F\0\0\0\0\0\0\0\0jF\x80\0\0\0\0\0\0\0j"[..]);
    let error = eetf::Term::try_from(&both.unwrap()).unwrap_err();
    assert!(error.to_string().contains("the sign of zero"));
}

#[test]
fn a_tree_that_is_too_deep_or_no_term_is_refused() {
    let nest = |inner, _| eetf::Tuple::from(vec![inner]).into();
    let deep = |depth| (0..depth).fold(eetf::Term::from(eetf::List::nil()), nest);
    assert!(Term::try_from(&deep(MAX_DEPTH)).is_ok());
    assert_eq!(Term::try_from(&deep(MAX_DEPTH + 1)), Err(EncodeError::TooDeep));
    assert!(Term::try_from(&eetf::Term::from(eetf::BitBinary::from((vec![1], 9)))).is_err());
}

#[test]
fn the_depth_limit_is_reached_on_a_small_stack_by_a_type_with_large_frames() {
    #[derive(Serialize, serde::Deserialize)]
    struct Heavy(Vec<Heavy>, #[serde(skip)] Option<[[u64; 32]; 4]>);
    let nest = |inner, _| super::put::build(([inner],));
    let deep = (1..MAX_DEPTH / 2).fold(super::put::build((super::put::NIL,)), nest);
    let there_and_back = move || {
        let heavy = deep.decode::<Heavy>().unwrap();
        assert!(heavy.1.is_none());
        assert_eq!(Term::encode(heavy), Ok(deep));
    };
    std::thread::Builder::new()
        .stack_size(320 * 1024)
        .spawn(there_and_back)
        .unwrap()
        .join()
        .unwrap();
}

#[test]
fn a_field_is_found_by_its_text_and_not_by_its_bytes() {
    #[derive(Debug, PartialEq, serde::Deserialize)]
    struct Accented {
        é: Option<u8>,
    }
    let read = |key: &[u8]| {
        let bytes = [b"\x83t\0\0\0\x01", key, b"a\x07"].concat();
        Term::from_bytes(bytes).unwrap().decode::<Accented>().unwrap().é
    };
    assert_eq!(read(b"w\x02\xC3\xA9"), Some(7));
    assert_eq!(read(b"d\0\x01\xE9"), Some(7));
    assert_eq!(read(b"d\0\x02\xC3\xA9"), None);
}
