use erl_dist::message::Message;

use super::*;
use crate::term::Reference;

fn pid(node: &'static str, number: u64) -> Pid {
    Pid { node: node.into(), number, creation: 9 }
}

fn alias() -> Reference {
    Reference { node: "us@h".into(), creation: 9, words: [1, 2, 3, 0, 0] }
}

fn receive(frame: Vec<u8>) -> Result<Option<Envelope>, String> {
    read(frame.into(), &"peer@h".into(), &pid("us@h", 0))
}

fn frame(control: impl Put, payload: Option<Term>) -> Vec<u8> {
    let mut out = Vec::new();
    Outgoing { control: build(control), payload }.write(&mut out);
    out
}

/// One of each signal, from the peer to us.
fn envelopes() -> Vec<Envelope> {
    let process = Target::Pid(pid("us@h", 2));
    let name = Target::Name { name: "db".into(), node: "us@h".into() };
    let id = alias();
    let reason = || Term::from("why");
    let spawn = Spawn {
        id: alias(),
        module: "m".into(),
        function: "f".into(),
        arguments: vec![reason()],
        link: true,
        monitor: false,
    };
    let signals = [
        (process.clone(), Signal::Message(reason())),
        (name.clone(), Signal::Message(reason())),
        (Target::Alias(alias()), Signal::Message(reason())),
        (process.clone(), Signal::Link),
        (process.clone(), Signal::Unlink(7)),
        (process.clone(), Signal::UnlinkAck(7)),
        (process.clone(), Signal::LinkExit(reason())),
        (process.clone(), Signal::Exit(reason())),
        (name.clone(), Signal::Monitor(alias())),
        (name, Signal::Demonitor(alias())),
        (
            process.clone(),
            Signal::Down { reference: alias(), name: Some("db".into()), reason: reason() },
        ),
        (Target::Node("us@h".into()), Signal::Spawn(Box::new(spawn))),
        (
            process,
            Signal::Spawned { id, link: true, monitor: true, result: pid("peer@h", 5).into() },
        ),
    ];
    signals
        .into_iter()
        .map(|(to, signal)| Envelope { from: pid("peer@h", 1), to, signal })
        .collect()
}

fn written(envelope: &Envelope, altact: bool) -> Vec<u8> {
    let mut out = Vec::new();
    let flags =
        if altact { Flags::OFFERED } else { Flags(Flags::OFFERED.0 & !Flags::ALTACT_SIG.0) };
    Outgoing::new(envelope, &pid("peer@h", 3), flags).unwrap().write(&mut out);
    out
}

#[test]
fn every_signal_comes_through_erl_dists_codec_unchanged() {
    for sent in envelopes() {
        let mut again = vec![PASS_THROUGH];
        Message::read_from(&mut &written(&sent, false)[1..])
            .unwrap()
            .write_into(&mut again)
            .unwrap();
        let received = receive(again).unwrap().unwrap();
        assert_eq!((received.to, received.signal), (sent.to, sent.signal));
    }
}

#[test]
fn control_message_37_carries_alias_sends_and_exits() {
    let sent = envelopes().swap_remove(2);
    assert_eq!(written(&sent, true), frame((37, 4, pid("peer@h", 1), alias()), Some("why".into())));
    let from = pid("peer@h", 1);
    let to = pid("us@h", 2);
    let cases = [
        (build((37, 4 + 1, &from, alias())), Target::Alias(alias()), Signal::Message("why".into())),
        (
            build((37, 2, &from, &to, "token")),
            Target::Pid(to.clone()),
            Signal::Message("why".into()),
        ),
        (build((37, 16, &from, &to)), Target::Pid(to.clone()), Signal::Exit("why".into())),
    ];
    for (control, to, signal) in cases {
        let received = receive(frame(control, Some("why".into()))).unwrap().unwrap();
        assert_eq!((received.to, received.signal), (to, signal));
    }
}

#[test]
fn a_peer_is_sent_only_the_signals_that_it_has_negotiated() {
    let ei = Flags::union(&[Flags::REQUIRED, Flags::DIST_MONITOR]);
    let operations: Vec<_> = envelopes()
        .iter()
        .filter_map(|envelope| Outgoing::new(envelope, &pid("peer@h", 3), ei))
        .map(|frame| frame.control.elements().unwrap()[0].natural().unwrap())
        .collect();
    use op::*;
    assert_eq!(operations, [SEND, REG_SEND, LINK, UNLINK_ID, UNLINK_ID_ACK, EXIT, EXIT2]);
}

#[test]
fn a_signal_for_or_from_a_third_node_is_refused() {
    let theirs = pid("peer@h", 1);
    let ours = pid("us@h", 2);
    let third = pid("third@h", 3);
    assert!(receive(frame((1, &theirs, &ours), None)).is_ok());
    for control in
        [build((1, &third, &ours)), build((1, &theirs, &third)), build((35, 0, &theirs, &ours))]
    {
        assert!(receive(frame(control, None)).unwrap_err().contains("is not valid"));
    }
}

#[test]
fn damaged_frames_are_refused_or_read_but_never_panic() {
    let mut random = fastrand::Rng::with_seed(37);
    let frames: Vec<_> = envelopes().iter().map(|sent| written(sent, random.bool())).collect();
    let mut refused = 0;
    for mut frame in frames.iter().cycle().take(30_000).cloned() {
        let at = random.usize(..frame.len());
        match random.u8(..3) {
            0 => frame.truncate(at.max(1)),
            1 => frame.insert(at, random.u8(..)),
            _ => frame[at] = random.u8(..),
        }
        refused += usize::from(receive(frame).is_err());
    }
    assert!((15_000..30_000).contains(&refused), "{refused}");
}
