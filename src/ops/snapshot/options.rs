//! How a snapshot is to be made, and what it saved.

use jiff::Timestamp;
use serde::Serialize;

use crate::chunker;
use crate::format::Id;
use crate::repo::{WriteOptions, Written};
use crate::save::{Outcome, UnpackMode};

/// How a snapshot is labelled and stored.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SnapshotOptions {
    /// Each may be several, joined with commas.
    pub tags: Vec<String>,
    /// In place of this host's name.
    pub host: Option<String>,
    /// In place of now.
    pub time: Option<Timestamp>,
    /// Changes to the repository's chunker, for this snapshot.
    pub chunker: chunker::Settings,
    /// How new data is stored.
    pub write: WriteOptions,
    /// Which compressed files are stored as what they hold. This needs format 2.
    pub unpack: UnpackMode,
    /// Read every file, whatever the file cache says.
    pub reread: bool,
    /// Save nothing if the last snapshot is no different.
    pub skip_if_unchanged: bool,
    /// Take it as intended when a source or stream that had content is empty.
    pub allow_empty: bool,
}

/// What a snapshot saved.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotReport {
    /// The new snapshot.
    pub id: Id,
    /// Nothing had changed, so `id` is the last snapshot's.
    pub skipped: bool,
    /// Something could not be read, or a source was unexpectedly empty.
    pub partial: bool,
    /// Why it looks like the work of ransomware or of an accident, in words. Empty if it does not.
    pub unusual: Vec<String>,
    /// Entries other than directories that the parent snapshot does not have.
    pub files_new: u64,
    /// Those whose content or metadata differs from the parent snapshot's.
    pub files_changed: u64,
    /// Those that are as in the parent snapshot.
    pub files_unchanged: u64,
    /// Those that the parent snapshot has in these sources, and that are gone or now excluded.
    pub files_removed: u64,
    /// Those that could not be read, or not cleanly. Each was a warning.
    pub files_failed: u64,
    /// The size of all its files.
    pub logical_bytes: u64,
    /// How much of that had to be read.
    pub read_bytes: u64,
    /// By how much the repository grew.
    pub added_bytes: u64,
    /// What that growth is made of.
    #[serde(flatten)]
    pub written: Written,
}

impl SnapshotReport {
    pub(crate) fn of(Outcome { snapshot, skipped, built }: Outcome) -> SnapshotReport {
        SnapshotReport {
            id: snapshot.id,
            skipped,
            partial: snapshot.partial,
            unusual: Vec::new(),
            files_new: built.counts.new,
            files_changed: built.counts.changed,
            files_unchanged: built.counts.unchanged,
            files_removed: built.counts.removed,
            files_failed: built.problems,
            logical_bytes: snapshot.totals().bytes,
            read_bytes: built.read_bytes,
            added_bytes: built.written.added_bytes(),
            written: built.written,
        }
    }
}
