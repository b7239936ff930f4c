//! Marks the copies that snapshots need: one of each blob, and for each base one of lesser depth.

use std::collections::{HashMap, HashSet};

use anyhow::{Error, Result};

use super::evidence::Evidence;
use super::marks::{Mark, Marks};
use crate::error::{Failure, is_loss, unless_lost};
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, CopyKey};
use crate::repo::read::{BlobName, Role, Visitor, traverse};
use crate::repo::storage::Files;
use crate::repo::{Reader, StoredSnapshot};

/// It stops at a live snapshot that lacks a listing. It stops at one that lacks a chunk too, unless a repair has
/// reported that very chunk lost from it.
pub fn mark(reader: &Reader, files: &Files, evidence: &Evidence) -> Result<Marks> {
    let Evidence { snapshots, in_grace, acknowledged, .. } = evidence;
    let (with_losses, without): (Vec<_>, Vec<_>) =
        snapshots.readable.iter().partition(|snapshot| acknowledged.origins.contains(&snapshot.origin));
    let mut marker = Marker {
        reader,
        files,
        marks: Marks::default(),
        is_newest: true,
        excuse: Excuse::Nothing,
        gap_in_file: None,
        first_gap: None,
        opened: Vec::new(),
        has_passed_over_loss: false,
    };
    // What snapshots share is visited only once, so those with the fewest excuses come first.
    marker.mark_all(newest_of_each_job(&without), Excuse::Nothing)?;
    marker.is_newest = false;
    marker.mark_all(without, Excuse::Nothing)?;
    marker.mark_all(with_losses, Excuse::These(&acknowledged.blobs))?;
    marker.mark_all(in_grace, Excuse::Everything)?;
    Ok(marker.marks)
}

/// `snapshots` and the result are oldest first.
fn newest_of_each_job<'s>(snapshots: &[&'s StoredSnapshot]) -> Vec<&'s StoredSnapshot> {
    let mut newest = HashMap::new();
    for &snapshot in snapshots {
        newest.insert((&snapshot.host, &snapshot.sources), snapshot.id);
    }
    snapshots.iter().copied().filter(|snapshot| newest[&(&snapshot.host, &snapshot.sources)] == snapshot.id).collect()
}

/// The blobs that a snapshot may lack. A missing pack may yet be put back, and its deltas would then need bases that
/// look unused now.
#[derive(Clone, Copy)]
enum Excuse<'a> {
    Nothing,
    These(&'a HashSet<Id>),
    /// For a forgotten snapshot, which may have been forgotten for that very reason.
    Everything,
}

impl Excuse<'_> {
    fn covers(self, blob: &Id) -> bool {
        match self {
            Excuse::Nothing => false,
            Excuse::These(blobs) => blobs.contains(blob),
            Excuse::Everything => true,
        }
    }
}

fn stopped_at(snapshot: &StoredSnapshot, error: Error) -> Error {
    let id = snapshot.id.short();
    error.context(format!(
        "nothing was pruned, since snapshot {id} lacks a directory. Put back any pack that was moved, or else run \
         `cdcbak repair`, and `cdcbak forget {id}` if it stays lost"
    ))
}

struct Marker<'a> {
    reader: &'a Reader<'a>,
    files: &'a Files,
    marks: Marks,
    /// Whether the snapshot being visited is the newest of its host and sources.
    is_newest: bool,
    excuse: Excuse<'a>,
    /// A blob that the file being visited needs, that is in no pack, and that is not excused.
    gap_in_file: Option<Id>,
    /// The first such blob of the snapshot being visited, with its file.
    first_gap: Option<(RawPath, Id)>,
    /// The lists and trees that were first met in the snapshot being visited, if that one may lack any.
    opened: Vec<(CopyKey, Role)>,
    has_passed_over_loss: bool,
}

