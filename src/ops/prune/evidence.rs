//! What a prune goes by: every snapshot, live or forgotten. It stops wherever there may be one whose needs it cannot know.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result};
use jiff::Timestamp;

use super::pace::Pace;
use super::trailers::InheritedTrailers;
use crate::error::{Failure, is_damage, is_missing};
use crate::format::Id;
use crate::format::config::Format;
use crate::index::{PackKey, PackRow};
use crate::repo::safety::{Acknowledged, Retirement};
use crate::repo::storage::ForgottenFiles;
use crate::repo::storage::names::{SNAPSHOTS, snapshot_name};
use crate::repo::{Lock, Repository, SnapshotList, StoredSnapshot};
use crate::warning::Warning;

pub struct Evidence {
    pub snapshots: SnapshotList,
    /// The forgotten snapshots whose data is to stay.
    pub in_grace: Vec<StoredSnapshot>,
    /// The other forgotten ones.
    pub expired: BTreeMap<Id, ForgottenFiles>,
    /// The forgotten files of live snapshots, from commands that did not get to the end.
    pub abandoned: BTreeMap<Id, ForgottenFiles>,
    pub acknowledged: Acknowledged,
    /// `None` if packs are removed at once.
    pub retirement: Option<Retirement>,
    /// The last pack that the index had when the snapshots were known.
    last_pack: Option<PackKey>,
    pub inherited: InheritedTrailers,
}

impl Evidence {
    /// `repo` has an index of its own, and `remembered` are the snapshots in this host's. A dry run has no lock. It
    /// writes nothing, and so takes the listings and this host's clock on trust.
    pub fn gather(repo: &Repository, remembered: &HashSet<Id>, pace: Pace, lock: Option<&Lock>) -> Result<Evidence> {
        if repo.files().lacks_dir(SNAPSHOTS)? {
            let location = repo.location();
            let message =
                format!("{location} has no directory {SNAPSHOTS}/. Put it back, or make it if no snapshot is wanted");
            return Err(Failure::missing(SNAPSHOTS, message));
        }
        let look = || Evidence::look(repo, remembered, pace, lock);
        match lock {
            Some(lock) => repo.safety.with_proof(lock, look),
            None => look(),
        }
    }

    fn look(repo: &Repository, remembered: &HashSet<Id>, pace: Pace, lock: Option<&Lock>) -> Result<Evidence> {
        let now = lock.map_or_else(|| Timestamp::now().as_second(), Lock::renewed_at);
        let retirement = if pace == Pace::AtOnce { None } else { Some(repo.safety.survey_retirement(lock, now)?) };
        let inherited = InheritedTrailers::of(repo)?;
        let snapshots = repo.catalog.sync_remembering(remembered)?;
        repo.catalog.ensure_nothing_is_withheld()?;
        ensure_all_are_there(&snapshots)?;

        let mut expired = if repo.format() == Format::One { BTreeMap::new() } else { repo.storage.list_forgotten()? };
        // One whose own file is there is live. The command that wrote its forgotten file may be at work, or have died.
        let present = snapshots.present();
        let mut abandoned: BTreeMap<_, _> = expired.extract_if(.., |id, _| present.contains(id)).collect();
        let lock_life = repo.storage.lock_life().as_secs() as i64;
        abandoned.retain(|_, files| now.saturating_sub(files.forgotten_at) > lock_life);
        if expired.values().any(ForgottenFiles::are_all_empty) {
            // An empty one without a receipt may be for a snapshot that a sleeping `tag` has yet to write.
            let receipts = repo.files().list_receipts()?;
            expired.retain(|id, files| !files.are_all_empty() || receipts.contains(id));
        }
        let mut in_grace = Vec::new();
        for (id, files) in expired.extract_if(.., |_, files| pace.spares(files.forgotten_at, now)) {
            in_grace.extend(read_forgotten(repo, &id, &files)?);
        }
        let acknowledged = repo.safety.acknowledged_losses()?;
        let last_pack = repo.index().view()?.last_pack_key()?;
        Ok(Evidence { snapshots, in_grace, expired, abandoned, acknowledged, retirement, last_pack, inherited })
    }

    /// False for a pack that has appeared since, or that may be a running backup's.
    pub fn may_touch(&self, pack: &PackRow) -> bool {
        let is_spared = self.retirement.as_ref().is_some_and(|retirement| retirement.spares(&pack.id));
        !is_spared && Some(pack.key) <= self.last_pack
    }

    /// Whether a pack that is to go can go in this run.
    pub fn may_remove(&self, pack: &Id) -> bool {
        self.retirement.as_ref().is_none_or(|retirement| retirement.is_ripe(pack))
    }
}

fn ensure_all_are_there(snapshots: &SnapshotList) -> Result<()> {
    if let Some(unreadable) = snapshots.unreadable.first() {
        let message = format!("a snapshot may need anything: {}. Run `cdcbak repair`", unreadable.reason);
        return Err(Failure::damaged(snapshot_name(&unreadable.id), message));
    }
    if let Some(id) = snapshots.missing.first() {
        let short = id.short();
        let message = format!(
            "snapshot {short} is missing, although nobody forgot it. Put its file back or run `cdcbak repair`; \
             `cdcbak forget {short}` gives it up"
        );
        return Err(Failure::missing(snapshot_name(id), message));
    }
    Ok(())
}

/// `None` if there is no way back for it anyway.
fn read_forgotten(repo: &Repository, id: &Id, files: &ForgottenFiles) -> Result<Option<StoredSnapshot>> {
    let is_disk_at_fault = || files.names.iter().any(|name| repo.files().had_read_errors(name));
    match repo.storage.read_forgotten(id, files) {
        Ok(file) => Ok(file.map(|file| file.snapshot)),
        // It may just have been brought back.
        Err(error) if is_missing(&error) => {
            let file = repo.storage.read_snapshot_file(&snapshot_name(id), id).map_err(|_| error);
            Ok(Some(file.context("a forgotten snapshot is listed and cannot be read; run it again")?.snapshot))
        }
        Err(error) if is_damage(&error) && !is_disk_at_fault() => {
            repo.monitor().on_warning(&Warning::ForgottenUnreadable { snapshot: *id, error: &error });
            Ok(None)
        }
        Err(error) => Err(error),
    }
}
