//! Marks the copies that snapshots need: one of each blob, and a full one of each base.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::evidence::Evidence;
use super::marks::{Mark, Marks};
use crate::error::{Failure, is_loss, unless_lost};
use crate::format::{Id, RawPath};
use crate::index::BlobCopy;
use crate::repo::read::{BlobName, Role, Visitor, traverse};
use crate::repo::storage::Files;
use crate::repo::{Reader, StoredSnapshot};

/// It stops at a live snapshot that lacks a listing. It stops at one that lacks a chunk too, unless a repair has
/// reported that very chunk lost from it.
pub fn mark(reader: &Reader, files: &Files, evidence: &Evidence) -> Result<Marks> {
    let Evidence { snapshots, in_grace, acknowledged, .. } = evidence;
    let (with_losses, without): (Vec<_>, Vec<_>) =
        snapshots.readable.iter().partition(|snapshot| acknowledged.origins.contains(&snapshot.origin));
    let mut marker =
        Marker { reader, files, marks: Marks::default(), excuse: Excuse::Nothing, gap_in_file: None, first_gap: None };
    // What snapshots share is visited only once, so those with the fewest excuses come first.
    marker.mark_all(without, Excuse::Nothing)?;
    marker.mark_all(with_losses, Excuse::These(&acknowledged.blobs))?;
    marker.mark_all(in_grace, Excuse::Everything)?;
    Ok(marker.marks)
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
    excuse: Excuse<'a>,
    /// A blob that the file being visited needs, that is in no pack, and that is not excused.
    gap_in_file: Option<Id>,
    /// The first such blob of the snapshot being visited, with its file.
    first_gap: Option<(RawPath, Id)>,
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

    /// Marks the one of a blob's `copies` that is to stay, and the bases of that.
    fn keep(&mut self, id: &Id, copies: Vec<BlobCopy>, mark: Mark) -> Result<()> {
        if copies.is_empty() && !self.excuse.covers(id) {
            self.gap_in_file = Some(*id);
        }
        if copies.iter().any(|copy| self.marks.has(copy.key, mark)) {
            return Ok(());
        }
        for copy in self.survivors(copies)? {
            self.marks.set(copy.key, mark);
            for base in &copy.bases {
                self.keep(base, self.reader.index().full_copies(base)?, Mark::Base)?;
            }
        }
        Ok(())
    }

    /// Of several copies, the first that can be read. If none can be, all stay.
    fn survivors(&self, copies: Vec<BlobCopy>) -> Result<Vec<BlobCopy>> {
        if copies.len() > 1 {
            for copy in &copies {
                if unless_lost(self.reader.blobs.read_copy(copy))?.is_some() {
                    return Ok(vec![copy.clone()]);
                }
            }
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
        }
        self.keep(id, copies, Mark::Needed)?;
        Ok(true)
    }

    fn lost(&mut self, path: &RawPath, error: Error) -> Result<()> {
        let is_disk_at_fault =
            matches!(error.downcast_ref(), Some(Failure::Damaged { object, .. }) if self.files.had_read_errors(object));
        if matches!(self.excuse, Excuse::Everything) && !is_disk_at_fault {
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
