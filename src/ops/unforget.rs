//! `list --forgotten` and `unforget`: the way back for snapshots that no prune has yet emptied out.

use anyhow::{Result, bail};
use jiff::Timestamp;
use serde::Serialize;

use super::SnapshotInfo;
use crate::error::{Failure, is_loss};
use crate::format::Id;
use crate::index::Generation;
use crate::parallel;
use crate::repo::safety::Upkeep;
use crate::repo::storage::ForgottenFiles;
use crate::repo::{Lock, LockKind, Repository, SnapshotList, StoredSnapshot, WriteOptions};
use crate::select::Filter;
use crate::warning::Warning;

/// A snapshot that was forgotten, or that `tag` or `rewrite` has replaced.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ForgottenSnapshot {
    /// The snapshot.
    #[serde(flatten)]
    pub snapshot: SnapshotInfo,
    /// When it was forgotten, by the store's clock.
    pub forgotten_at: Timestamp,
}

impl Repository {
    /// The snapshots that [`unforget`](Self::unforget) can bring back, oldest first. It needs format 2.
    pub fn list_forgotten(&self, filter: &Filter) -> Result<Vec<ForgottenSnapshot>> {
        self.with_index_fallback(|repo, snapshots| {
            repo.need_format_2("listing forgotten snapshots")?;
            let present = snapshots.present();
            let mut forgotten = repo.storage.list_forgotten()?;
            forgotten.retain(|id, _| !present.contains(id));
            let describe = |(id, files)| describe(repo, id, files, filter);
            let mut listed: Vec<_> =
                parallel::map(repo.files().parallel_reads(), &forgotten, describe)?.into_iter().flatten().collect();
            listed.sort_by_key(|forgotten| forgotten.snapshot.time);
            Ok(listed)
        })
    }

    /// Brings forgotten snapshots back under their old ids. Each of `ids` is a unique prefix of one. A snapshot that
    /// is not forgotten counts as brought back. It needs format 2.
    pub fn unforget(&self, ids: &[String]) -> Result<Vec<SnapshotInfo>> {
        self.files().ensure_not_append_only("unforget")?;
        let lock = self.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|repo, snapshots| {
            repo.need_format_2("unforget")?;
            let forgotten = repo.storage.list_forgotten()?;
            let mut chosen = Vec::new();
            for prefix in ids {
                let id = choose(prefix, &snapshots, forgotten.keys())?;
                if !chosen.contains(&id) {
                    chosen.push(id);
                }
            }
            let mut back = Vec::new();
            for id in chosen {
                let files = forgotten.get(&id);
                let snapshot = match snapshots.readable.iter().find(|live| live.id == id) {
                    Some(live) => live.clone(),
                    None => publish_again(repo, &lock, &id, files.unwrap_or(&ForgottenFiles::default()))?,
                };
                if let Some(files) = files {
                    repo.safety.cancel_forgetting(&id, files)?;
                }
                back.push(SnapshotInfo::of(&snapshot));
            }
            Ok(back)
        })
    }
}

/// `None` if the filter does not let it through, or if it cannot come back.
fn describe(repo: &Repository, id: &Id, files: &ForgottenFiles, filter: &Filter) -> Result<Option<ForgottenSnapshot>> {
    let file = match repo.storage.read_forgotten(id, files) {
        Err(error) if is_loss(&error) => {
            repo.monitor().on_warning(&Warning::ForgottenUnreadable { snapshot: *id, error: &error });
            None
        }
        file => file?,
    };
    let Some(file) = file else { return Ok(None) };
    let forgotten_at = Timestamp::from_second(files.forgotten_at).unwrap_or_default();
    let fitting = filter.keep_fitting(&[file.snapshot]);
    Ok(fitting.first().map(|snapshot| ForgottenSnapshot { snapshot: SnapshotInfo::of(snapshot), forgotten_at }))
}

fn choose<'a>(prefix: &str, snapshots: &SnapshotList, forgotten: impl Iterator<Item = &'a Id>) -> Result<Id> {
    let mut matching: Vec<Id> = forgotten.copied().filter(|id| id.starts_with(prefix)).collect();
    if matching.is_empty() {
        matching = snapshots.readable.iter().map(|live| live.id).filter(|id| id.starts_with(prefix)).collect();
    }
    let problem = match matching[..] {
        [id] => return Ok(id),
        [] => format!("no forgotten snapshot's id starts with {prefix:?}; a prune may have emptied it out"),
        _ => format!("several snapshots' ids start with {prefix:?}"),
    };
    Err(Failure::not_found(prefix, format!("{problem}. `cdcbak list --forgotten` shows those that can come back")))
}

fn publish_again(repo: &Repository, lock: &Lock, id: &Id, files: &ForgottenFiles) -> Result<StoredSnapshot> {
    let Some(file) = repo.storage.read_forgotten(id, files)? else {
        let message = format!("snapshot {} cannot come back, since its file was not kept", id.short());
        return Err(Failure::not_found(id, message));
    };
    let mut upkeep = Upkeep::new(Generation::NONE, WriteOptions::default());
    let acknowledged = repo.safety.acknowledged_losses()?;
    if acknowledged.origins.contains(&file.snapshot.origin) {
        upkeep.excused = acknowledged.blobs;
    }
    if !repo.safety.publish(lock, &file, &mut upkeep)? {
        bail!("snapshot {} cannot come back, since some of its data has been pruned or lost", id.short());
    }
    Ok(file.snapshot)
}
