//! What a walk hands out.

use anyhow::Error;

use super::{Dir, Remark, Stat};
use crate::format::RawPath;
use crate::format::tree::{Kind, Metadata};

pub struct Found {
    /// As it is recorded.
    pub path: RawPath,
    pub stat: Stat,
    /// Where it is on disk.
    pub dir: Dir,
    pub name: RawPath,
}

/// Each path is as it is recorded, or would be.
pub enum Step {
    /// A directory; its entries follow, and then `Leave`.
    Enter(Found, Metadata),
    Leave,
    File(Found),
    Special(Found, Metadata, Kind),
    Excluded {
        path: RawPath,
        rule: String,
    },
    /// What another file system holds is left out. This comes between the `Enter` and `Leave` of its directory.
    PassedOver {
        path: RawPath,
        /// Such as "a btrfs subvolume".
        kind: String,
    },
    Remark(Remark),
    /// It is left out. A directory that cannot be listed is still entered, right after this.
    Failed {
        path: RawPath,
        error: Error,
    },
}
