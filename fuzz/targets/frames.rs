//! Frames with a four-byte length, as a port's pipe or a node's socket brings them.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    erl_bridge::node::fuzz::frames(input);
});
