//! The distribution protocol's control messages.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    erl_bridge::node::fuzz::control(input);
});
