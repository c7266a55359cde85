use std::collections::{BTreeSet, HashSet};

use super::*;

fn with_name_sent() -> Setup {
    let mut setup = Setup::default();
    setup.dial();
    assert!(setup.send_name());
    setup
}

#[test]
fn the_dial_of_the_greater_name_wins() {
    assert_eq!(with_name_sent().name_received("b@h", "a@h"), Status::Nok);
    assert_eq!(with_name_sent().name_received("a@h", "b@h"), Status::OkSimultaneous);
}

#[test]
fn a_dial_that_the_peer_does_not_know_of_waits_for_an_incoming_handshake() {
    let mut setup = Setup::default();
    setup.dial();
    assert_eq!(setup.name_received("b@h", "a@h"), Status::Ok);
    assert!(!setup.send_name());
    assert!(!setup.give_up());
    setup.incoming_ended();
    assert!(setup.send_name());
}

#[test]
fn a_connection_is_replaced_only_once_the_cookie_is_proved() {
    let mut setup = with_name_sent();
    setup.dial_ended();
    let connected = setup.clone();
    assert_eq!(setup.name_received("b@h", "a@h"), Status::Ok);
    setup.incoming_ended();
    assert_eq!(setup, connected);

    setup.name_received("b@h", "a@h");
    assert_eq!(setup.cookie_proved(), Accepted::CloseStale);
    setup.closed();
    assert_eq!(setup.cookie_proved(), Accepted::Use);
    setup.incoming_ended();
    setup.closed();
    assert!(setup.is_idle());
}

/// How far the socket that one node dials has come.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Socket {
    #[default]
    Unused,
    Open,
    NameSent,
    Greeted,
    /// The accepting end has taken it, and its acknowledgement is on the way.
    Acknowledged,
    Ended,
}

/// Two nodes. Socket `n` is dialled by node `n`, and `kept[n]` is the socket that node `n` uses.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Pair {
    setups: [Setup; 2],
    sockets: [Socket; 2],
    kept: [Option<usize>; 2],
}

impl Pair {
    /// The next step on the socket that `from` dials, unless it must wait or has ended.
    fn step(&self, from: usize) -> Option<Self> {
        const NAMES: [&str; 2] = ["a@h", "b@h"];

        let to = 1 - from;
        let mut next = self.clone();
        let is_dropped = self.kept[from].is_some();
        next.sockets[from] = match self.sockets[from] {
            Socket::Ended => return None,
            Socket::Unused | Socket::Open if is_dropped => Socket::Ended,
            Socket::Unused => {
                next.setups[from].dial();
                Socket::Open
            }
            Socket::Open if next.setups[from].send_name() => Socket::NameSent,
            Socket::Open => return None,
            Socket::NameSent => match next.setups[to].name_received(NAMES[to], NAMES[from]) {
                Status::Nok => Socket::Ended,
                Status::Ok | Status::OkSimultaneous => Socket::Greeted,
            },
            Socket::Greeted if is_dropped => {
                next.setups[to].incoming_ended();
                Socket::Ended
            }
            Socket::Greeted => {
                assert_eq!(next.setups[to].cookie_proved(), Accepted::Use);
                next.setups[to].incoming_ended();
                next.kept[to] = Some(from);
                Socket::Acknowledged
            }
            Socket::Acknowledged => {
                assert!(!is_dropped, "each end has taken the other's dial");
                next.setups[from].dial_ended();
                next.kept[from] = Some(from);
                Socket::Ended
            }
        };
        Some(next)
    }
}

#[test]
fn in_every_order_of_events_both_ends_keep_the_same_connection() {
    let mut seen = HashSet::new();
    let mut open = vec![Pair::default()];
    let mut outcomes = BTreeSet::new();
    while let Some(pair) = open.pop() {
        if !seen.insert(pair.clone()) {
            continue;
        }
        let steps: Vec<_> = (0..2).filter_map(|from| pair.step(from)).collect();
        if steps.is_empty() {
            outcomes.insert(pair.kept);
        }
        open.extend(steps);
    }
    assert_eq!(outcomes, BTreeSet::from([[Some(0); 2], [Some(1); 2]]));
}
