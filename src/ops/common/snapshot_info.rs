//! A snapshot, as reports show it.

use jiff::Timestamp;
use serde::Serialize;

use crate::chunker::Params;
use crate::format::alarm::Alarm;
use crate::format::{Id, RawPath};
use crate::repo::StoredSnapshot;

/// What a snapshot says about itself.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotInfo {
    /// The hash of its file, so that `tag`, `rewrite` and `copy` give it a new one.
    pub id: Id,
    /// Stays the same through `tag`, `rewrite` and `copy`.
    pub origin: Id,
    /// When it was started, or the time that it was given.
    pub time: Timestamp,
    /// The host that made it, or the name that it was given.
    pub host: String,
    /// The user who made it.
    pub user: String,
    /// In the order in which they were added.
    pub tags: Vec<String>,
    /// What was saved, as absolute paths.
    pub sources: Vec<RawPath>,
    /// Something could not be read, or a source was unexpectedly empty.
    pub partial: bool,
    /// Why it looked like the work of ransomware or of an accident, in words, whether or not it has been accepted
    /// since. In format 1, only [`list`](crate::Repository::list) fills this in.
    pub unusual: Vec<String>,
    /// Entries of every kind but directories.
    pub files: u64,
    /// The size of all its files.
    pub logical_bytes: u64,
    /// How its files were cut.
    pub chunker: Params,
}

/// The first few sources, for a table.
pub fn sources_text(sources: &[RawPath]) -> String {
    const SHOWN: usize = 3;
    let shown: Vec<_> = sources.iter().take(SHOWN).map(RawPath::to_string).collect();
    match sources.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

impl SnapshotInfo {
    pub(crate) fn sources_text(&self) -> String {
        sources_text(&self.sources)
    }

    /// Whether `path` is one of its sources, or lies in one.
    pub(crate) fn covers(&self, path: &RawPath) -> bool {
        path.as_path().ancestors().any(|dir| self.sources.binary_search_by(|source| source.as_path().cmp(dir)).is_ok())
    }

    pub(crate) fn of(snapshot: &StoredSnapshot) -> SnapshotInfo {
        SnapshotInfo {
            id: snapshot.id,
            origin: snapshot.origin,
            time: snapshot.time.timestamp(),
            host: snapshot.host.clone(),
            user: snapshot.user.clone(),
            tags: snapshot.tags.clone(),
            sources: snapshot.sources.clone(),
            partial: snapshot.partial,
            unusual: Alarm::reasons_of(snapshot),
            files: snapshot.totals().files,
            logical_bytes: snapshot.totals().bytes,
            chunker: snapshot.chunker,
        }
    }
}
