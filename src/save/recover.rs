//! Taking lost blobs back from another repository. Where the two name blobs alike, each is simply read there.
//! Otherwise the lost files and directories are stored again from its snapshots: the same bytes under the same
//! chunker and keys give the same blobs. Nothing is stored that was rewritten out of this side.

use std::collections::HashSet;

use anyhow::Result;
use bytes::Bytes;

use super::shared_chunks::store_shared_chunks;
use super::{CopyForm, Plan, Restorable, store_from};
use crate::error::{is_loss, unless_lost};
use crate::format::rewritten_out::RewrittenOut;
use crate::format::tree::{Entry, Kind};
use crate::format::{Id, RawPath};
use crate::repo::read::{BlobSource, LossFinder, look_up};
use crate::repo::write::copy_out;
use crate::repo::{Reader, Repository, SnapshotList, StoredSnapshot, WriteOptions};
use crate::warning::Warning;

/// How many of the other repository's snapshots are searched for one of ours.
const MAX_CANDIDATES: usize = 32;
/// In this many of them, even a file that differs is searched for the chunks that it may share.
const CLOSE_CANDIDATES: usize = 3;

/// Stores again in `repo` what its snapshot `damaged` lacks, as far as `from` has it. `theirs` are its snapshots.
pub fn recover(repo: &Repository, damaged: &StoredSnapshot, from: &Repository, theirs: &SnapshotList) -> Result<()> {
    let recovery = Recovery {
        repo,
        from,
        damaged,
        ours: repo.reader()?,
        theirs: from.reader()?,
        has_same_ids: repo.storage.keys.gives_same_blob_ids_as(&from.storage.keys),
        rewritten_out: repo.storage.rewritten_out_of(damaged)?,
    };
    let (has_all, _) =
        repo.write(WriteOptions::default(), |writer| copy_out(writer, &recovery, &damaged.root, &HashSet::new()))?;
    if has_all { Ok(()) } else { recovery.store_lost_paths(&theirs.readable) }
}

struct Recovery<'a> {
    repo: &'a Repository,
    from: &'a Repository,
    damaged: &'a StoredSnapshot,
    ours: Reader<'a>,
    theirs: Reader<'a>,
    has_same_ids: bool,
    rewritten_out: RewrittenOut,
}

impl BlobSource for Recovery<'_> {
    fn read(&self, id: &Id) -> Result<Bytes> {
        match self.ours.read(id) {
            Err(error) if is_loss(&error) && self.has_same_ids => self.theirs.read(id),
            bytes => bytes,
        }
    }

    fn check_interrupt(&self) -> Result<()> {
        self.ours.check_interrupt()
    }
}

