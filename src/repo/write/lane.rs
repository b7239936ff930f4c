//! Which copies share blocks and packs.

use crate::format::pack::PackKind;

/// Each lane has its own open block in a sink, and all but one have their own open pack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lane {
    Data,
    /// File data that a prune moves, and that only older snapshots need. Apart from the rest, it is not read by a
    /// restore of the newest, and it can go without that being written again.
    History,
    /// The text and recipes of unpacked files. In blocks of their own, what they take can be counted, and they are not
    /// decoded a second time for the small files beside them.
    Unpacked,
    Metadata,
}

impl Lane {
    pub const ALL: [Lane; 4] = [Lane::Data, Lane::History, Lane::Unpacked, Lane::Metadata];

    /// The lane whose packs its blocks go into.
    pub fn of_packs(self) -> Lane {
        if self == Lane::Unpacked { Lane::Data } else { self }
    }

    pub fn kind(self) -> PackKind {
        match self {
            Lane::Data | Lane::History | Lane::Unpacked => PackKind::Data,
            Lane::Metadata => PackKind::Metadata,
        }
    }
}

impl From<PackKind> for Lane {
    fn from(kind: PackKind) -> Lane {
        match kind {
            PackKind::Data => Lane::Data,
            PackKind::Metadata => Lane::Metadata,
        }
    }
}
