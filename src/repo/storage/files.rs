//! Listing, reading and adding the repository's files. A damaged one is healed from its parity or its spare.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Error, Result};
use bytes::Bytes;
use jiff::Timestamp;
use parking_lot::Mutex;

use super::names::{
    FORGOTTEN, KEYS, LOCKS, NOTICES, PACKS, RECEIPTS, REMOVALS, REPORTS, SNAPSHOTS, pack_id, snapshot_id, with_spare,
};
use super::probes::Probes;
use crate::error::{Failure, NameObject, Obstacle, is_loss, is_missing};
use crate::format::notice::{self, Reason};
use crate::format::{Id, ensure_intact, nonce, parity};
use crate::monitor::Monitor;
use crate::parallel::cores;
use crate::store::{Created, Draft, Listed, Location, Metered, Store, TEMP_DIR, Traffic};
use crate::warning::Warning;

/// What a listing says of a file that is named by its id.
#[derive(Clone, Copy)]
pub struct FileFacts {
    pub size: u64,
    /// Seconds since 1970, by the store's own clock.
    pub modified: i64,
}

pub struct Files {
    pub location: Location,
    pub(super) store: Metered,
    pub(in crate::repo) probes: Probes,
    is_in_haste: AtomicBool,
    monitor: Arc<dyn Monitor>,
    /// Files that were damaged, and of which the user has been told, with when each was last found so.
    healed: Mutex<BTreeMap<String, Timestamp>>,
}

impl Files {
    pub fn new(location: Location, store: Metered, monitor: Arc<dyn Monitor>) -> Files {
        Files {
            location,
            store,
            probes: Probes::default(),
            is_in_haste: true.into(),
            monitor,
            healed: Mutex::default(),
        }
    }

    pub fn monitor(&self) -> &dyn Monitor {
        &*self.monitor
    }

    pub fn traffic(&self) -> Traffic {
        self.store.traffic()
    }

    /// For how long readers have been waiting without any answer from the store.
    pub fn silence(&self) -> Duration {
        self.store.silence()
    }

    /// How many reads to have under way at once.
    pub fn parallel_reads(&self) -> usize {
        if self.location.is_remote() { cores() + 4 } else { cores() }
    }

    /// Each upload holds a pack in memory. A second hides a remote's latency, unless the line is limited anyway.
    pub fn parallel_uploads(&self) -> usize {
        if self.location.is_remote() && self.store.upload_limit().is_none() { 2 } else { 1 }
    }

    /// Makes the directories of a new repository.
    pub fn prepare(&self) -> Result<()> {
        Ok(self.store.prepare(&[KEYS, PACKS, SNAPSHOTS, RECEIPTS, FORGOTTEN, NOTICES, REPORTS, LOCKS, TEMP_DIR])?)
    }

    /// Whether the store has directories, and this one is not there.
    pub fn lacks_dir(&self, dir: &str) -> Result<bool> {
        Ok(self.store.lacks_dir(dir)?)
    }

    /// Whether its listings may be minutes old, as on some network mounts.
    pub fn may_cache_listings(&self) -> Result<bool> {
        Ok(self.store.capabilities()?.may_cache_listings)
    }

    pub fn is_append_only(&self) -> Result<bool> {
        Ok(self.store.capabilities()?.is_append_only)
    }

    /// Fails where the store would refuse `command`, which does more than a snapshot does, before it has begun.
    pub fn ensure_not_append_only(&self, command: &str) -> Result<()> {
        if !self.is_append_only()? {
            return Ok(());
        }
        let message = format!(
            "{} is append-only for this key, which may only save and restore. Run `cdcbak {command}` on the server, \
             or with another key",
            self.location
        );
        Err(Obstacle::Denied.failure(&self.location, message).into())
    }

    /// Whether the disk failed to give some part of the file. What looks like damage in it may then be none.
    pub fn had_read_errors(&self, name: &str) -> bool {
        self.store.had_read_errors(name)
    }

    /// The error for a file that listings show and reads do not find. It is unreadable for now, and not gone.
    pub fn withheld(&self, name: &str) -> Error {
        let message = format!(
            "{} lists {name}, but answers that it has no such file. Try again later; if the file is gone for good, \
             delete its name from the store",
            self.location
        );
        Obstacle::Unreachable.failure(name, message).into()
    }

