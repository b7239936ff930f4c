//! Reaching another tool's repository through our stores. Nothing here can write.

use std::ffi::OsStr;
use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;
use bytes::Bytes;

use super::OpenOptions;
use crate::monitor::Monitor;
use crate::repo::storage::Files;
use crate::store::Location;

pub struct ForeignFiles(Arc<Files>);

impl ForeignFiles {
    pub fn connect(location: &OsStr, options: &OpenOptions) -> Result<ForeignFiles> {
        options.connect(location).map(ForeignFiles)
    }

    /// Each file in `dir` and in its subdirectories, with its name from the root on and its size.
    pub fn list(&self, dir: &str) -> Result<Vec<(String, u64)>> {
        Ok(self.0.list(dir)?.into_iter().map(|file| (format!("{dir}/{}", file.name), file.size)).collect())
    }

    /// The part of `range` that the file has.
    pub fn read(&self, name: &str, range: Range<usize>) -> Result<Bytes> {
        self.0.read_range(name, range)
    }

    pub fn location(&self) -> &Location {
        &self.0.location
    }

    pub fn parallel_reads(&self) -> usize {
        self.0.parallel_reads()
    }

    pub fn monitor(&self) -> &dyn Monitor {
        self.0.monitor()
    }
}
