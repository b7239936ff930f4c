//! What the parent snapshot has lost. A file on disk heals it only if it is stored in the form that it had there.

use std::collections::HashMap;

use anyhow::Result;
use parking_lot::Mutex;

use super::unpack_rules::Form;
use crate::format::tree::Entry;
use crate::format::{Id, RawPath};
use crate::repo::read::{TreeWalk, Visit};
use crate::repo::{Reader, StoredSnapshot};

/// What a file may be to the parent.
pub enum Lost {
    /// It has lost a file of this length, which had this form.
    File(Form),
    /// It has lost a listing, which may have had any file.
    Listing,
    Nothing,
}

pub struct ParentLosses {
    parent: Option<(Id, Entry)>,
    /// Most snapshots never ask, so the search waits until one does.
    found: Mutex<Option<Found>>,
}

#[derive(Default)]
struct Found {
    /// By length and not by path, since a file may have been moved.
    forms: HashMap<u64, Form>,
    has_lost_listing: bool,
}

impl ParentLosses {
    pub fn new(parent: Option<&StoredSnapshot>) -> ParentLosses {
        ParentLosses { parent: parent.map(|parent| (parent.id, parent.root.clone())), found: Mutex::default() }
    }

    pub fn of_len(&self, reader: &Reader, len: u64) -> Result<Lost> {
        let mut slot = self.found.lock();
        let found = match &*slot {
            Some(found) => found,
            None => slot.insert(self.search(reader)?),
        };
        Ok(match found.forms.get(&len) {
            Some(form) => Lost::File(*form),
            None if found.has_lost_listing => Lost::Listing,
            None => Lost::Nothing,
        })
    }

    fn search(&self, reader: &Reader) -> Result<Found> {
        let mut found = Found::default();
        let Some((id, root)) = &self.parent else { return Ok(found) };
        if reader.index().is_snapshot_all_known(id)? {
            return Ok(found);
        }
        let mut walk = TreeWalk::new(reader);
        walk.descend(&RawPath::root(), root);
        while let Some(visit) = walk.next() {
            reader.monitor().check_interrupt()?;
            match visit {
                Visit::Entry(path, entry) if entry.is_dir() => walk.descend(&path, &entry),
                Visit::Entry(_, entry) if !reader.is_all_known(&entry)? => {
                    found.forms.insert(entry.size(), Form::of(&entry));
                }
                Visit::Failed(..) => found.has_lost_listing = true,
                Visit::Entry(..) | Visit::Leave => {}
            }
        }
        Ok(found)
    }
}
