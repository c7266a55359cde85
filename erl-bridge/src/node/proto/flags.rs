//! Distribution flags, under the names that OTP's `dist.hrl` gives them.

/// What a node can do. A connection has the flags that both of its ends offer.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::node) struct Flags(pub(in crate::node) u64);

impl Flags {
    pub(in crate::node) const NONE: Self = Self(0);
    pub(in crate::node) const PUBLISHED: Self = Self(1);
    const EXTENDED_REFERENCES: Self = Self(1 << 2);
    pub(in crate::node) const DIST_MONITOR: Self = Self(1 << 3);
    const FUN_TAGS: Self = Self(1 << 4);
    pub(in crate::node) const DIST_MONITOR_NAME: Self = Self(1 << 5);
    const NEW_FUN_TAGS: Self = Self(1 << 7);
    const EXTENDED_PIDS_PORTS: Self = Self(1 << 8);
    const EXPORT_PTR_TAG: Self = Self(1 << 9);
    const BIT_BINARIES: Self = Self(1 << 10);
    const NEW_FLOATS: Self = Self(1 << 11);
    const UNICODE_IO: Self = Self(1 << 12);
    const SMALL_ATOM_TAGS: Self = Self(1 << 14);
    const UTF8_ATOMS: Self = Self(1 << 16);
    const MAP_TAG: Self = Self(1 << 17);
    const BIG_CREATION: Self = Self(1 << 18);
    const SEND_SENDER: Self = Self(1 << 19);
    const BIG_SEQTRACE_LABELS: Self = Self(1 << 20);
    const EXIT_PAYLOAD: Self = Self(1 << 22);
    const HANDSHAKE_23: Self = Self(1 << 24);
    const UNLINK_ID: Self = Self(1 << 25);
    const MANDATORY_25_DIGEST: Self = Self(1 << 26);
    pub(in crate::node) const SPAWN: Self = Self(1 << 32);
    const V4_NC: Self = Self(1 << 34);
    pub(in crate::node) const ALIAS: Self = Self(1 << 35);
    pub(in crate::node) const ALTACT_SIG: Self = Self(1 << 37);

    /// What OTP 25 demands, and the link protocol with ids, which 25 offers and 26 demands.
    pub(in crate::node) const REQUIRED: Self = Self::union(&[
        Self::EXTENDED_REFERENCES,
        Self::FUN_TAGS,
        Self::NEW_FUN_TAGS,
        Self::EXTENDED_PIDS_PORTS,
        Self::EXPORT_PTR_TAG,
        Self::BIT_BINARIES,
        Self::NEW_FLOATS,
        Self::UTF8_ATOMS,
        Self::MAP_TAG,
        Self::BIG_CREATION,
        Self::HANDSHAKE_23,
        Self::UNLINK_ID,
    ]);

    /// The atom cache and fragments are left out, so that every frame stands alone and its terms
    /// can be kept as they came. `PUBLISHED` is left out, so the node is hidden.
    pub(in crate::node) const OFFERED: Self = Self::union(&[
        Self::REQUIRED,
        Self::DIST_MONITOR,
        Self::DIST_MONITOR_NAME,
        Self::UNICODE_IO,
        Self::SMALL_ATOM_TAGS,
        Self::SEND_SENDER,
        Self::BIG_SEQTRACE_LABELS,
        Self::EXIT_PAYLOAD,
        Self::MANDATORY_25_DIGEST,
        Self::SPAWN,
        Self::V4_NC,
        Self::ALIAS,
        Self::ALTACT_SIG,
    ]);

    pub(in crate::node) const fn union(all: &[Self]) -> Self {
        match all {
            [] => Self::NONE,
            [first, rest @ ..] => Self(first.0 | Self::union(rest).0),
        }
    }

    pub(in crate::node) fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 == wanted.0
    }

    /// The flags of a connection with a peer that offers these.
    pub(in crate::node) fn negotiated(self) -> Self {
        Self(self.0 & Self::OFFERED.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_cover_what_each_release_demands() {
        assert_eq!(Flags::REQUIRED, Flags(0x0107_0F94 | 0x0200_0000));
        assert!(Flags::OFFERED.has(Flags(0x4_0307_0F94)));
        assert_eq!(Flags::OFFERED, Flags(0x2D_075F_5FBC));
    }
}
