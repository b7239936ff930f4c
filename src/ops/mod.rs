//! One module a verb. Each adds a method to `Repository` that returns a report, and knows nothing of terminals.

pub(crate) mod archive;
mod browse;
mod check;
mod compare;
mod copy;
mod diff;
mod export;
mod find;
mod forget;
mod history;
mod import;
mod key;
mod list;
mod prune;
mod repair;
mod restore;
mod retention;
mod rewrite;
mod save;
mod snapshot;
mod stats;
mod tag;
mod transfer;

/// The options and reports that the library exports.
pub mod public {
    pub use super::browse::{EntryInfo, FileType};
    pub use super::check::{CheckOptions, CheckReport, DamagedFile, LostFiles};
    pub use super::copy::{Copied, CopyOptions, CopyReport};
    pub use super::diff::{Change, Difference};
    pub use super::find::{FindOptions, Found};
    pub use super::forget::{Decision, ForgetOptions, ForgetReport};
    pub use super::history::Version;
    pub use super::key::KeyInfo;
    pub use super::list::SnapshotInfo;
    pub use super::prune::{PruneOptions, PruneReport};
    pub use super::repair::{RepairOptions, RepairReport};
    pub use super::restore::{RestoreOptions, RestoreReport, RestoreTarget};
    pub use super::retention::{Policy, Within};
    pub use super::rewrite::{RewriteOptions, Rewritten};
    pub use super::snapshot::{Preview, SnapshotOptions, SnapshotReport, Sources};
    pub use super::stats::{Cost, SnapshotStats, Stats, TopCosts};
    pub use super::tag::Retagged;
}

pub use public::*;
pub use retention::parse_slots;
