//! Prints the microseconds that a typed decode of the file's term takes, as the median of nine.

use std::time::Instant;

use erl_bridge::{Result, Term};
use serde::Deserialize;

#[derive(Deserialize)]
#[expect(dead_code, reason = "the fields are only decoded")]
struct Item {
    id: u64,
    name: String,
    price: f64,
    stocked: bool,
}

fn main() -> Result<()> {
    let term = Term::from_bytes(std::fs::read(std::env::args().nth(1).unwrap())?)?;
    let mut times = [0; 9].map(|_| {
        let start = Instant::now();
        let items: Vec<Item> = std::hint::black_box(term.decode().unwrap());
        let took = start.elapsed();
        assert_eq!(items.len(), 100_000);
        took
    });
    times.sort();
    println!("{}.", times[4].as_micros());
    Ok(())
}
