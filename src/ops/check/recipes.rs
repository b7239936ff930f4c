//! Proving recipes: rebuilding unpacked files, to see that they give the bytes that were saved.

use std::collections::HashSet;

use anyhow::{Error, Result};

use super::Survey;
use crate::error::{Failure, is_loss, unless_lost};
use crate::format::{Id, RawPath};
use crate::index::PackRow;
use crate::parallel;
use crate::repo::read::{BlobName, Pieces, Role, Stretch, UnpackedFile, Visitor, traverse};
use crate::repo::{Reader, SnapshotList};
use crate::warning::Warning;

impl Survey<'_> {
    /// Rebuilds each unpacked file whose first recipe lies in one of these packs. So checks of a part of the packs come
    /// round to every file.
    pub fn prove_recipes(&self, snapshots: &SnapshotList, packs: &[PackRow]) -> Result<()> {
        if packs.is_empty() {
            return Ok(());
        }
        let reader = self.repo.reader()?;
        let packs: HashSet<Id> = packs.iter().map(|pack| pack.id).collect();
        let mut finder = Finder::default();
        for snapshot in &snapshots.readable {
            traverse(&reader, &snapshot.root, &mut finder)?;
        }
        // A record that cannot be read is met again, and reported, by the search for losses.
        let slices = finder.files.into_iter().flat_map(|(id, len)| {
            match self.repo.reader().and_then(|reader| unless_lost(open_if_due(&reader, &id, len, &packs))) {
                Ok(Some(Some(file))) => file.slices(0).map(|slice| Ok((file.clone(), slice))).collect(),
                Ok(_) => Vec::new(),
                Err(error) => vec![Err(error)],
            }
        });
        let threads = self.repo.files().parallel_reads();
        parallel::for_each_with_state(
            threads,
            slices,
            || self.repo.reader(),
            |reader, slice| {
                let (file, slice) = slice?;
                if self.is_unproved(&file.id) {
                    return Ok(());
                }
                match file.read(reader, slice.range) {
                    Err(error) if is_loss(&error) => self.found_unproved(&file.id, &error),
                    read => drop(read?),
                }
                Ok(())
            },
        )?;
        Ok(())
    }

    pub(super) fn is_unproved(&self, record: &Id) -> bool {
        self.unproved.lock().contains(record)
    }

    /// A lost chunk is no fault of the recipe, and is reported as what it is.
    fn found_unproved(&self, record: &Id, error: &Error) {
        let name = BlobName(record).to_string();
        let is_own_fault = matches!(error.downcast_ref(), Some(Failure::Damaged { object, .. }) if *object == name);
        if is_own_fault && self.unproved.lock().insert(*record) {
            self.repo.monitor().on_warning(&Warning::RecipeFailed { error });
        }
    }
}

fn open_if_due(reader: &Reader, id: &Id, len: u64, packs: &HashSet<Id>) -> Result<Option<UnpackedFile>> {
    let file = UnpackedFile::open(reader, id, len)?;
    let is_due = match Pieces::new(reader, &file.record.layers[0].recipes, 0).next().transpose()? {
        Some((_, Stretch::Chunk { id, .. })) => {
            reader.index().copies(&id)?.iter().any(|copy| packs.contains(&copy.block.pack))
        }
        // No sound file is like this, and reading it will show that.
        Some((_, Stretch::Hole { .. } | Stretch::Unpacked { .. })) | None => true,
    };
    Ok(is_due.then_some(file))
}

/// Gathers the id and length of every unpacked file, once.
#[derive(Default)]
struct Finder {
    seen: HashSet<(Id, Role)>,
    files: Vec<(Id, u64)>,
}

impl Visitor for Finder {
    fn blob(&mut self, id: &Id, role: Role) -> Result<bool> {
        match role {
            Role::Tree => return Ok(self.seen.insert((*id, role))),
            Role::Unpacked { len } if self.seen.insert((*id, role)) => self.files.push((*id, len)),
            Role::Unpacked { .. } | Role::List | Role::Chunk { .. } => {}
        }
        Ok(false)
    }

    fn lost(&mut self, _: &RawPath, _: Error) -> Result<()> {
        Ok(())
    }
}
