//! When a snapshot may be removed. A command that removes one counts on others to stay: a policy on those that it
//! keeps, and `tag` on the snapshot with the new tags. These are its **survivors**. All such commands hold only a
//! shared lock, so two of them could each remove the other's survivor. Therefore each one:
//!
//! 1. writes a forgotten file for every snapshot that it means to remove,
//! 2. sees that every survivor is there and has no forgotten file, and
//! 3. only then removes anything. Otherwise it takes its forgotten files back.
//!
//! Each writes before it looks, so of two that cross, at least one sees the other.
//!
//! A snapshot that is to replace another has a forgotten file of its own until step 2 has passed. So nobody counts on
//! it, and it can be taken back if its original was forgotten meanwhile.

use std::collections::{BTreeMap, HashSet};

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;

use super::forgotten::OwnFile;
use super::{Candidate, Lock, Safety, Upkeep};
use crate::error::is_missing;
use crate::format::Id;
use crate::format::snapshot::Snapshot;
use crate::index::Generation;
use crate::parallel;
use crate::repo::catalog::SnapshotList;
use crate::repo::storage::names::{SNAPSHOTS, receipt_name, snapshot_name};
use crate::repo::storage::{ForgottenFiles, Storage, StoredSnapshot, original_of};
use crate::repo::write::WriteOptions;

/// Step 2 has failed.
#[derive(Debug, thiserror::Error)]
#[error("another command changed the same snapshots meanwhile, so this one changed none; run it again")]
pub struct Contested;

/// What is to stand for an old snapshot.
pub enum Successor {
    New(Box<Snapshot>),
    /// An earlier run has made it.
    Existing(Id),
}

