//! The files that take the repository's keys to make or to open: packs and snapshots.

use std::ops::Deref;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;

use super::Files;
use super::names::{pack_name, snapshot_name};
use crate::error::{NameObject, is_damage};
use crate::format::Id;
use crate::format::config::Settings;
use crate::format::pack::{self, PackInfo, TRAILER_GUESS_BYTES, Trailer};
use crate::format::seal::{Keys, Salt};
use crate::format::snapshot::Snapshot;
use crate::monitor::Monitor;

/// An unlocked repository's files, with what its config says.
pub struct Storage {
    pub files: Arc<Files>,
    pub keys: Keys,
    pub repository_id: Id,
    pub settings: Settings,
}

/// A snapshot's record, and the id of the file that holds it.
#[derive(Clone)]
pub struct StoredSnapshot {
    pub id: Id,
    pub record: Snapshot,
}

impl Deref for StoredSnapshot {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.record
    }
}

impl Storage {
    pub fn monitor(&self) -> &dyn Monitor {
        self.files.monitor()
    }

    pub fn read_snapshot(&self, id: &Id) -> Result<Snapshot> {
        let name = snapshot_name(id);
        let file = self.files.read_original(&name, Some(id))?;
        let snapshot = Snapshot::from_file(&self.keys, &self.repository_id, &file);
        snapshot.naming(&name).with_context(|| format!("cannot read {name}"))
    }

    /// Returns the new file's id and size. It checks nothing; `safety/` does that.
    pub(in crate::repo) fn add_snapshot(&self, snapshot: &Snapshot) -> Result<(Id, u64)> {
        let file = snapshot.to_file(&self.keys, &self.repository_id)?;
        let id = Id::of(&file);
        let size = file.len() as u64;
        self.files.add(&snapshot_name(&id), file.into())?;
        Ok((id, size))
    }

    pub(in crate::repo) fn add_pack(&self, id: &Id, file: Bytes) -> Result<()> {
        self.files.add(&pack_name(id), file)
    }

    /// Reads a pack's trailer, healing the pack in memory if need be.
    pub fn read_pack_info(&self, id: &Id, size: u64) -> Result<PackInfo> {
        let is_small = size as usize <= TRAILER_GUESS_BYTES;
        let found = if is_small { self.trailer_of_small_pack(id) } else { self.trailer_of_large_pack(id, size) };
        let (salt, trailer) = found.naming(pack_name(id))?;
        Ok(PackInfo { id: *id, size, salt, trailer })
    }

    /// One run of damage can replace both of its salts, so its hash is checked first.
    fn trailer_of_small_pack(&self, id: &Id) -> Result<(Salt, Trailer)> {
        let name = pack_name(id);
        let file = match self.files.read_original(&name, Some(id)) {
            // The trailer may be intact all the same.
            Err(error) if is_damage(&error) => self.files.read_raw(&name)?,
            file => file?,
        };
        pack::trailer_in(&self.keys, &file)
    }

    /// Only its two ends are fetched, unless they are damaged.
    fn trailer_of_large_pack(&self, id: &Id, size: u64) -> Result<(Salt, Trailer)> {
        let name = pack_name(id);
        match pack::read_trailer(&self.keys, size as usize, |range| self.files.read_range(&name, range)) {
            Err(error) if is_damage(&error) => {
                pack::trailer_in(&self.keys, &self.files.read_original(&name, Some(id))?)
            }
            found => found,
        }
    }
}
