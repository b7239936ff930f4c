//! The files that take the repository's keys to make or to open: packs and snapshots.

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use parking_lot::Mutex;

use super::files::{Files, original_of};
use super::names::{CONFIG, pack_name, snapshot_name, with_spare};
use crate::error::{NameObject, Obstacle, is_damage};
use crate::format::config::{Config, Format, Settings};
use crate::format::pack::{self, PackInfo, TRAILER_GUESS_BYTES, Trailer};
use crate::format::record::Record;
use crate::format::seal::{Keys, Salt};
use crate::format::snapshot::Snapshot;
use crate::format::{Id, barrier, parity};
use crate::monitor::Monitor;

/// Up to this size, one request for a whole pack costs less than two for its ends and more for its blocks.
const SMALL_REMOTE_PACK_BYTES: usize = 512 << 10;

/// An unlocked repository's files, with what its config says.
pub struct Storage {
    pub files: Arc<Files>,
    pub keys: Keys,
    pub repository_id: Id,
    pub settings: Settings,
    /// As it was when the repository was opened.
    pub config: Config,
    /// The name that the barrier has, if this repository was upgraded.
    pub barrier_id: Id,
    /// It rises if the repository is upgraded while it is open.
    format: Mutex<Format>,
}

/// A snapshot's file, as it is stored or is about to be.
pub struct SnapshotFile {
    pub snapshot: StoredSnapshot,
    pub bytes: Bytes,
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
    /// Fails unless `keys` open the config.
    pub fn new(files: Arc<Files>, keys: Keys, config: Config) -> Result<Storage> {
        let settings = config.settings(&keys)?;
        let barrier_id = Id::of(&barrier::file(&keys, &config.id)?);
        let format = Mutex::new(config.format);
        Ok(Storage { files, keys, repository_id: config.id, settings, config, barrier_id, format })
    }

    pub fn format(&self) -> Format {
        *self.format.lock()
    }

    /// Once the barrier is in `snapshots/`, the repository has format 2, whatever its config says or said.
    pub(in crate::repo) fn note_barrier(&self) {
        *self.format.lock() = Format::Two;
    }

    /// `None` unless `file` is an intact config of this repository. No hash names a config, so another's can look intact.
    pub fn format_of_config(&self, file: &[u8]) -> Option<Format> {
        let config = parity::payload(file).and_then(Config::decode).ok()?;
        let is_ours = config.id == self.repository_id && config.settings(&self.keys).is_ok();
        (is_ours && parity::is_intact(file)).then_some(config.format)
    }

    /// An unmounted disk lists no files, just as an emptied repository does, and another disk may take its place.
    /// Only the config tells these apart.
    pub fn ensure_in_its_place(&self) -> Result<()> {
        let mut what_is_there = "no repository is there now";
        for name in with_spare(CONFIG) {
            let Some(file) = self.files.read_raw_if_there(&name)? else { continue };
            let config = parity::payload(&file).and_then(Config::decode);
            let is_of_another = parity::is_intact(&file) && config.is_ok_and(|config| config.id != self.repository_id);
            if !is_of_another {
                return Ok(());
            }
            what_is_there = "another repository is there now";
        }
        let location = &self.files.location;
        let message = format!("cannot reach the repository at {location}: {what_is_there}. Is its disk mounted?");
        Err(Obstacle::Unreachable.failure(location, message).into())
    }

    pub fn lock_life(&self) -> Duration {
        Duration::from_secs(self.settings.lock_life_seconds.into())
    }

    pub fn monitor(&self) -> &dyn Monitor {
        self.files.monitor()
    }

    pub fn read_snapshot(&self, id: &Id) -> Result<Snapshot> {
        Ok(self.read_snapshot_file(&snapshot_name(id), id)?.snapshot.record)
    }

    /// `name` is the snapshot's own file, or a forgotten one.
    pub fn read_snapshot_file(&self, name: &str, id: &Id) -> Result<SnapshotFile> {
        let bytes = self.files.read_original(name, Some(id))?;
        let record = Snapshot::from_file(&self.keys, &self.repository_id, &bytes);
        let record = record.naming(name).with_context(|| format!("cannot read {name}"))?;
        Ok(SnapshotFile { snapshot: StoredSnapshot { id: *id, record }, bytes })
    }

    /// Makes the file of a new snapshot, which `safety/` can then publish.
    pub fn seal_snapshot(&self, mut record: Snapshot) -> Result<SnapshotFile> {
        if self.format() == Format::One {
            record.drop_extras();
        }
        let bytes = Bytes::from(record.to_file(&self.keys, &self.repository_id)?);
        Ok(SnapshotFile { snapshot: StoredSnapshot { id: Id::of(&bytes), record }, bytes })
    }

    /// For a small file whose name does not give its hash. `purpose` keeps one kind from passing as another.
    pub(super) fn add_sealed(&self, name: &str, purpose: &str, plain: &[u8]) -> Result<()> {
        self.files.add(name, parity::protect(&self.keys.seal_file(purpose, &self.repository_id.0, plain)?)?.into())
    }

    pub(super) fn read_sealed(&self, name: &str, purpose: &str) -> Result<Vec<u8>> {
        let file = self.files.read_raw(name)?;
        // No repair mends such a file, so its healing is not reported.
        self.keys.unseal_file(purpose, &self.repository_id.0, parity::payload(&original_of(&file, None)?)?)
    }

    pub(in crate::repo) fn add_pack(&self, id: &Id, file: Bytes) -> Result<()> {
        self.files.add(&pack_name(id), file)
    }

    /// Reads a pack's trailer, healing the pack in memory if need be. A small pack is fetched whole, and then its file
    /// is returned too.
    pub fn read_pack_info(&self, id: &Id, size: u64) -> Result<(PackInfo, Option<Bytes>)> {
        let name = pack_name(id);
        let small_bytes = if self.files.location.is_remote() { SMALL_REMOTE_PACK_BYTES } else { TRAILER_GUESS_BYTES };
        let file = if size as usize <= small_bytes { Some(self.small_pack(id).naming(&name)?) } else { None };
        let found = match &file {
            Some(file) => pack::trailer_in(&self.keys, file),
            None => self.trailer_of_large_pack(id, size),
        };
        let (salt, trailer) = found.naming(&name)?;
        Ok((PackInfo { id: *id, size, salt, trailer }, file))
    }

    /// One run of damage can replace both of its salts, so its hash is checked first.
    fn small_pack(&self, id: &Id) -> Result<Bytes> {
        let name = pack_name(id);
        match self.files.read_original(&name, Some(id)) {
            // The trailer may be intact all the same.
            Err(error) if is_damage(&error) => self.files.read_raw(&name),
            file => file,
        }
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
