//! Marks the copies that snapshots need: one of each blob, and a full one of each base.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::marks::{Mark, Marks};
use crate::error::{Failure, is_loss, unless_lost};
use crate::format::{Id, RawPath};
use crate::index::BlobCopy;
use crate::repo::read::{BlobName, Role, Visitor, traverse};
use crate::repo::{Reader, StoredSnapshot};

/// It stops at a snapshot that lacks a listing. It stops at one that lacks a chunk too, unless its origin is among
/// the `acknowledged`, whose losses a repair has reported.
pub fn mark(reader: &Reader, snapshots: &[StoredSnapshot], acknowledged: &HashSet<Id>) -> Result<Marks> {
    let mut marker = Marker { reader, marks: Marks::default(), gap_in_file: None, first_gap: None };
    for snapshot in snapshots {
        match traverse(reader, &snapshot.root, &mut marker) {
            Err(error) if is_loss(&error) => return Err(stopped_at(snapshot, error)),
            traversed => traversed?,
        }
        // A missing pack may yet be put back, and its deltas would then need bases that look unused now.
        if let Some((path, blob)) = marker.first_gap.take()
            && !acknowledged.contains(&snapshot.origin)
        {
            let error = Failure::missing(BlobName(&blob), format!("part of {path} is in no pack"));
            return Err(stopped_at(snapshot, error));
        }
    }
    Ok(marker.marks)
}

fn stopped_at(snapshot: &StoredSnapshot, error: Error) -> Error {
    let id = snapshot.id.short();
    error.context(format!(
        "nothing was pruned. Put back any pack that was moved, or else run `cdcbak repair`, and `cdcbak forget {id}` \
         if directories stay lost. Snapshot {id} is damaged"
    ))
}

struct Marker<'a> {
    reader: &'a Reader<'a>,
    marks: Marks,
    /// A blob that the file being visited needs, and that is in no pack.
    gap_in_file: Option<Id>,
    /// The first such blob of the snapshot being visited, with its file.
    first_gap: Option<(RawPath, Id)>,
}

impl Marker<'_> {
    /// Marks the one of a blob's `copies` that is to stay, and the bases of that.
    fn keep(&mut self, id: &Id, copies: Vec<BlobCopy>, mark: Mark) -> Result<()> {
        if copies.is_empty() {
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
        Err(error.context(format!("cannot tell what {path} needs")))
    }

    fn leave(&mut self, path: &RawPath, _is_dir: bool) -> Result<()> {
        if let Some(blob) = self.gap_in_file.take() {
            self.first_gap.get_or_insert_with(|| (path.clone(), blob));
        }
        Ok(())
    }
}
