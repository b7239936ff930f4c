//! Putting the rooms together, and doing so again around a new index when the lasting one fails.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result};

use super::catalog::{Catalog, LocalIndex, SnapshotList};
use super::open::{self, Blueprint, OpenOptions, Opened};
use super::read::{Blocks, DiskCacheOptions};
use super::reader::Reader;
use super::safety::Safety;
use super::storage::names::snapshot_name;
use super::storage::{Files, Storage};
use super::write::{WriteOptions, Writer, Written};
use crate::chunker::Params;
use crate::error::{Failure, is_missing};
use crate::format::Id;
use crate::format::config::Format;
use crate::index::{self, Index, Sketches};
use crate::monitor::Monitor;
use crate::store::Traffic;
use crate::warning::Warning;

/// An open repository, which threads can share.
pub struct Repository {
    pub(crate) storage: Arc<Storage>,
    pub(crate) blocks: Arc<Blocks>,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) safety: Safety,
    /// The key that the password opened.
    pub(crate) key_id: Option<Id>,
    cache_dir: Option<PathBuf>,
    cache_bytes: u64,
}

impl Repository {
    /// Opens the repository at a path, or at a location that starts with `s3://`, `sftp://`, `ssh://` or `rclone:`.
    pub fn open(location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Repository> {
        Repository::with_lasting_index(open::existing(location.as_ref(), options)?, options)
    }

    pub(crate) fn create(location: &OsStr, blueprint: Blueprint, options: &OpenOptions) -> Result<Repository> {
        Repository::with_lasting_index(open::create(location, blueprint, options)?, options)
    }

    fn with_lasting_index(opened: Opened, options: &OpenOptions) -> Result<Repository> {
        let storage = Arc::new(opened.storage);
        let index = LocalIndex::lasting_or_temporary(options.cache_dir.as_deref(), &storage)?;
        let disk_cache = disk_cache_beside(&index, &storage, options.cache_bytes);
        Ok(Repository {
            key_id: opened.key_id,
            cache_dir: options.cache_dir.clone(),
            cache_bytes: options.cache_bytes,
            ..Repository::of_rooms(storage, index, disk_cache, options.lock_wait)
        })
    }

    /// The same repository through an empty index and no caches, for work that must take nothing on trust.
    /// Its first sync reads every pack's trailer.
    pub(crate) fn with_fresh_index(&self, sketches: Sketches) -> Result<Repository> {
        // It is to be a second opinion, also on which packs there are.
        self.files().end_haste();
        Ok(self.with_index(LocalIndex::temporary(self.cache_dir.as_deref(), sketches)?, None))
    }

    /// Like [`with_fresh_index`](Self::with_fresh_index), but with the packs that the last prune on this host has read.
    pub(crate) fn with_verified_index(&self) -> Result<Repository> {
        match self.catalog.local.verified() {
            Some(index) => Ok(self.with_index(index, None)),
            None => self.with_fresh_index(Sketches::Skip),
        }
    }

    /// Leaves the index of `pruned` for the next [`with_verified_index`](Self::with_verified_index).
    pub(crate) fn keep_verified_index(&self, pruned: Repository) {
        if pruned.catalog.share_damage().is_ok() {
            self.catalog.local.keep_verified(pruned.index());
        }
    }

    fn with_index(&self, index: LocalIndex, disk_cache: Option<DiskCacheOptions>) -> Repository {
        Repository {
            key_id: self.key_id,
            cache_dir: self.cache_dir.clone(),
            cache_bytes: self.cache_bytes,
            ..Repository::of_rooms(self.storage.clone(), index, disk_cache, self.safety.lock_wait)
        }
    }

    fn of_rooms(
        storage: Arc<Storage>,
        index: LocalIndex,
        disk_cache: Option<DiskCacheOptions>,
        lock_wait: Duration,
    ) -> Repository {
        let blocks = Arc::new(Blocks::new(storage.clone(), disk_cache, index.index.dir().into()));
        let catalog = Arc::new(Catalog::new(storage.clone(), blocks.clone(), index));
        let safety = Safety::new(storage.clone(), catalog.clone(), lock_wait);
        Repository { storage, blocks, catalog, safety, key_id: None, cache_dir: None, cache_bytes: 0 }
    }

    /// The same repository, with its lasting index opened anew.
    pub(super) fn reopened(&self) -> Result<Repository> {
        let index = LocalIndex::lasting_or_temporary(self.cache_dir.as_deref(), &self.storage)?;
        let disk_cache = disk_cache_beside(&index, &self.storage, self.cache_bytes);
        Ok(self.with_index(index, disk_cache))
    }

    /// The same repository, of whose blocks none is taken from this host's memory or disk.
    pub(crate) fn without_caches(&self) -> Result<Repository> {
        Ok(self.with_index(LocalIndex::lasting_or_temporary(self.cache_dir.as_deref(), &self.storage)?, None))
    }

    /// Syncs and runs `operation`. If the lasting index turns out damaged or out of room, it does both once more on
    /// a temporary one. A damaged index is deleted, so that the next run rebuilds it.
    pub(crate) fn with_index_fallback<T>(
        &self,
        operation: impl Fn(&Repository, SnapshotList) -> Result<T>,
    ) -> Result<T> {
        let sync_and_run = |repo: &Repository| {
            let snapshots = repo.catalog.sync()?;
            let present = snapshots.present();
            let result = operation(repo, snapshots);
            // The next sync tries again.
            let _ = repo.catalog.share_damage();
            result.map_err(|error| repo.unless_pruned_meanwhile(error, &present))
        };
        match sync_and_run(self) {
            Err(error) if index::is_at_fault(&error) => {
                self.catalog.discard_index_if_corrupt(&error);
                let error = error.context("going on with a temporary index");
                self.monitor().on_warning(&Warning::IndexUnusable { error: &error });
                sync_and_run(&self.with_fresh_index(Sketches::Keep)?)
            }
            result => result,
        }
    }

    /// Data that is missing is no loss if a snapshot that was there at the start has been forgotten since.
    pub(crate) fn unless_pruned_meanwhile(&self, error: Error, present_at_start: &BTreeSet<Id>) -> Error {
        if !is_missing(&error) {
            return error;
        }
        self.catalog.expire_last_sync();
        let Ok(now) = self.catalog.sync() else { return error };
        match present_at_start.difference(&now.present()).find(|id| !now.missing.contains(id)) {
            Some(id) => Failure::not_found(
                id,
                format!("snapshot {} was forgotten and pruned while this command ran; run it again", id.short()),
            ),
            None => error,
        }
    }

    /// For an operation that reads or writes a stream, and so can start only once. Only the sync falls back on a
    /// temporary index.
    pub(crate) fn sync_then_stream<T>(
        &self,
        operation: impl FnOnce(&Repository, SnapshotList) -> Result<T>,
    ) -> Result<T> {
        let unstarted = Cell::new(Some(operation));
        self.with_index_fallback(|repo, snapshots| {
            let operation = unstarted.take().context("the index failed midway; run the command again")?;
            operation(repo, snapshots)
        })
    }

    /// The path or URL, for messages.
    pub fn location(&self) -> String {
        self.files().location.to_string()
    }

    /// Whether its location is other than a path. A mounted network disk is not remote in this sense.
    pub fn is_remote(&self) -> bool {
        self.files().location.is_remote()
    }

    /// Whether it takes a password to open.
    pub fn is_encrypted(&self) -> bool {
        self.storage.keys.master().is_some()
    }

    /// The rules by which it is stored. [`upgrade`](Self::upgrade) brings it to the newest.
    pub fn format(&self) -> Format {
        self.storage.format()
    }

    /// Fails in format 1, with a message that starts with `what`.
    pub(crate) fn need_format_2(&self, what: &str) -> Result<()> {
        if self.format() == Format::One {
            let location = self.location();
            return Err(Failure::usage(format!(
                "{what} needs format 2, and {location} has format 1; run `cdcbak upgrade`"
            )));
        }
        Ok(())
    }

    /// Whether a snapshot's file has gone since the sync. What it lacks then is no loss, but a prune's work.
    pub(crate) fn has_been_forgotten(&self, snapshot: &Id) -> Result<bool> {
        Ok(!self.files().exists(&snapshot_name(snapshot))?)
    }

    /// The chunker that snapshots use unless told otherwise.
    pub fn chunker(&self) -> Params {
        self.storage.settings.chunker
    }

    /// The share of each pack that is spent on parity.
    pub fn parity_percent(&self) -> u8 {
        self.storage.settings.parity_percent
    }

    /// What has moved to and from it since it was opened.
    pub fn traffic(&self) -> Traffic {
        self.files().traffic()
    }

    pub(crate) fn files(&self) -> &Files {
        &self.storage.files
    }

    pub(crate) fn index(&self) -> &Index {
        self.catalog.index()
    }

    pub(crate) fn monitor(&self) -> &dyn Monitor {
        self.storage.monitor()
    }

    pub(crate) fn reader(&self) -> Result<Reader<'_>> {
        Reader::new(&self.catalog)
    }

    /// Runs `work` with a writer. On success, all that it added is durable and indexed.
    pub(crate) fn write<T>(
        &self,
        options: WriteOptions,
        work: impl FnOnce(&Writer) -> Result<T>,
    ) -> Result<(T, Written)> {
        Writer::run(&self.storage, &self.blocks, &self.catalog, options, work)
    }

    /// The directories that a snapshot must leave out.
    pub(crate) fn own_dirs(&self) -> Vec<PathBuf> {
        let dirs = [self.files().location.local_path(), self.cache_dir.as_deref(), Some(self.index().dir())];
        dirs.into_iter().flatten().map(PathBuf::from).collect()
    }
}

/// Only a remote repository's blocks are cached, and only beside a lasting index.
fn disk_cache_beside(index: &LocalIndex, storage: &Storage, limit_bytes: u64) -> Option<DiskCacheOptions> {
    let dir = index.lasting_dir()?;
    storage.files.location.is_remote().then(|| DiskCacheOptions { dir: dir.to_owned(), limit_bytes })
}
