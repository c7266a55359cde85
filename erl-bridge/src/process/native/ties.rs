//! One process's links and watchers. The link states are those of the distribution protocol, and
//! serve for local links too.

use crate::process::tables::{Few, Seldom};
use crate::term::{Atom, Pid, Reference};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Link {
    Active,
    /// This end has asked to unlink, and ignores the link until that is acknowledged.
    Unlinking(u64),
}

/// Who monitors this process, and by which name if not by pid.
pub(super) struct Watcher {
    pub(super) pid: Pid,
    pub(super) name: Option<Atom>,
}

#[derive(Default)]
pub(in crate::process) struct Ties {
    pub(super) trap_exit: bool,
    /// The exit has been announced, so it is too late to join those who are told.
    pub(super) buried: bool,
    links: Few<Pid, Link>,
    pub(super) watchers: Seldom<Reference, Watcher>,
}

impl Ties {
    /// Returns whether the other end must be told.
    pub(super) fn link(&mut self, other: &Pid) -> bool {
        match self.links.get_mut(other) {
            Some(link) => std::mem::replace(link, Link::Active) != Link::Active,
            None => {
                self.link_new(other.clone());
                true
            }
        }
    }

    /// For a process that this one can have had no link with.
    pub(in crate::process) fn link_new(&mut self, other: Pid) {
        self.links.add(other, Link::Active);
    }

    /// Returns whether the other end must be told.
    pub(super) fn unlink(&mut self, other: &Pid, id: u64) -> bool {
        let link = self.links.get_mut(other).filter(|link| **link == Link::Active);
        link.map(|link| *link = Link::Unlinking(id)).is_some()
    }

    pub(super) fn link_arrived(&mut self, from: Pid) {
        if self.links.get_mut(&from).is_none() {
            self.link_new(from);
        }
    }

    pub(super) fn unlink_arrived(&mut self, from: &Pid) {
        self.remove_if(from, Link::Active);
    }

    pub(super) fn ack_arrived(&mut self, from: &Pid, id: u64) {
        self.remove_if(from, Link::Unlinking(id));
    }

    /// Returns whether the exit signal counts.
    pub(super) fn exit_arrived(&mut self, from: &Pid) -> bool {
        self.links.remove(from) == Some(Link::Active)
    }

    fn remove_if(&mut self, other: &Pid, state: Link) {
        if self.links.get_mut(other).is_some_and(|link| *link == state) {
            self.links.remove(other);
        }
    }

    /// Everyone on `node` that has a link in any state.
    pub(super) fn links_on(&self, node: &Atom) -> Vec<Pid> {
        self.links.keys().filter(|pid| pid.node == *node).cloned().collect()
    }

    pub(super) fn take_links(&mut self) -> impl Iterator<Item = Pid> + use<> {
        let links = self.links.take_all();
        links.filter_map(|(pid, link)| (link == Link::Active).then_some(pid))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn other() -> Pid {
        Pid { node: "a@b".into(), number: 1, creation: 1 }
    }

    #[test]
    fn a_link_that_crosses_an_unlink_is_ignored() {
        let mut ties = Ties::default();
        assert!(ties.link(&other()) && !ties.link(&other()));
        assert!(ties.unlink(&other(), 7) && !ties.unlink(&other(), 8));
        ties.link_arrived(other());
        ties.unlink_arrived(&other());
        assert_eq!(ties.links.get_mut(&other()), Some(&mut Link::Unlinking(7)));
        assert!(!ties.exit_arrived(&other()));
    }

    #[test]
    fn only_the_latest_unlink_is_ended_by_its_ack() {
        let mut ties = Ties::default();
        for id in [1, 2] {
            assert!(ties.link(&other()) && ties.unlink(&other(), id));
        }
        ties.ack_arrived(&other(), 1);
        assert_eq!(ties.links.get_mut(&other()), Some(&mut Link::Unlinking(2)));
        ties.ack_arrived(&other(), 2);
        assert_eq!(ties.links.keys().count(), 0);
    }

    #[test]
    fn linking_again_outlives_the_ack_of_an_earlier_unlink() {
        let mut ties = Ties::default();
        assert!(ties.link(&other()) && ties.unlink(&other(), 1) && ties.link(&other()));
        ties.ack_arrived(&other(), 1);
        assert!(ties.exit_arrived(&other()));
    }
}
