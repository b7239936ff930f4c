//! The connections to one index file. Each serves one thread at a time, and is then used again.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Result;
use parking_lot::Mutex;
use rusqlite::config::DbConfig;
use rusqlite::{Connection, OpenFlags};

use super::errors::Replaced;
use crate::parallel::cores;

/// How long to wait for another process's update.
pub const PATIENCE: Duration = Duration::from_secs(600);

/// Each connection has a cache of pages. Most commands open one or two, and those with workers one more for each. Pages
/// that do not fit are still in the system's cache.
const FIRST_CONNECTIONS: usize = 2;
const FIRST_CACHE_KIB: usize = 6000;
const LATER_CACHES_KIB: usize = 4000;
const LEAST_CACHE_KIB: usize = 1000;

pub struct Connections {
    path: PathBuf,
    /// The device and inode of the file, from the first connection on.
    identity: OnceLock<Option<(u64, u64)>>,
    idle: Mutex<Vec<Connection>>,
    opened: AtomicUsize,
}

impl Connections {
    pub fn new(path: &Path) -> Connections {
        Connections { path: path.to_owned(), identity: OnceLock::new(), idle: Mutex::default(), opened: 0.into() }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// False once the file has been deleted, even if another process has made a new one.
    pub fn is_in_its_place(&self) -> bool {
        let now = self.path.metadata().ok().map(|file| (file.dev(), file.ino()));
        *self.identity.get_or_init(|| now) == now
    }

    pub fn take(&self) -> Result<Connection> {
        let idle = self.idle.lock().pop();
        match idle {
            Some(connection) => Ok(connection),
            None => self.connect(),
        }
    }

    /// Undoes what the connection has not committed.
    pub fn give_back(&self, connection: Connection) {
        if connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok() {
            self.idle.lock().push(connection);
        }
    }

    fn connect(&self) -> Result<Connection> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let connection = Connection::open_with_flags(&self.path, flags)?;
        // Another index in the same place gives other meanings to the same keys.
        if !self.is_in_its_place() {
            return Err(Replaced.into());
        }
        connection.busy_timeout(PATIENCE)?;
        connection.set_prepared_statement_cache_capacity(64);
        // Otherwise SQLite plans a statement again whenever its parameters change.
        connection.set_db_config(DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.execute_batch("PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 8000000")?;
        let is_among_first = self.opened.fetch_add(1, Ordering::Relaxed) < FIRST_CONNECTIONS;
        let cache_kib = if is_among_first { FIRST_CACHE_KIB } else { LEAST_CACHE_KIB.max(LATER_CACHES_KIB / cores()) };
        // A negative size is in KiB.
        connection.pragma_update(None, "cache_size", -(cache_kib as i64))?;
        Ok(connection)
    }
}