impl Successor {
    /// One of the `candidates` if it holds the same files as `record` and has fitting tags, or else a new snapshot.
    pub fn find_or_make<'s>(
        storage: &Storage,
        candidates: impl IntoIterator<Item = &'s StoredSnapshot>,
        record: Snapshot,
        have_fitting_tags: impl Fn(&[String]) -> bool,
    ) -> Successor {
        // The index remembers a snapshot whose file has since been damaged.
        let is_same = |other: &&StoredSnapshot| {
            other.origin == record.origin
                && other.root == record.root
                && have_fitting_tags(&other.tags)
                && storage.read_snapshot(&other.id).is_ok()
        };
        match candidates.into_iter().find(is_same) {
            Some(same) => Successor::Existing(same.id),
            None => Successor::New(Box::new(record)),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Originals {
    Keep,
    Forget,
}

impl Safety {
    /// Removes the `doomed` snapshots, of which `seen` has the records. A doomed one may be unreadable or missing.
    pub fn forget(&self, lock: &Lock, seen: &SnapshotList, doomed: &[Id], survivors: &[Id]) -> Result<()> {
        let mut removal = Removal::start(self, lock)?;
        let prepared = removal.announce(doomed).and_then(|()| {
            let now = removal.look(survivors)?;
            if has_new_kin(seen, &now.snapshots, doomed) { Err(Contested.into()) } else { Ok(()) }
        });
        removal.finish(prepared)?;
        // A `tag` cannot tell a forget that is asleep from one that has died, and goes on. A policy judges the
        // successor in its next run, but whoever named the snapshot must hear of it.
        if survivors.is_empty() {
            self.catalog.expire_last_sync();
            let is_replaced = has_new_kin(seen, &self.catalog.sync()?, doomed);
            ensure!(
                !is_replaced,
                "a `tag` or `rewrite` has given the snapshot a new id meanwhile; `cdcbak list` shows it"
            );
        }
        Ok(())
    }

    /// Publishes a successor for each of some snapshots, all or none. Their blobs were known in `known_in`.
    /// Returns the successors' ids.
    pub fn replace(
        &self,
        lock: &Lock,
        successors: Vec<(Id, Successor)>,
        originals: Originals,
        known_in: Generation,
    ) -> Result<Vec<Id>> {
        if successors.is_empty() {
            return Ok(Vec::new());
        }
        let mut removal = Removal::start(self, lock)?;
        let old_ids: Vec<Id> = successors.iter().map(|(old, _)| *old).collect();
        let mut new_ids = Vec::new();
        let prepare = || {
            new_ids = removal.publish_on_trial(successors, known_in)?;
            if originals == Originals::Forget {
                removal.announce(&old_ids)?;
            }
            let now = removal.look(&new_ids)?;
            if removal.is_any_forgotten_by_another(&now, &old_ids) { Err(Contested.into()) } else { Ok(()) }
        };
        let prepared = prepare();
        removal.finish(prepared)?;
        Ok(new_ids)
    }
}

/// A `tag` or `rewrite` has made a successor of a doomed snapshot, which would outlive the forgetting.
fn has_new_kin(seen: &SnapshotList, now: &SnapshotList, doomed: &[Id]) -> bool {
    let doomed: HashSet<&Id> = doomed.iter().collect();
    let origins: HashSet<Id> =
        seen.readable.iter().filter(|snapshot| doomed.contains(&snapshot.id)).map(|snapshot| snapshot.origin).collect();
    let seen = seen.present();
    now.readable.iter().any(|snapshot| origins.contains(&snapshot.origin) && !seen.contains(&snapshot.id))
}

/// What step 2 saw.
struct Look {
    snapshots: SnapshotList,
    forgotten: BTreeMap<Id, ForgottenFiles>,
}

struct Doomed {
    file: OwnFile,
    state: FileState,
}

#[derive(Clone, Copy, PartialEq)]
enum FileState {
    Intact,
    Damaged,
    NotFound,
}

/// One command's way through the three steps.
struct Removal<'a> {
    safety: &'a Safety,
    lock: &'a Lock,
    /// The forgotten files that were there before. Their commands have ended, died or been asleep since.
    earlier: BTreeMap<Id, ForgottenFiles>,
    doomed: Vec<Doomed>,
    /// The forgotten files of the successors.
    on_trial: Vec<OwnFile>,
}

impl<'a> Removal<'a> {
    fn start(safety: &'a Safety, lock: &'a Lock) -> Result<Removal<'a>> {
        lock.confirm()?;
        let earlier = safety.storage.list_forgotten()?;
        Ok(Removal { safety, lock, earlier, doomed: Vec::new(), on_trial: Vec::new() })
    }

    /// Returns the successors' ids.
    fn publish_on_trial(&mut self, successors: Vec<(Id, Successor)>, known_in: Generation) -> Result<Vec<Id>> {
        let mut ids = Vec::new();
        let mut new_files = Vec::new();
        for (_, successor) in successors {
            self.safety.storage.monitor().check_interrupt()?;
            match successor {
                Successor::New(record) => {
                    let file = self.safety.storage.seal_snapshot(*record)?;
                    self.on_trial.push(self.safety.put_on_trial(&file)?);
                    ids.push(file.snapshot.id);
                    new_files.push((file, Upkeep::new(known_in, WriteOptions::default())));
                }
                Successor::Existing(id) => {
                    // The run that made it may have been killed while it was on trial.
                    if let Some(files) = self.earlier.get(&id) {
                        self.safety.cancel_forgetting(&id, files)?;
                    }
                    ids.push(id);
                }
            }
        }
        let mut candidates: Vec<_> = new_files.iter_mut().map(|(file, upkeep)| Candidate::new(file, upkeep)).collect();
        self.safety.publish_all(self.lock, &mut candidates)?;
        if candidates.iter().any(|candidate| candidate.has_failed) {
            bail!("the snapshot's data was pruned or found damaged meanwhile; run `cdcbak check`");
        }
        Ok(ids)
    }

    /// Step 1.
    fn announce(&mut self, ids: &[Id]) -> Result<()> {
        for id in ids {
            self.safety.storage.monitor().check_interrupt()?;
            let (content, state) = match self.safety.storage.files.read_raw_if_there(&snapshot_name(id))? {
                None => (Bytes::new(), FileState::NotFound),
                Some(stored) if Id::of(&stored) == *id => (stored, FileState::Intact),
                Some(stored) => (original_of(&stored, Some(id)).unwrap_or(stored), FileState::Damaged),
            };
            self.doomed.push(Doomed { file: self.safety.write_forgotten_file(id, content)?, state });
        }
        Ok(())
    }

    /// Step 2. The survivors are read last, since a forgotten file may go as soon as its snapshot has.
    fn look(&self, survivors: &[Id]) -> Result<Look> {
        let Safety { storage, catalog, .. } = self.safety;
        self.lock.confirm()?;
        catalog.expire_last_sync();
        let look = self.safety.with_proof_of(&[SNAPSHOTS, storage.forgotten_dir()], self.lock, || {
            let forgotten = storage.list_forgotten()?;
            Ok(Look { snapshots: catalog.sync()?, forgotten })
        })?;
        // After an upgrade, others look for forgotten files in another place.
        if self.own().any(|file| file.format != storage.format()) {
            return Err(Contested.into());
        }
        let present = look.snapshots.present();
        for Doomed { file, state } in &self.doomed {
            if *state == FileState::NotFound && present.contains(&file.snapshot) {
                return Err(storage.files.withheld(&snapshot_name(&file.snapshot)));
            }
        }
        let own_files = self.own_files();
        let has_others_file = |id: &Id| names_for(&look, id).any(|name| !own_files.contains(name));
        if survivors.iter().any(|id| has_others_file(id) || !present.contains(id)) {
            return Err(Contested.into());
        }
        // The index remembers a snapshot whose file has since been damaged.
        match parallel::for_each(storage.files.parallel_reads(), survivors, |id| storage.read_snapshot(id).map(drop)) {
            Err(error) if is_missing(&error) => return Err(Contested.into()),
            read => read
                .context("nothing was removed, since a snapshot that would stay cannot be read; run `cdcbak repair`")?,
        }
        Ok(look)
    }

    fn own(&self) -> impl Iterator<Item = &OwnFile> {
        self.doomed.iter().map(|doomed| &doomed.file).chain(&self.on_trial)
    }

    fn own_files(&self) -> HashSet<&String> {
        self.own().map(|file| &file.name).collect()
    }

    /// Whether another command has removed one of these snapshots, or has just set out to.
    fn is_any_forgotten_by_another(&self, look: &Look, ids: &[Id]) -> bool {
        let own_files = self.own_files();
        let present = look.snapshots.present();
        let was_missing: HashSet<Id> = self
            .doomed
            .iter()
            .filter(|doomed| doomed.state == FileState::NotFound)
            .map(|doomed| doomed.file.snapshot)
            .collect();
        ids.iter().any(|id| {
            let mut others_files = names_for(look, id).filter(|name| !own_files.contains(name));
            if present.contains(id) {
                let is_new = |name| self.earlier.get(id).is_none_or(|earlier| !earlier.names.contains(name));
                return others_files.any(is_new);
            }
            // Only a missing snapshot has a receipt, no file, and no forgotten file but ours.
            let has_receipt = || self.safety.storage.files.exists(&receipt_name(id)).unwrap_or(false);
            !(was_missing.contains(id) && others_files.next().is_none() && has_receipt())
        })
    }

    /// Step 3, if `prepared` says that the others have passed.
    fn finish(self, prepared: Result<()>) -> Result<()> {
        if let Err(error) = prepared {
            // What cannot be taken back does no harm: a snapshot is live for as long as its own file is there.
            let _ = self.take_back();
            return Err(error);
        }
        let Safety { catalog, eraser, .. } = self.safety;
        for file in &self.on_trial {
            eraser.remove(&file.name)?;
        }
        for Doomed { file, state } in &self.doomed {
            self.safety.remove_snapshot(file)?;
            // A damaged one's stays, to tell a repair that is asleep not to write the snapshot back.
            if *state != FileState::Damaged {
                self.safety.clear_up_after(file)?;
            }
        }
        let removed: Vec<Id> = self.doomed.iter().map(|doomed| doomed.file.snapshot).collect();
        // The next sync would do this too.
        let _ = catalog.index().update_snapshots(&[], &removed);
        Ok(())
    }

    fn take_back(&self) -> Result<()> {
        for doomed in &self.doomed {
            self.safety.eraser.remove(&doomed.file.name)?;
        }
        for file in &self.on_trial {
            self.safety.remove_snapshot(file)?;
            self.safety.clear_up_after(file)?;
            self.safety.catalog.index().update_snapshots(&[], &[file.snapshot])?;
        }
        Ok(())
    }
}

fn names_for<'l>(look: &'l Look, snapshot: &Id) -> impl Iterator<Item = &'l String> + use<'l> {
    look.forgotten.get(snapshot).into_iter().flat_map(|files| &files.names)
}
