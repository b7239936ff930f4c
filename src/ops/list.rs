//! `list`: the snapshots.

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use crate::chunker::Params;
use crate::format::{Id, RawPath};
use crate::repo::{Filter, Repository, Selection, StoredSnapshot};

/// What a snapshot says about itself.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SnapshotInfo {
    pub id: Id,
    /// Stays the same through `tag`, `rewrite` and `copy`.
    pub origin: Id,
    pub time: Timestamp,
    pub host: String,
    pub user: String,
    pub tags: Vec<String>,
    pub sources: Vec<RawPath>,
    /// Something could not be read, or a source was unexpectedly empty.
    pub partial: bool,
    /// Entries of every kind but directories.
    pub files: u64,
    pub logical_bytes: u64,
    pub chunker: Params,
}

impl SnapshotInfo {
    /// The first few sources, for a table.
    pub(crate) fn sources_text(&self) -> String {
        const SHOWN: usize = 3;
        let shown: Vec<_> = self.sources.iter().take(SHOWN).map(RawPath::to_string).collect();
        match self.sources.len().saturating_sub(SHOWN) {
            0 => shown.join(", "),
            more => format!("{} and {more} more", shown.join(", ")),
        }
    }

    pub(super) fn of(snapshot: &StoredSnapshot) -> SnapshotInfo {
        SnapshotInfo {
            id: snapshot.id,
            origin: snapshot.origin,
            time: snapshot.time.timestamp(),
            host: snapshot.host.clone(),
            user: snapshot.user.clone(),
            tags: snapshot.tags.clone(),
            sources: snapshot.sources.clone(),
            partial: snapshot.partial,
            files: snapshot.totals().files,
            logical_bytes: snapshot.totals().bytes,
            chunker: snapshot.chunker,
        }
    }
}

impl Repository {
    /// The snapshots, oldest first. Each one that cannot be read is a warning.
    pub fn list(&self, filter: &Filter) -> Result<Vec<SnapshotInfo>> {
        self.despite_index(|repo| {
            repo.sync()?;
            repo.warn_of_unreadable_snapshots();
            Ok(repo.snapshots(filter)?.iter().map(SnapshotInfo::of).collect())
        })
    }

    /// The snapshot that an id, a prefix or `latest` means.
    pub fn info(&self, selection: &Selection) -> Result<SnapshotInfo> {
        self.despite_index(|repo| {
            repo.sync()?;
            Ok(SnapshotInfo::of(&repo.select(selection)?))
        })
    }
}
