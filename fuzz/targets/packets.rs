//! A packet from the VM to a port program, whose terms are read without being checked first.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    erl_bridge::node::fuzz::packet(input);
});
