//! What must hold for any bytes that a peer sends. The targets in `fuzz/` call these, and they
//! panic where it does not.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};
use std::hint::black_box;
use std::pin::pin;
use std::task::{Context, Poll, Waker};

use bytes::Bytes;
use tokio::io::AsyncReadExt;

use super::proto::control::{self, Outgoing};
use super::proto::flags::Flags;
use crate::framing::Frames;
use crate::port::frames_of;
use crate::process::types::signal::Envelope;
use crate::term::{Atom, Binary, Pid, Term, vm};

/// A control message from `peer@h` to `us@h` is refused, or means the same when it is written and
/// read again. Returns whether it was a signal.
pub fn control(frame: &[u8]) -> bool {
    let nobody = Pid { node: "us@h".into(), number: 0, creation: 9 };
    let read = |frame: Vec<u8>| control::read(frame.into(), &"peer@h".into(), &nobody);
    let Ok(Some(first)) = read(frame.to_vec()) else { return false };
    assert!(first.from == nobody || first.from.node == "peer@h", "a peer spoke for another node");
    assert_eq!(*first.to.node(), "us@h", "a signal for another node was taken");
    for flags in [Flags::OFFERED, Flags(Flags::OFFERED.0 & !Flags::ALTACT_SIG.0)] {
        let Some(outgoing) = Outgoing::new(&first, &nobody, flags) else { continue };
        let mut written = Vec::new();
        outgoing.write(&mut written);
        // Some signals can be received by name or alias, but are only ever sent to a pid.
        if let Ok(Some(Envelope { to, signal, .. })) = read(written) {
            assert_eq!((&to, &signal), (&first.to, &first.signal));
        }
    }
    true
}

/// A stream gives the frames that its headers say, wherever a read ends. The first three bytes
/// choose that place and the limit. Returns how many frames there were.
pub fn frames(input: &[u8]) -> usize {
    let Some((&[cut_high, cut_low, limit], stream)) = input.split_first_chunk() else { return 0 };
    let cut = usize::from(u16::from_be_bytes([cut_high, cut_low])).min(stream.len());
    let limit = usize::from(limit).pow(3);

    let mut expected = Vec::new();
    let mut rest = stream;
    let mut too_long = false;
    while let Some((&header, body)) = rest.split_first_chunk() {
        let size = u32::from_be_bytes(header) as usize;
        too_long = size > limit;
        let Some((frame, after)) = body.split_at_checked(size).filter(|_| !too_long) else { break };
        expected.push(frame);
        rest = after;
    }

    let mut found: Vec<Bytes> = Vec::new();
    let reading = async {
        let mut frames = Frames::new(stream[..cut].chain(&stream[cut..]), limit);
        while frames.fill().await? {
            while let Some(frame) = frames.next()? {
                found.push(frame);
            }
        }
        std::io::Result::Ok(())
    };
    let ended = pin!(reading).poll(&mut Context::from_waker(Waker::noop()));
    assert!(matches!(ended, Poll::Ready(result) if result.is_err() == too_long));
    assert_eq!(found, expected);
    found.len()
}

/// The VM's own frames are not checked, yet nothing that is done with one may panic. Returns how
/// many frames the packet had.
pub fn packet(input: &[u8]) -> usize {
    let large = Term::encode(Binary::from(vec![7; 1 << 16])).expect("a binary is a term");
    let examine = |frame: Term| {
        let parts = frame.tuple::<3>().map(Vec::from).or(frame.elements()).or(frame.list());
        for term in parts.into_iter().flatten().chain(frame.get("pid")).chain([frame]) {
            black_box((term.pid(), term.reference(), term.natural(), term.binary(), term.cons()));
            black_box((term.to_string(), RandomState::new().hash_one(&term), term == large));
            black_box(term.decode::<HashMap<Atom, Vec<(String, Option<f64>)>>>().is_ok());
            black_box(vm::detached(&mut Vec::new(), (&large, &term, &large)));
        }
    };
    frames_of(Bytes::copy_from_slice(input)).map(examine).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::term::put;

    #[test]
    fn a_message_to_a_name_is_a_signal_and_its_beginning_is_not() {
        let from = Pid { node: "peer@h".into(), number: 1, creation: 9 };
        let mut frame = vec![112];
        put::external(&mut frame, (6, from, "", "db"));
        put::external(&mut frame, "hello");
        assert!(control(&frame));
        assert!((0..frame.len()).all(|size| !control(&frame[..size])));
    }

    #[test]
    fn a_packet_of_frames_that_are_cut_short_causes_no_panic() {
        let whole = put::build(("message", [("key", put::Text("value"))], 7)).to_bytes();
        let framed = |size: usize| [&(size as u32).to_be_bytes(), &whole[..size]].concat();
        assert_eq!(packet(&(1..=whole.len()).flat_map(framed).collect::<Vec<_>>()), whole.len());
    }

    #[test]
    fn frames_end_at_one_that_is_over_the_limit() {
        let stream = [0, 0, 0, 2, 7, 7, 0, 0, 0, 0, 0, 0, 0, 9, 1, 2, 3, 4, 5, 6, 7, 8, 9];
        for cut in 0..stream.len() as u8 {
            assert_eq!(frames(&[&[0, cut, 2][..], &stream].concat()), 2);
            assert_eq!(frames(&[&[0, cut, 3][..], &stream].concat()), 3);
        }
    }
}
