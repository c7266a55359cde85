fn main() {
    let words = [
        (tiny::WORD, true),
        ("extra", cfg!(feature = "extra")),
        ("usual", cfg!(feature = "usual")),
        ("debug", cfg!(debug_assertions)),
    ];
    println!(
        "{}",
        words.iter().filter(|word| word.1).map(|word| word.0).collect::<Vec<_>>().join(" ")
    );
}