    pub fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let mut files = Vec::new();
        self.for_each_in(dir, |file| files.push(file))?;
        Ok(files)
    }

    /// What `found` was given is the whole listing only if this succeeds.
    fn for_each_in(&self, dir: &str, found: impl FnMut(Listed)) -> Result<()> {
        // Only packs are so many that haste pays.
        let list = if dir == PACKS && self.is_in_haste() { Metered::list_in_haste } else { Metered::list };
        self.probes.check(&self.location, dir, |found| Ok(list(&self.store, dir, found)?), found)
    }

    /// At first, packs are listed [in haste](Store::list_in_haste). That will do while a pack that seems to be gone only
    /// has its blobs stored again.
    pub fn is_in_haste(&self) -> bool {
        self.is_in_haste.load(Ordering::SeqCst)
    }

    /// Call this before taking any pack for lost, or removing anything. It lasts, since such work syncs in many places.
    pub fn end_haste(&self) {
        self.is_in_haste.store(false, Ordering::SeqCst);
    }

    pub fn list_packs(&self) -> Result<HashMap<Id, FileFacts>> {
        self.list_ids(PACKS, pack_id)
    }

    pub fn list_snapshots(&self) -> Result<HashMap<Id, FileFacts>> {
        self.list_ids(SNAPSHOTS, snapshot_id)
    }

    pub fn list_receipts(&self) -> Result<HashSet<Id>> {
        self.list_names_as_ids(RECEIPTS)
    }

    /// For a directory whose files are each named by an id alone.
    pub(super) fn list_names_as_ids(&self, dir: &str) -> Result<HashSet<Id>> {
        let mut ids = HashSet::new();
        self.for_each_in(dir, |file| ids.extend(Id::from_hex(&file.name)))?;
        Ok(ids)
    }

    fn list_ids(&self, dir: &str, id_in_name: fn(&str) -> Option<Id>) -> Result<HashMap<Id, FileFacts>> {
        let mut files = HashMap::new();
        self.for_each_in(dir, |Listed { name, size, modified }| {
            if let Some(id) = id_in_name(&format!("{dir}/{name}")) {
                files.insert(id, FileFacts { size, modified });
            }
        })?;
        Ok(files)
    }

    /// What any notice is about, even one whose reason this build does not know.
    pub fn noticed(&self) -> Result<HashSet<Id>> {
        Ok(self.list(NOTICES)?.iter().filter_map(|file| notice::subject_of(&file.name)).collect())
    }

    /// The names of the marks that are left whenever packs may have been removed.
    pub fn removal_marks(&self) -> Result<HashSet<String>> {
        Ok(self.list(REMOVALS)?.into_iter().map(|file| file.name).collect())
    }

    pub fn noticed_for(&self, reason: Reason) -> Result<HashSet<Id>> {
        let notices = self.list(NOTICES)?;
        let for_reason = notices.iter().filter(|file| reason.is_given_in(&file.name));
        Ok(for_reason.filter_map(|file| notice::subject_of(&file.name)).collect())
    }

    /// Asks for the file by name, whatever a listing or the index says.
    pub fn exists(&self, name: &str) -> Result<bool> {
        Ok(self.store.read(name, 0..1)?.is_some())
    }

    pub fn read_range(&self, name: &str, range: Range<usize>) -> Result<Bytes> {
        self.store.read(name, range)?.ok_or_else(|| Failure::missing(name, format!("{name} is missing")))
    }

    /// The file as it is stored, right or wrong.
    pub fn read_raw(&self, name: &str) -> Result<Bytes> {
        self.read_range(name, 0..parity::MAX_FILE_BYTES)
    }

    /// Like [`read_raw`](Self::read_raw), where a missing file is no error.
    pub fn read_raw_if_there(&self, name: &str) -> Result<Option<Bytes>> {
        Ok(self.store.read(name, 0..parity::MAX_FILE_BYTES)?)
    }

    /// The file as it was written. `id` is the hash of that, for every file but the config.
    pub fn read_original(&self, name: &str, id: Option<&Id>) -> Result<Bytes> {
        let stored = self.read_raw(name)?;
        let original = original_of(&stored, id).naming(name).with_context(|| {
            let cause = if self.had_read_errors(name) { ", since the disk gave an I/O error" } else { "" };
            format!("cannot read {name}{cause}")
        })?;
        if original != stored {
            self.report_healed(name);
        }
        Ok(original)
    }

    /// Like [`read_original`](Self::read_original), with the spare to fall back on, and decoded.
    pub fn read_with_spare<T>(&self, name: &str, id: Option<&Id>, decode: impl Fn(&[u8]) -> Result<T>) -> Result<T> {
        let read = |name: &str| parity::payload(&self.read_original(name, id)?).and_then(&decode).naming(name);
        let [first, spare] = with_spare(name);
        let first_error = match read(&first) {
            Err(error) if is_loss(&error) => error,
            decoded => return decoded,
        };
        match read(&spare) {
            Ok(decoded) => {
                self.report_healed(name);
                Ok(decoded)
            }
            // That the first is missing says less than whatever else is wrong with the spare.
            Err(spare_error) if is_missing(&first_error) && !is_missing(&spare_error) => Err(spare_error),
            Err(_) => Err(first_error),
        }
    }

    /// Adds a file whose name holds a hash or a random number, so that it can replace nothing different.
    pub(in crate::repo) fn add(&self, name: &str, bytes: Bytes) -> Result<()> {
        let is_there = match self.store.add(name, bytes.clone())? {
            Created::Now => true,
            Created::Before => self.read_raw_if_there(name)?.as_ref() == Some(&bytes),
        };
        // What has that name is then a damaged copy of this file, or a stand-in for it.
        if !is_there {
            self.store.write(name, bytes)?;
        }
        Ok(())
    }

    /// For such a file that is written piece by piece. `None` if the store takes only whole files.
    pub(super) fn draft(&self, dir: &str) -> Result<Option<Box<dyn Draft>>> {
        Ok(self.store.draft(dir)?)
    }

    /// Returns the name by which to withdraw it.
    pub(in crate::repo) fn add_notice(&self, reason: Reason, subject: &Id) -> Result<String> {
        let name = format!("{NOTICES}/{}", notice::name(reason, subject)?);
        self.add(&name, Bytes::new())?;
        Ok(name)
    }

    pub(in crate::repo) fn add_removal_mark(&self) -> Result<()> {
        self.add(&format!("{REMOVALS}/{}", nonce()?), Bytes::new())
    }

    fn report_healed(&self, name: &str) {
        if self.healed.lock().insert(name.into(), Timestamp::now()).is_none() {
            self.monitor.on_warning(&Warning::Healed { file: name });
        }
    }

    /// The files that have needed healing when they were read.
    pub fn healed(&self) -> Vec<String> {
        self.healed_since(Timestamp::MIN)
    }

    pub fn healed_since(&self, since: Timestamp) -> Vec<String> {
        self.healed.lock().iter().filter(|(_, time)| **time >= since).map(|(name, _)| name.clone()).collect()
    }

    /// Starts [`healed`](Self::healed) afresh, since a file may have been mended meanwhile.
    pub fn forget_healed(&self) {
        self.healed.lock().clear();
    }
}

/// What `stored` was when it was written. `id` is the hash of that, if it is known.
pub fn original_of(stored: &Bytes, id: Option<&Id>) -> Result<Bytes> {
    match id {
        Some(id) if Id::of(stored) == *id => Ok(stored.clone()),
        Some(id) => Ok(parity::heal(stored, |healed| Id::of(healed) == *id)?.into()),
        None if parity::is_intact(stored) => Ok(stored.clone()),
        None => {
            let healed = parity::heal(stored, |_| true)?;
            // Bytes of another file can heal into that file, and without an id nothing tells the two apart.
            let has_other_reading = parity::heal(stored, |other| other != healed).is_ok();
            ensure_intact!(!has_other_reading, "it is mixed with bytes of another file");
            Ok(healed.into())
        }
    }
}
