//! Snapshots of a stream.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

use super::{Draft, SnapshotOptions, SnapshotReport, plain_metadata};
use crate::format::tree::{Entry, Kind, Metadata};
use crate::ops::save::{Content, Worker};
use crate::repo::{Failure, LockKind, Repository};

impl Repository {
    /// Saves a stream as the file `/name`. If reading fails, no snapshot is made.
    pub fn snapshot_stream(
        &self,
        name: &Path,
        mut stream: impl Read,
        options: &SnapshotOptions,
    ) -> Result<SnapshotReport> {
        let paths = [crate::fs::absolute(&Path::new("/").join(name))?];
        let name = paths[0].names().last().ok_or_else(|| Failure::usage("a stream needs a file name"))?;
        let lock = self.lock(LockKind::Shared)?;
        self.once_synced(|repo| {
            let draft = Draft::new(repo, options)?;
            let mut store = |worker: &mut Worker, old: Option<&Entry>| {
                let mut content = Content::new(old.and_then(Entry::content).unwrap_or_default());
                worker.append(&mut content, &mut stream, None).context("no snapshot was saved")?;
                let kind = Kind::File { content: worker.finish(content)?, unstable: false };
                // Its time is that of its last change, so that an equal stream is an unchanged file.
                let mtime = old.filter(|old| old.kind == kind).map_or(draft.time.into(), |old| old.metadata.mtime);
                Ok(Entry {
                    name: name.clone(),
                    metadata: Metadata { mtime, ..plain_metadata(0o600) },
                    link: None,
                    kind,
                })
            };
            let make = || {
                let built = repo.build(&draft.plan(&paths), |feed| {
                    feed.lead_to(&paths[0], |_| plain_metadata(0o755))?;
                    feed.entry_from(&paths[0], &mut store)
                })?;
                let mut record = draft.record(&paths, &built)?;
                record.partial |= draft.is_emptied(repo, &built.root, &paths[0], &paths[0])?;
                Ok((record, built))
            };
            repo.publish(&lock, false, draft.unless_same_as(&paths), make).map(SnapshotReport::from)
        })
    }
}
