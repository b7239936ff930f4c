//! Removing keys, and writing the config: the files without which nothing else can be read.

use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;

use super::{Lock, Safety};
use crate::format::Id;
use crate::repo::storage::names::{CONFIG, PACKS, SNAPSHOTS, key_name, with_spare};
use crate::repo::storage::{Eraser, Files};

impl Safety {
    /// `survivor` is a key whose password is known, and which is to remain.
    pub fn remove_key(&self, lock: &Lock, id: &Id, survivor: &Id) -> Result<()> {
        lock.confirm()?;
        self.storage.files.read_key(survivor).context("the key that would remain cannot be read")?;
        // The spare goes first: a lone spare then always means damage, never an interrupted run.
        let [first, spare] = with_spare(&key_name(id));
        self.eraser.remove(&spare)?;
        self.eraser.remove(&first)
    }
}

/// A place that was found to hold no repository, and so may be given keys and a config.
pub struct Vacancy {
    files: Arc<Files>,
    eraser: Eraser,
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
        Ok(Vacancy { files: files.clone(), eraser: Eraser::new(files.clone()) })
    }

    /// An interrupted init may have left the key of a repository that never came to be.
    pub fn clear_stale_keys(&self) -> Result<()> {
        for id in self.files.key_ids()? {
            for name in with_spare(&key_name(&id)) {
                self.eraser.remove(&name)?;
            }
        }
        Ok(())
    }

    /// With this, the repository exists.
    pub fn write_config(self, file: Bytes) -> Result<()> {
        for name in with_spare(CONFIG) {
            self.eraser.overwrite(&name, file.clone())?;
        }
        Ok(())
    }
}
