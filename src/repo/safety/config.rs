//! Writing the config: claiming a place for a new repository, and upgrading one to format 2.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::{Result, ensure};
use bytes::Bytes;

use super::{Lock, Safety};
use crate::format::config::{Config, Format};
use crate::format::{Id, barrier};
use crate::repo::storage::names::{CONFIG, PACKS, SNAPSHOTS, receipt_name, snapshot_name, with_spare};
use crate::repo::storage::{Eraser, Files};

/// A place that was found to hold no repository.
pub struct Vacancy {
    files: Arc<Files>,
}

impl Vacancy {
    /// Fails if there is a config, or anything that one could have described.
    pub fn check(files: &Arc<Files>) -> Result<Vacancy> {
        let location = &files.location;
        for name in with_spare(CONFIG) {
            ensure!(!files.exists(&name)?, "there is already a repository, or a file named {name}, at {location}");
        }
        for dir in [PACKS, SNAPSHOTS] {
            let is_empty = files.list(dir)?.is_empty();
            ensure!(is_empty, "{location} holds {dir} but no config; put the config back from a copy");
        }
        Ok(Vacancy { files: files.clone() })
    }

    /// With this, the repository exists. Of several processes that claim one place, all but the first fail.
    pub fn claim(self, config: &Config) -> Result<()> {
        let eraser = Eraser::new(self.files.clone());
        let file = Bytes::from(config.to_file()?);
        let [first, spare] = with_spare(CONFIG);
        eraser.create(&first, file.clone())?;
        let is_ours = self.files.read_raw(&first)? == file;
        ensure!(is_ours, "there is already a repository at {}: another `init` was quicker", self.files.location);
        eraser.overwrite(&spare, file)?;
        if config.format == Format::One { Ok(()) } else { self.files.add_removal_mark() }
    }
}

impl Safety {
    /// Gives the repository format 2. Each step can be repeated, so after a kill the next run finishes the work.
    ///
    /// Receipts mean nothing in format 1, so they can come first. The barrier is the turning point: it stops the builds
    /// that know only format 1, and all others go by format 2 once they see it. The config then only follows.
    pub fn upgrade(&self, lock: &Lock) -> Result<()> {
        let present = self.present_snapshots(lock)?;
        if self.storage.format() == Format::One {
            self.write_lacking_receipts(&present)?;
            self.remove_receipts_unless_for(&present)?;
            lock.confirm()?;
            let barrier = barrier::file(&self.storage.keys, &self.storage.repository_id)?;
            self.storage.files.add(&snapshot_name(&self.storage.barrier_id), barrier.into())?;
            self.storage.note_barrier();
            if lock.confirm().is_err() {
                self.catch_up_with_format_1(lock, &present)?;
            }
        } else {
            self.give_receipts(&present)?;
        }
        self.write_config_of_format_2()?;
        if self.storage.files.removal_marks()?.is_empty() { self.storage.files.add_removal_mark() } else { Ok(()) }
    }

    fn present_snapshots(&self, lock: &Lock) -> Result<BTreeSet<Id>> {
        self.catalog.expire_last_sync();
        let snapshots = self.with_proof(lock, || self.catalog.sync())?;
        self.catalog.ensure_nothing_is_withheld()?;
        Ok(snapshots.present())
    }

    /// An earlier attempt may have given receipts to snapshots that format 1 has since forgotten without a trace.
    fn remove_receipts_unless_for(&self, present: &BTreeSet<Id>) -> Result<()> {
        for id in self.storage.files.list_receipts()? {
            if !present.contains(&id) {
                self.eraser.remove(&receipt_name(&id))?;
            }
        }
        Ok(())
    }

    /// While this process slept just before the barrier, others may have saved and forgotten by format 1.
    fn catch_up_with_format_1(&self, lock: &Lock, present_before: &BTreeSet<Id>) -> Result<()> {
        let present = self.present_snapshots(lock)?;
        for id in present_before.difference(&present) {
            self.eraser.remove(&receipt_name(id))?;
        }
        self.give_receipts(&present)
    }

    fn write_config_of_format_2(&self) -> Result<()> {
        let storage = &self.storage;
        let mut file = None;
        let mut outdated = Vec::new();
        for name in with_spare(CONFIG) {
            match storage.files.read_raw_if_there(&name)? {
                Some(stored) if storage.format_of_config(&stored) == Some(Format::Two) => file = Some(stored),
                _ => outdated.push(name),
            }
        }
        let file = match file {
            Some(file) => file,
            None => {
                Config::new(Format::Two, storage.repository_id, &storage.keys, &storage.settings)?.to_file()?.into()
            }
        };
        outdated.iter().try_for_each(|name| self.eraser.overwrite(name, file.clone()))
    }
}
