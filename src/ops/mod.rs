//! One module a verb. Each adds a method to `Repository` that returns a report, and knows nothing of terminals.

mod archive;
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

pub use browse::{EntryInfo, FileType};
pub use check::{CheckOptions, CheckReport, DamagedFile, LostFiles};
pub use copy::{Copied, CopyOptions, CopyReport};
pub use diff::{Change, Difference};
pub use find::FindOptions;
pub use forget::{Decision, ForgetOptions, ForgetReport};
pub use history::Version;
pub use key::KeyInfo;
pub use list::SnapshotInfo;
pub use prune::{PruneOptions, PruneReport};
pub use repair::RepairReport;
pub use restore::{RestoreOptions, RestoreReport, RestoreTarget};
pub use retention::{Policy, Within};
pub use rewrite::{RewriteOptions, Rewritten};
pub use snapshot::{Preview, SnapshotOptions, SnapshotReport, Sources};
pub use stats::{Cost, SnapshotStats, Stats, TopCosts};
pub use tag::Retagged;

pub(crate) use retention::parse_slots;
