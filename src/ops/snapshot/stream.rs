//! Snapshots of a stream.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

use super::draft::report_of;
use super::emptied::Suspect;
use super::{Draft, SnapshotOptions, SnapshotReport, plain_metadata};
use crate::error::Failure;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind, Metadata};
use crate::repo::{LockKind, Repository};
use crate::save::{self, Input, Worker};

impl Repository {
    /// Saves a stream as the file `/name`. If reading fails, no snapshot is made.
    pub fn snapshot_stream(
        &self,
        name: &Path,
        mut stream: impl Read,
        options: &SnapshotOptions,
    ) -> Result<SnapshotReport> {
        let path = crate::fs::absolute(&Path::new("/").join(name))?;
        if path == RawPath::root() {
            return Err(Failure::usage("a stream needs a file name"));
        }
        let sources = std::slice::from_ref(&path);
        let lock = self.safety.lock(LockKind::Shared)?;
        self.sync_then_stream(|repo, snapshots| {
            let draft = Draft::new(repo, snapshots, options)?;
            let mut unusual = Vec::new();
            let outcome =
                save::publish(repo, &lock, Input::Stream, draft.unless_same_as(sources), options.write, || {
                    let built = save::build(repo, &draft.plan(sources), |feed| {
                        feed.lead_to(&path, |_| plain_metadata(0o755))?;
                        feed.entry_from(&path, |worker, old| store_stream(worker, &mut stream, &path, old, &draft))
                    })?;
                    let mut record = draft.record(sources, &built)?;
                    if record.totals().bytes == 0 {
                        let suspect = Suspect { path: &path, shown: &path, outer: &path, makes_partial: true };
                        record.partial |= draft.is_any_emptied(&repo.reader()?, &[suspect])?;
                    }
                    unusual = draft.raise_alarm_if_unusual(repo, &mut record)?;
                    Ok((record, built))
                })?;
            Ok(report_of(repo, outcome, unusual))
        })
    }
}

fn store_stream(
    worker: &mut Worker,
    stream: impl Read,
    path: &RawPath,
    old: Option<&Entry>,
    draft: &Draft,
) -> Result<Entry> {
    let old_content = old.and_then(Entry::content).unwrap_or_default();
    let content = save::store_stream(worker, path, stream, None, old_content).context("no snapshot was saved")?;
    let kind = Kind::File { content, unstable: false };
    // Its time is that of its last change, so that an equal stream is an unchanged file.
    let mtime = match old {
        Some(old) if old.kind == kind => old.metadata.mtime,
        _ => draft.time.into(),
    };
    Ok(Entry { name: path.name(), metadata: Metadata { mtime, ..plain_metadata(0o600) }, link: None, kind })
}
