//! Opening the index's file, and changing it.

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Error, Result};
use parking_lot::{Mutex, MutexGuard};
use rusqlite::Connection;
use rusqlite_migration::{M, Migrations};

use super::connections::{Connections, PATIENCE};
use super::errors::{Corrupt, is_disk_full};
use super::keys::Generation;
use super::sql::Sql;
use super::view::{OpenViews, View};
use crate::error::{Obstacle, explain};
use crate::format::escaped;

const MIGRATIONS: &[M] = &[M::up(include_str!("../../migrations/001-index.sql"))];
const MAX_LOG_BYTES: u64 = 32 << 20;

/// Sketches are the dearest rows to add, and only the search for delta bases needs them.
#[derive(Clone, Copy, PartialEq)]
pub enum Sketches {
    Keep,
    Skip,
}

pub struct Index {
    connections: Connections,
    open_views: Arc<OpenViews>,
    pub(super) sketches: Sketches,
    accounting_turn: Mutex<()>,
}

impl Index {
    /// Creates the file if there is none.
    pub fn open(path: &Path, sketches: Sketches) -> Result<Index> {
        let connections = Connections::new(path);
        let index = Index { connections, open_views: Arc::default(), sketches, accounting_turn: Mutex::default() };
        index.prepare().with_context(|| format!("cannot open the index {}", escaped(path)))?;
        Ok(index)
    }

    fn prepare(&self) -> Result<()> {
        let path = self.path();
        // SQLite gives its side files the mode of this one. Closing a second handle to an
        // existing database would drop this process's locks on it, hence `create_new`.
        let _ = File::options().write(true).create_new(true).mode(0o600).open(path);
        let mut connection = self.connections.take()?;
        let migrations = Migrations::from_slice(MIGRATIONS);
        if migrations.pending_migrations(&connection)? != 0 {
            // Two first runs may meet here, and SQLite's own waiting does not cover a change of journal.
            let turn = File::open(self.dir())?;
            let _ = turn.lock();
            connection.pragma_update(None, "journal_mode", "WAL")?;
            migrations.to_latest(&mut connection)?;
        }
        self.connections.give_back(connection);
        // A first query shows most kinds of damage now, while the caller can still start afresh.
        self.view()?.generation()?;
        Ok(())
    }

    pub fn delete(path: &Path) {
        for suffix in ["", "-wal", "-shm"] {
            let _ = std::fs::remove_file(side_file(path, suffix));
        }
    }

    pub fn path(&self) -> &Path {
        self.connections.path()
    }

    /// The directory that its file lies in.
    pub fn dir(&self) -> &Path {
        self.path().parent().unwrap_or(self.path())
    }

    /// False once its file has been deleted.
    pub fn is_in_its_place(&self) -> bool {
        self.connections.is_in_its_place()
    }

    pub fn view(&self) -> Result<View<'_>> {
        View::open(&self.connections, &self.open_views)
    }

    /// Hold this while bringing the accounting up to date, so that threads do it once.
    pub fn accounting_turn(&self) -> MutexGuard<'_, ()> {
        self.accounting_turn.lock()
    }

    /// Makes changes, all or none.
    pub(super) fn update(&self, change: impl FnOnce(Sql) -> Result<()>) -> Result<()> {
        let updated = self.connections.take().and_then(|connection| {
            let committed = self.commit(&connection, change);
            self.connections.give_back(connection);
            committed
        });
        updated.map_err(|error| self.update_failed(error))
    }

    pub(super) fn update_failed(&self, error: Error) -> Error {
        let path = escaped(self.path());
        let obstacle = is_disk_full(&error).then_some(Obstacle::DiskFull);
        let advice = "free some space there, or point XDG_CACHE_HOME elsewhere";
        explain(error, obstacle, &path, format!("cannot update the index {path}; {advice}"))
    }

    fn commit(&self, connection: &Connection, change: impl FnOnce(Sql) -> Result<()>) -> Result<()> {
        let sql = Sql(connection);
        sql.execute("BEGIN IMMEDIATE", [])?;
        change(sql)?;
        sql.execute("COMMIT", [])?;
        self.open_views.end_transactions();
        self.limit_log(connection)
    }

    /// Empties the log, so that the file alone is the whole index.
    pub fn write_all_to_its_file(&self) -> Result<()> {
        let connection = self.connections.take()?;
        let was_hindered: bool = connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0))?;
        self.connections.give_back(connection);
        anyhow::ensure!(!was_hindered, "the index is in use");
        Ok(())
    }

    /// While readers overlap, SQLite never gets to start its log afresh. This waits a moment for a gap.
    fn limit_log(&self, connection: &Connection) -> Result<()> {
        let is_long = side_file(self.path(), "-wal").metadata().is_ok_and(|log| log.len() > MAX_LOG_BYTES);
        if is_long {
            connection.busy_timeout(Duration::from_millis(500))?;
            // If there was no gap, the next update tries again.
            let _ = connection.query_row("PRAGMA wal_checkpoint(RESTART)", [], |_| Ok(()));
            connection.busy_timeout(PATIENCE)?;
        }
        Ok(())
    }
}

impl View<'_> {
    pub fn generation(&self) -> Result<Generation> {
        self.query(|sql| Ok(sql.value("SELECT count FROM losses", [])?.ok_or(Corrupt)?))
    }

    pub fn size_bytes(&self) -> Result<u64> {
        let text = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
        let size: Option<i64> = self.query(|sql| sql.value(text, []))?;
        Ok(size.unwrap_or(0) as u64)
    }
}

/// Every update by which a blob may cease to be known must call this.
pub(super) fn start_next_generation(sql: Sql) -> Result<()> {
    sql.execute("UPDATE losses SET count = count + 1", [])?;
    Ok(())
}

fn side_file(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}
