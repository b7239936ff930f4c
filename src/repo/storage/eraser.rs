//! The only way to remove or replace a file of the repository.

use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;

use super::Files;
use crate::store::Store;

/// It checks nothing. `safety/` decides when each of these may be done, and a test keeps all others from naming it.
#[derive(Clone)]
pub struct Eraser(Arc<Files>);

impl Eraser {
    pub fn new(files: Arc<Files>) -> Eraser {
        Eraser(files)
    }

    /// Removing what is not there succeeds.
    pub fn remove(&self, name: &str) -> Result<()> {
        Ok(self.0.store.remove(name)?)
    }

    /// Writes a file, whether or not one of that name is there.
    pub fn overwrite(&self, name: &str, bytes: Bytes) -> Result<()> {
        Ok(self.0.store.write(name, bytes)?)
    }

    /// Writes a file only if none of that name is there. Reading it tells whose it is.
    pub fn create(&self, name: &str, bytes: Bytes) -> Result<()> {
        self.0.store.create(name, bytes)?;
        Ok(())
    }

    /// Moves a file without reading it, where the store can. False if the file is still where it was.
    pub fn try_rename(&self, from: &str, to: &str) -> bool {
        self.0.store.try_rename(from, to)
    }
}