impl<'a> Marker<'a> {
    fn mark_all<'s>(
        &mut self,
        snapshots: impl IntoIterator<Item = &'s StoredSnapshot>,
        excuse: Excuse<'a>,
    ) -> Result<()> {
        self.excuse = excuse;
        for snapshot in snapshots {
            match traverse(self.reader, &snapshot.root, self) {
                Err(error) if is_loss(&error) => return Err(stopped_at(snapshot, error)),
                traversed => traversed?,
            }
            self.reopen_what_was_cut_short();
            if let Some((path, blob)) = self.first_gap.take() {
                let message = format!(
                    "nothing was pruned, since in snapshot {} part of {path} is in no pack. Put back any pack that was \
                     moved, or else run `cdcbak repair`, even if an earlier one has reported a loss",
                    snapshot.id.short()
                );
                return Err(Failure::missing(BlobName(&blob), message));
            }
        }
        Ok(())
    }

    /// A forged snapshot can refer to a true listing in a way that makes it count as lost. What is below that listing
    /// has then not been marked, and the next snapshot to share it must not skip it.
    fn reopen_what_was_cut_short(&mut self) {
        let opened = std::mem::take(&mut self.opened);
        if std::mem::take(&mut self.has_passed_over_loss) {
            for (key, role) in opened {
                self.marks.clear(key, Mark::Seen(role));
            }
        }
    }

    /// Marks the one of a blob's `copies` that is to stay, and the bases of that. It is kept as a base of `delta`, or
    /// else for a snapshot.
    fn keep(&mut self, id: &Id, mut copies: Vec<BlobCopy>, delta: Option<&BlobCopy>) -> Result<()> {
        let mark = if delta.is_some() { Mark::Base } else { Mark::Needed };
        let has_several = copies.len() > 1;
        if let Some(delta) = delta {
            copies.retain(|copy| copy.rung.depth < delta.rung.depth);
        }
        self.marks.has_gaps |= copies.is_empty();
        if copies.is_empty() && !self.excuse.covers(id) {
            self.gap_in_file = Some(*id);
        }
        // One that cannot be read may have been the only choice of a shallower delta.
        if copies.iter().any(|copy| self.marks.has(copy.key, mark) && !self.marks.unreadable.contains(&copy.key)) {
            return Ok(());
        }
        let survivors = if has_several { self.survivors(copies)? } else { copies };
        for copy in survivors {
            if self.marks.has(copy.key, mark) {
                continue;
            }
            self.marks.set(copy.key, mark);
            if self.is_newest {
                self.marks.set(copy.key, Mark::Current);
            }
            for base in &copy.bases {
                self.keep(base, self.reader.index().copies(base)?, Some(&copy))?;
            }
        }
        Ok(())
    }

    /// The first that can be read. If none can be, all stay.
    fn survivors(&mut self, mut copies: Vec<BlobCopy>) -> Result<Vec<BlobCopy>> {
        // An heir's old copy can still be read while its bases are only retired, and must not bring them back.
        if let Some(reliable) = self.reader.index().first_reliable(&copies)?.map(|copy| copy.key) {
            copies.sort_by_key(|copy| copy.key != reliable);
        }
        for copy in &copies {
            if !self.marks.unreadable.contains(&copy.key) && unless_lost(self.reader.blobs.prove_copy(copy))?.is_some()
            {
                return Ok(vec![copy.clone()]);
            }
            self.marks.unreadable.insert(copy.key);
        }
        Ok(copies)
    }
}

impl Visitor for Marker<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        let copies = self.reader.index().copies(id)?;
        if let Some(best) = copies.first() {
            if self.marks.has(best.key, Mark::Seen(role)) {
                return Ok(false);
            }
            self.marks.set(best.key, Mark::Seen(role));
            if matches!(self.excuse, Excuse::Everything) && !matches!(role, Role::Chunk { .. }) {
                self.opened.push((best.key, role));
            }
        }
        self.keep(id, copies, None)?;
        Ok(true)
    }

    fn lost(&mut self, path: &RawPath, error: Error) -> Result<()> {
        let is_disk_at_fault =
            matches!(error.downcast_ref(), Some(Failure::Damaged { object, .. }) if self.files.had_read_errors(object));
        if matches!(self.excuse, Excuse::Everything) && !is_disk_at_fault {
            self.has_passed_over_loss = true;
            return Ok(());
        }
        Err(error.context(format!("cannot tell what {path} needs")))
    }

    fn leave(&mut self, path: &RawPath, _is_dir: bool) -> Result<()> {
        if let Some(blob) = self.gap_in_file.take() {
            self.first_gap.get_or_insert_with(|| (path.clone(), blob));
        }
        Ok(())
    }
}
