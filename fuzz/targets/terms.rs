//! The external term format: whatever is accepted can be printed, compared, converted and decoded.
#![no_main]

#[path = "../../tests/probe/src/terms/shapes.rs"]
mod shapes;

use std::hash::{BuildHasher, RandomState};

use erl_bridge::Term;
use erl_bridge::term::{Binary, EncodeError};
use shapes::Shape;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Ok(term) = Term::from_bytes(input.to_vec()) else { return };
    assert_eq!(term.to_bytes(), input);
    assert!(!term.to_string().is_empty());

    // eetf spells many terms in another way.
    if let Ok(respelled) = shapes::through_tree(&term) {
        assert_same(&respelled, &term);
    }

    match term.decode::<Shape>() {
        Ok(shape) => match Term::encode(shape) {
            Ok(written) => {
                Term::from_bytes(written.to_bytes()).expect("what was encoded is a term");
            }
            // A map may come with both `0.0` and `-0.0` as keys, which older VMs would refuse.
            Err(EncodeError::DuplicateKey(key)) if key.to_string().contains("0.0") => {}
            Err(error) => panic!("what was decoded cannot be encoded: {error}"),
        },
        Err(error) => assert!(!error.to_string().is_empty()),
    }

    // Between two binaries that are held by reference, it is still the same term.
    let large = Binary::from(vec![7; 4096]);
    let split = Term::encode((&large, &term, &large)).unwrap();
    assert_same(&split.decode::<(Binary, Term, Binary)>().unwrap().1, &term);
    assert_same(&Term::from_bytes(split.to_bytes()).unwrap(), &split);
});

fn assert_same(left: &Term, right: &Term) {
    let hasher = RandomState::new();
    assert_eq!(left, right);
    assert_eq!(hasher.hash_one(left), hasher.hash_one(right));
}
