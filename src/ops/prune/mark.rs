//! Marks the copies that snapshots need: one of each blob, and a whole one of each base.

use std::collections::HashSet;

use anyhow::{Error, Result, anyhow};

use crate::format::notice::Reason;
use crate::format::{Id, RawPath};
use crate::index::{BlobCopy, KeyMap};
use crate::repo::files::is_loss;
use crate::repo::{Reader, Role, StoredSnapshot, Visitor};

/// A snapshot refers to its blob.
pub const NEEDED: u8 = 1;
/// A needed delta rests on it.
pub const BASE: u8 = 2;
/// A base that only its deltas need, and that is to go.
pub const DISSOLVED: u8 = 4;
/// A delta on such a base, which is to be stored anew.
pub const REENCODED: u8 = 8;
/// One bit for each role, on a blob's best copy.
const FIRST_SEEN: u8 = 16;

pub type Marks = KeyMap<u8>;

struct Marker<'a> {
    reader: &'a Reader<'a>,
    marks: Marks,
    /// The file being visited lacks a chunk.
    has_gap: bool,
    first_gap: Option<RawPath>,
}

impl Marker<'_> {
    /// Marks the copy that stays. Where there are several, it is read first, and if none can be, all stay.
    fn keep(&mut self, mut copies: Vec<BlobCopy>, mark: u8) -> Result<()> {
        if copies.iter().any(|copy| self.marks.get(copy.key) & mark != 0) {
            return Ok(());
        }
        self.has_gap |= copies.is_empty();
        if copies.len() > 1
            && let Some(survivor) = self.first_readable(&copies)?
        {
            copies = vec![survivor];
        }
        for copy in copies {
            *self.marks.get_mut(copy.key) |= mark;
            for base in &copy.bases {
                let wholes = self.reader.index.copies(base)?.into_iter().filter(BlobCopy::is_whole).collect();
                self.keep(wholes, BASE)?;
            }
        }
        Ok(())
    }

    fn first_readable(&self, copies: &[BlobCopy]) -> Result<Option<BlobCopy>> {
        for copy in copies {
            match self.reader.read_copy(copy) {
                Err(error) if is_loss(&error) => {}
                read => return read.map(|_| Some(copy.clone())),
            }
        }
        Ok(None)
    }
}

impl Visitor for Marker<'_> {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        let copies = self.reader.index.copies(id)?;
        if let Some(best) = copies.first() {
            let (marks, seen) = (self.marks.get_mut(best.key), FIRST_SEEN << role.number());
            if std::mem::replace(marks, *marks | seen) & seen != 0 {
                return Ok(false);
            }
        }
        self.keep(copies, NEEDED).map(|()| true)
    }

    fn lost(&mut self, path: &RawPath, error: Error) -> Result<()> {
        Err(error.context(format!("cannot tell what {path} needs")))
    }

    fn leave(&mut self, path: &RawPath, _: bool) -> Result<()> {
        if std::mem::take(&mut self.has_gap) {
            self.first_gap.get_or_insert_with(|| path.clone());
        }
        Ok(())
    }
}

pub fn mark(reader: &Reader, snapshots: &[StoredSnapshot]) -> Result<Marks> {
    let acknowledged: HashSet<Id> = reader.repo.noticed_for(Reason::Incomplete)?;
    let mut marker = Marker { reader, marks: Marks::default(), has_gap: false, first_gap: None };
    for snapshot in snapshots {
        let stopped = |error: Error| {
            error.context(format!(
                "nothing was pruned. Put back any pack that was moved, or else run `cdcbak repair`, and `cdcbak forget {id}` \
                 if directories stay lost. Snapshot {id} is damaged",
                id = snapshot.id.short()
            ))
        };
        reader
            .traverse(&snapshot.root, &mut marker)
            .map_err(|error| if is_loss(&error) { stopped(error) } else { error })?;
        // A missing pack may yet be put back, and its deltas would then need bases that look unused now.
        if let Some(path) = marker.first_gap.take().filter(|_| !acknowledged.contains(&snapshot.origin)) {
            return Err(stopped(anyhow!("part of {path} is in no pack")));
        }
    }
    Ok(marker.marks)
}
