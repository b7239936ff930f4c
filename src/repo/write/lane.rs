//! Which copies share blocks and packs.

use crate::format::pack::PackKind;

/// Each lane has its own open block in a sink, and its own open pack.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Lane {
    Data,
    /// File data that a prune moves, and that only older snapshots need. Apart from the rest, it is not read by a
    /// restore of the newest, and it can go without that being written again.
    History,
    Metadata,
}

impl Lane {
    pub const ALL: [Lane; 3] = [Lane::Data, Lane::History, Lane::Metadata];

    pub fn kind(self) -> PackKind {
        match self {
            Lane::Data | Lane::History => PackKind::Data,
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
