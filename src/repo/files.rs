//! The repository's files by name: checked against their hashes, and healed in memory when damaged.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Context, Result};
use bytes::Bytes;
use parking_lot::Mutex;

use super::Monitor;
use crate::format::seal::Keys;
use crate::format::{Damage, Id, ensure_intact, parity};
use crate::store::{Listed, Location, Metered, Store};

pub const CONFIG: &str = "config";
pub const KEYS: &str = "keys";
pub const PACKS: &str = "packs";
pub const SNAPSHOTS: &str = "snapshots";
pub const NOTICES: &str = "notices";
pub const LOCKS: &str = "locks";
/// Where repair sets aside what it cannot mend.
pub const DAMAGED: &str = "damaged";
/// The config and the keys exist twice: without them, nothing else can be read.
pub const SPARE_SUFFIX: &str = ".spare";

pub fn pack_name(id: &Id) -> String {
    format!("{PACKS}/{:02x}/{id}", id.0[0])
}

pub fn snapshot_name(id: &Id) -> String {
    format!("{SNAPSHOTS}/{id}")
}

/// The id in a snapshot's name, if it is one.
pub fn snapshot_id(name: &str) -> Option<Id> {
    Id::from_hex(name.strip_prefix(SNAPSHOTS)?.strip_prefix('/')?)
}

pub fn with_spare(name: &str) -> [String; 2] {
    [name.to_owned(), format!("{name}{SPARE_SUFFIX}")]
}

/// A file that should be there is not.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0} is missing")]
pub struct Missing(pub String);

/// Whether an error means that stored data is lost, as opposed to out of reach for now.
pub fn is_loss(error: &anyhow::Error) -> bool {
    error.is::<Damage>() || error.is::<Missing>()
}

pub struct Files {
    pub location: Location,
    pub store: Metered,
    pub keys: Keys,
    pub monitor: Arc<dyn Monitor>,
    /// Files that were damaged, and of which the user has been told.
    pub healed: Mutex<BTreeSet<String>>,
}

impl Files {
    /// How many requests to have under way at once.
    pub fn parallel_reads(&self) -> usize {
        crate::fs::system::cores() + if self.location.is_remote() { 4 } else { 0 }
    }

    /// The files of a directory that are named by an id, and are where that id belongs.
    pub fn list_ids(&self, dir: &str) -> Result<Vec<(Id, Listed)>> {
        let identify = |file: Listed| {
            let id = Id::from_hex(if dir == PACKS { file.name.get(3..)? } else { &file.name })?;
            (dir != PACKS || pack_name(&id).ends_with(&file.name)).then_some((id, file))
        };
        Ok(self.store.list(dir)?.into_iter().filter_map(identify).collect())
    }

    pub fn read_range(&self, name: &str, range: Range<usize>) -> Result<Bytes> {
        self.store.read(name, range)?.ok_or_else(|| Missing(name.into()).into())
    }

    /// The file as it is stored, right or wrong.
    pub fn read_raw(&self, name: &str) -> Result<Bytes> {
        self.read_range(name, 0..parity::MAX_FILE_BYTES)
    }

    /// The file as it was written. `id` is the hash of that, for every file but the config.
    pub fn read_original(&self, name: &str, id: Option<&Id>) -> Result<Bytes> {
        let stored = self.read_raw(name)?;
        let original = original_of(&stored, id).with_context(|| format!("cannot read {name}"))?;
        if original != stored {
            self.report_healed(name);
        }
        Ok(original)
    }

    /// Like [`read_original`](Self::read_original), with the spare to fall back on, and decoded.
    pub fn read_with_spare<T>(&self, name: &str, id: Option<&Id>, decode: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
        let [first, spare] = with_spare(name);
        let read = |name: &str| decode(parity::payload(&self.read_original(name, id)?)?);
        read(&first).or_else(|error| match is_loss(&error).then(|| read(&spare)) {
            Some(Ok(decoded)) => {
                self.report_healed(name);
                Ok(decoded)
            }
            Some(Err(spare_error)) if error.is::<Missing>() => Err(spare_error),
            _ => Err(error),
        })
    }

    pub fn write_with_spare(&self, name: &str, file: Bytes) -> Result<()> {
        with_spare(name).iter().try_for_each(|name| self.store.write(name, file.clone()))
    }

    pub fn report_healed(&self, name: &str) {
        if self.healed.lock().insert(name.into()) {
            self.monitor.warn(&format!("{name} is damaged, but could be read in full; `cdcbak repair` mends it"));
        }
    }
}

/// What `stored` was when it was written.
pub fn original_of(stored: &Bytes, id: Option<&Id>) -> Result<Bytes> {
    if id.map_or_else(|| parity::is_intact(stored), |id| Id::of(stored) == *id) {
        return Ok(stored.clone());
    }
    let healed = parity::heal(stored, |healed| id.is_none_or(|id| Id::of(healed) == *id))?;
    // Bytes of another file can heal into that file, and without an id nothing tells the two apart.
    let is_sure = id.is_some() || parity::heal(stored, |other| other != healed).is_err();
    ensure_intact!(is_sure, "it is mixed with bytes of another file");
    Ok(healed.into())
}
