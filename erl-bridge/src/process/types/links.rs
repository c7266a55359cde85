//! One process's links, and the monitors on it. The link states are those of the distribution protocol, and
//! serve for local links too.

use super::maps::{LazyMap, SmallMap};
use crate::term::{Atom, Pid, Reference};

#[derive(Debug, Clone, Copy, PartialEq)]
enum Link {
    Active,
    /// This end has asked to unlink, and ignores the link until that is acknowledged.
    Unlinking(u64),
}

/// Who monitors this process, and by which name if not by pid.
pub(crate) struct Monitor {
    pub(crate) pid: Pid,
    pub(crate) name: Option<Atom>,
}

#[derive(Default)]
pub(crate) struct Links {
    pub(crate) trap_exit: bool,
    /// The exit has been propagated, so it is too late to join those who are told.
    pub(crate) propagated: bool,
    states: SmallMap<Pid, Link>,
    pub(crate) monitored_by: LazyMap<Reference, Monitor>,
}

impl Links {
    /// Returns whether the other end must be told.
    pub(crate) fn link(&mut self, other: &Pid) -> bool {
        match self.states.get_mut(other) {
            Some(link) => std::mem::replace(link, Link::Active) != Link::Active,
            None => {
                self.link_new(other.clone());
                true
            }
        }
    }

    /// For a process that this one can have had no link with.
    pub(crate) fn link_new(&mut self, other: Pid) {
        self.states.add(other, Link::Active);
    }

    /// Returns whether the other end must be told.
    pub(crate) fn unlink(&mut self, other: &Pid, id: u64) -> bool {
        let Some(link @ Link::Active) = self.states.get_mut(other) else { return false };
        *link = Link::Unlinking(id);
        true
    }

    pub(crate) fn link_arrived(&mut self, from: Pid) {
        if self.states.get_mut(&from).is_none() {
            self.link_new(from);
        }
    }

    pub(crate) fn unlink_arrived(&mut self, from: &Pid) {
        self.remove_if(from, Link::Active);
    }

    pub(crate) fn ack_arrived(&mut self, from: &Pid, id: u64) {
        self.remove_if(from, Link::Unlinking(id));
    }

    /// Returns whether the exit signal counts.
    pub(crate) fn exit_arrived(&mut self, from: &Pid) -> bool {
        self.states.remove(from) == Some(Link::Active)
    }

    fn remove_if(&mut self, other: &Pid, state: Link) {
        if self.states.get_mut(other).is_some_and(|link| *link == state) {
            self.states.remove(other);
        }
    }

    /// Everyone on `node` that has a link in any state.
    pub(crate) fn links_on(&self, node: &Atom) -> Vec<Pid> {
        self.states.iter().map(|(pid, _)| pid).filter(|pid| pid.node == *node).cloned().collect()
    }

    pub(crate) fn linked(&self) -> Vec<Pid> {
        let active = self.states.iter().filter(|(_, link)| **link == Link::Active);
        active.map(|(pid, _)| pid.clone()).collect()
    }

    pub(crate) fn take_links(&mut self) -> impl Iterator<Item = Pid> + use<> {
        let links = self.states.take_all();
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
        let mut links = Links::default();
        assert!(links.link(&other()) && !links.link(&other()));
        assert!(links.unlink(&other(), 7) && !links.unlink(&other(), 8));
        links.link_arrived(other());
        links.unlink_arrived(&other());
        assert_eq!(links.states.get_mut(&other()), Some(&mut Link::Unlinking(7)));
        assert!(!links.exit_arrived(&other()));
    }

    #[test]
    fn only_the_latest_unlink_is_ended_by_its_ack() {
        let mut links = Links::default();
        for id in [1, 2] {
            assert!(links.link(&other()) && links.unlink(&other(), id));
        }
        links.ack_arrived(&other(), 1);
        assert_eq!(links.states.get_mut(&other()), Some(&mut Link::Unlinking(2)));
        links.ack_arrived(&other(), 2);
        assert_eq!(links.states.iter().count(), 0);
    }

    #[test]
    fn linking_again_outlives_the_ack_of_an_earlier_unlink() {
        let mut links = Links::default();
        assert!(links.link(&other()) && links.unlink(&other(), 1) && links.link(&other()));
        links.ack_arrived(&other(), 1);
        assert!(links.exit_arrived(&other()));
    }
}