impl Recovery<'_> {
    fn store_lost_paths(&self, their_snapshots: &[StoredSnapshot]) -> Result<()> {
        let mut restorable = Restorable::new(self.repo)?;
        let mut lost = restorable.lost_paths(self.damaged)?;
        let mut has_tried_any = lost.is_empty();
        for (rank, candidate) in likeliest_first(self.damaged, their_snapshots).into_iter().enumerate() {
            let mut wanted = Vec::new();
            let mut differing = Vec::new();
            for path in &lost {
                let Some((ours, theirs)) = self.both_entries(candidate, path)? else { continue };
                if self.is_same(candidate, &ours, &theirs) {
                    wanted.push((path.clone(), theirs));
                } else if rank < CLOSE_CANDIDATES && ours.content().is_some() && theirs.content().is_some() {
                    differing.push((ours, theirs));
                }
            }
            if !wanted.is_empty() || !differing.is_empty() {
                has_tried_any = true;
                store_shared_chunks(self.repo, self.damaged, &self.theirs, &differing)?;
                // A compressed file may have another form there than here. What is left here is asked first,
                // since each try stores chunks of its own form.
                for form in [CopyForm::AsInTarget, CopyForm::AsInSource, CopyForm::Raw, CopyForm::Unpacked] {
                    self.store_what_can_be_read(candidate, &wanted, form)?;
                    lost = restorable.lost_paths(self.damaged)?;
                    let still_lost: HashSet<&RawPath> = lost.iter().collect();
                    wanted.retain(|(path, _)| still_lost.contains(path));
                    if wanted.is_empty() {
                        break;
                    }
                }
            }
        }
        if !has_tried_any {
            let warning = Warning::NoCopyToRecoverFrom { snapshot: self.damaged.id, from: &self.from.location() };
            self.repo.monitor().on_warning(&warning);
        }
        Ok(())
    }

    fn both_entries(&self, candidate: &StoredSnapshot, path: &RawPath) -> Result<Option<(Entry, Entry)>> {
        let ours = unless_lost(look_up(&self.ours, &self.damaged.root, path))?.flatten();
        let theirs = unless_lost(look_up(&self.theirs, &candidate.root, path))?.flatten();
        Ok(ours.zip(theirs))
    }

    /// Whether their entry holds what ours does, and so can be stored whole.
    fn is_same(&self, candidate: &StoredSnapshot, ours: &Entry, theirs: &Entry) -> bool {
        match (&ours.kind, &theirs.kind) {
            (Kind::File { .. }, Kind::File { .. }) => {
                ours.size() == theirs.size() && ours.metadata.mtime == theirs.metadata.mtime
            }
            (Kind::Dir { totals: our_totals, .. }, Kind::Dir { totals: their_totals, .. }) => {
                let is_its_original = candidate.origin == self.damaged.origin && !self.rewritten_out.is_empty();
                is_its_original || (our_totals == their_totals && ours.metadata.mtime == theirs.metadata.mtime)
            }
            _ => false,
        }
    }

    /// One damaged file on their side must not keep the others from being stored.
    fn store_what_can_be_read(
        &self,
        candidate: &StoredSnapshot,
        wanted: &[(RawPath, Entry)],
        form: CopyForm,
    ) -> Result<()> {
        let error = match self.store(candidate, wanted.iter().map(|(path, _)| path).collect(), form) {
            Err(error) if is_loss(&error) => error,
            stored => return stored,
        };
        if form == CopyForm::AsInTarget {
            self.repo.monitor().on_warning(&Warning::CopyDamagedToo { snapshot: self.damaged.id, error: &error });
        }
        let mut finder = LossFinder::new(|id: &Id, _| Ok(unless_lost(self.theirs.read(id))?.is_some()));
        let mut readable = HashSet::new();
        for (path, entry) in wanted {
            if finder.lost_paths(&self.theirs, entry)?.is_empty() {
                readable.insert(path);
            }
        }
        unless_lost(self.store(candidate, readable, form)).map(drop)
    }

    fn store(&self, candidate: &StoredSnapshot, paths: HashSet<&RawPath>, form: CopyForm) -> Result<()> {
        let on_the_way: HashSet<RawPath> = paths.iter().flat_map(|path| path.ancestors()).collect();
        let is_wanted = |path: &RawPath, _: &Entry| {
            let is_near = on_the_way.contains(path) || path.ancestors().any(|dir| paths.contains(&dir));
            Ok(is_near && !self.rewritten_out.contains(path))
        };
        let plan = Plan::derived(None, self.damaged, WriteOptions::default(), "recover");
        if !paths.is_empty() {
            store_from(self.from, candidate, self.repo, &plan, form, is_wanted)?;
        }
        Ok(())
    }
}

/// After the true copies come those of the same sources that are nearest in time.
fn likeliest_first<'s>(ours: &StoredSnapshot, theirs: &'s [StoredSnapshot]) -> Vec<&'s StoredSnapshot> {
    let mut candidates: Vec<&StoredSnapshot> = theirs.iter().collect();
    candidates.sort_by_key(|other| {
        let seconds_apart = other.time.seconds.abs_diff(ours.time.seconds);
        (other.origin != ours.origin, other.sources != ours.sources, other.totals() != ours.totals(), seconds_apart)
    });
    candidates.truncate(MAX_CANDIDATES);
    candidates
}
