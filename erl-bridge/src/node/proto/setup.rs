//! Which connection is kept when two nodes dial each other at once.
//!
//! Each node has a [`Setup`] for the other. It holds the state of the node's own attempt, and
//! counts the incoming handshakes that claim the other's name.
//!
//! | State | Event | Next state |
//! |---|---|---|
//! | `Down` | [`dial`](Setup::dial) | `Dialling` |
//! | `Dialling` | [`send_name`](Setup::send_name), with no incoming handshake | `NameSent` |
//! | `Dialling`, `NameSent` | [`give_up`](Setup::give_up), with no incoming handshake | `Settled` |
//! | `Dialling`, `NameSent` | [`dial_ended`](Setup::dial_ended) | `Settled` |
//! | `Down`, `Dialling`, `NameSent` | [`cookie_proved`](Setup::cookie_proved) | `Settled` |
//! | any | [`closed`](Setup::closed) | `Down` |
//!
//! Anyone can claim a name. So an incoming handshake can make a dial wait, but only one that has
//! proved the cookie replaces a dial or a connection.

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
enum State {
    #[default]
    Down,
    /// The peer does not know of the dial yet.
    Dialling,
    /// The peer knows of the dial, and both ends must agree on which one goes on.
    NameSent,
    /// There is a connection, or the dial has failed and is being cleared away.
    Settled,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(in crate::node) struct Setup {
    state: State,
    incoming: usize,
}

/// The handshake's answer to a peer's name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(in crate::node) enum Status {
    Ok,
    /// The peer's dial goes on, and ours will be refused.
    OkSimultaneous,
    /// Our dial goes on, and this handshake ends.
    Nok,
}

/// What to do with an incoming connection.
#[derive(Debug, PartialEq)]
pub(in crate::node) enum Accepted {
    /// It takes the place of the dial, if there is one, and carries what has been queued.
    Use,
    /// The peer would not dial if it still had the present connection. Close that, and ask again.
    CloseStale,
}

impl Setup {
    pub(in crate::node) fn dial(&mut self) {
        if self.state == State::Down {
            self.state = State::Dialling;
        }
    }

    /// Returns false if the dial must wait. A handshake that has been told `ok` would otherwise
    /// succeed beside it, and each end could keep another connection.
    #[must_use]
    pub(in crate::node) fn send_name(&mut self) -> bool {
        if self.incoming > 0 || self.state != State::Dialling {
            return false;
        }
        self.state = State::NameSent;
        true
    }

    /// The dial has failed. Returns false if it must wait, since an incoming handshake may yet
    /// carry what has been queued.
    #[must_use]
    pub(in crate::node) fn give_up(&mut self) -> bool {
        if self.incoming > 0 {
            return false;
        }
        self.dial_ended();
        true
    }

    /// The dial has succeeded, or its time is up.
    pub(in crate::node) fn dial_ended(&mut self) {
        self.state = State::Settled;
    }

    /// As in OTP, the dial of the node with the greater name wins. Unless the answer is `Nok`,
    /// [`Self::incoming_ended`] must follow.
    pub(in crate::node) fn name_received(&mut self, own: &str, peer: &str) -> Status {
        let status = match self.state {
            State::NameSent if peer < own => return Status::Nok,
            State::NameSent => Status::OkSimultaneous,
            State::Down | State::Dialling | State::Settled => Status::Ok,
        };
        self.incoming += 1;
        status
    }

    pub(in crate::node) fn cookie_proved(&mut self) -> Accepted {
        if self.state == State::Settled {
            return Accepted::CloseStale;
        }
        self.state = State::Settled;
        Accepted::Use
    }

    pub(in crate::node) fn incoming_ended(&mut self) {
        self.incoming -= 1;
    }

    pub(in crate::node) fn closed(&mut self) {
        self.state = State::Down;
    }

    /// Whether there is nothing to remember.
    pub(in crate::node) fn is_idle(&self) -> bool {
        *self == Self::default()
    }
}

#[cfg(test)]
mod tests;
