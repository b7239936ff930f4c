//! One module a verb. Each adds a method to `Repository` that returns a report, and knows nothing of terminals.
//! What several verbs need is in `common/`.

mod browse;
mod check;
mod common;
mod copy;
mod diff;
mod export;
mod fate;
pub mod find;
mod forget;
mod history;
mod import;
mod init;
mod key;
mod list;
pub mod migrate;
mod prune;
mod repair;
mod reports;
mod restore;
mod rewrite;
mod snapshot;
mod stats;
pub mod status;
mod tag;
mod timeline;
mod trial;
mod unforget;
mod upgrade;

/// The options and reports that the library exports.
pub mod public {
    pub use super::check::{CheckOptions, CheckReport, DamagedFile, LostFiles};
    pub use super::common::entry_info::{EntryInfo, FileType};
    pub use super::common::snapshot_info::SnapshotInfo;
    pub use super::copy::{Copied, CopyOptions, CopyReport};
    pub use super::diff::{Change, DiffOptions, Difference, DiskSide, NewSide};
    pub use super::find::{FindOptions, Found};
    pub use super::forget::{Decision, ForgetOptions, ForgetReport, GroupBy, Policy, Within};
    pub use super::history::Version;
    pub use super::init::InitOptions;
    pub use super::key::KeyInfo;
    pub use super::prune::{PruneOptions, PruneReport};
    pub use super::repair::{RepairOptions, RepairReport};
    pub use super::restore::{DeleteOptions, Kept, RestoreOptions, RestoreReport, RestoreTarget};
    pub use super::rewrite::{RewriteOptions, Rewritten};
    pub use super::snapshot::{Preview, SnapshotOptions, SnapshotReport, Sources};
    pub use super::stats::{Cost, SnapshotStats, Stats, TopCosts};
    pub use super::tag::Retagged;
    pub use super::unforget::ForgottenSnapshot;
    pub use super::upgrade::UpgradeReport;
}

pub use common::snapshot_info::sources_text;
pub use fate::{Fate, Forgotten, Trace};
pub use forget::parse_slots;
pub use public::*;
pub use reports::Checker;
