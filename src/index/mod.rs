//! The SQLite index. It is derived data: a missing, stale or damaged one costs time, never data.

mod accounting;
mod copies;
mod key_map;
mod packs;
mod snapshots;
mod stamps;

use std::fs::File;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rusqlite::types::{FromSql, FromSqlResult, ToSqlOutput, ValueRef};
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension, Params, Row, ToSql};
use rusqlite_migration::{M, Migrations};

pub use accounting::CostRow;
pub use copies::{BlobCopy, BlockPlace};
pub use key_map::KeyMap;
pub use packs::PackRow;
pub use stamps::Stamp;

use crate::format::{Id, escaped};

const MIGRATIONS: &[M] = &[M::up(include_str!("../../migrations/001-index.sql"))];

/// How long to wait for another process's update.
const PATIENCE: Duration = Duration::from_secs(600);
const MAX_LOG_BYTES: u64 = 32 << 20;

pub struct Index {
    path: PathBuf,
    idle: Mutex<Vec<Connection>>,
    /// Held while the accounting is brought up to date, so that threads do it once.
    pub accounting: Mutex<()>,
    /// Sketches are the dearest rows to add, and only the search for delta bases needs them.
    pub keeps_sketches: bool,
}

/// A connection in a transaction, which sees the index as it was at its first query.
pub struct View<'i> {
    index: &'i Index,
    /// Only `drop` takes it.
    connection: Option<Connection>,
}

/// The index holds something that cannot be.
#[derive(Debug, thiserror::Error)]
#[error("the local index is damaged")]
pub struct Corrupt;

impl Index {
    pub fn open(path: &Path) -> Result<Index> {
        let index =
            Index { path: path.to_owned(), idle: Mutex::default(), accounting: Mutex::default(), keeps_sketches: true };
        let prepare = || -> Result<()> {
            // SQLite gives its side files the mode of this one. Closing a second handle to an
            // existing database would drop this process's locks on it, hence `create_new`.
            let _ = File::options().write(true).create_new(true).mode(0o600).open(path);
            let mut connection = index.connect()?;
            let migrations = Migrations::from_slice(MIGRATIONS);
            if migrations.pending_migrations(&connection)? != 0 {
                // Two first runs may meet here, and SQLite's own waiting does not cover a change of journal.
                let turn = File::open(path.parent().unwrap_or(path))?;
                let _ = turn.lock();
                connection.pragma_update(None, "journal_mode", "WAL")?;
                migrations.to_latest(&mut connection)?;
            }
            index.idle.lock().push(connection);
            index.view()?.losses().map(drop)
        };
        prepare().with_context(|| format!("cannot open the index {}", escaped(path)))?;
        Ok(index)
    }

    pub fn delete(path: &Path) {
        for suffix in ["", "-wal", "-shm"] {
            let _ = std::fs::remove_file(side_file(path, suffix));
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    fn connect(&self) -> Result<Connection> {
        let connection = Connection::open_with_flags(
            &self.path,
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX,
        )?;
        connection.busy_timeout(PATIENCE)?;
        connection.set_prepared_statement_cache_capacity(64);
        // Otherwise SQLite plans a statement again whenever its parameters change.
        connection.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_ENABLE_QPSG, true)?;
        connection.execute_batch(
            "PRAGMA synchronous = NORMAL; PRAGMA cache_size = -6000; PRAGMA journal_size_limit = 8000000",
        )?;
        Ok(connection)
    }

    fn begin(&self, statement: &str) -> Result<View<'_>> {
        let idle = self.idle.lock().pop();
        let view = View { index: self, connection: Some(idle.map_or_else(|| self.connect(), Ok)?) };
        view.execute(statement, [])?;
        Ok(view)
    }

    pub fn view(&self) -> Result<View<'_>> {
        self.begin("BEGIN")
    }

    /// Makes changes, all or none.
    fn update<T>(&self, change: impl FnOnce(&View) -> Result<T>) -> Result<T> {
        let run = || -> Result<T> {
            let view = self.begin("BEGIN IMMEDIATE")?;
            let result = change(&view)?;
            view.execute("COMMIT", [])?;
            view.limit_log()?;
            Ok(result)
        };
        run().with_context(|| {
            format!(
                "cannot update the index {}; free some space there, or point XDG_CACHE_HOME elsewhere",
                escaped(&self.path)
            )
        })
    }
}

impl View<'_> {
    fn statement(&self, sql: &str) -> Result<rusqlite::CachedStatement<'_>> {
        Ok(self.connection.as_ref().context("the index is closed")?.prepare_cached(sql)?)
    }

    fn execute(&self, sql: &str, params: impl Params) -> Result<usize> {
        Ok(self.statement(sql)?.execute(params)?)
    }

    fn rows<T>(
        &self,
        sql: &str,
        params: impl Params,
        convert: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.statement(sql)?.query_map(params, convert)?.collect::<Result<_, _>>()?)
    }

    fn value<T: FromSql>(&self, sql: &str, params: impl Params) -> Result<Option<T>> {
        Ok(self.statement(sql)?.query_row(params, |row| row.get(0)).optional()?)
    }

    /// Moves on to the index as it is now, which also lets SQLite recycle its log.
    pub fn renew(&self) -> Result<()> {
        self.execute("COMMIT", [])?;
        self.execute("BEGIN", []).map(drop)
    }

    /// While readers overlap, SQLite never gets to start its log afresh. This waits a moment for a gap.
    fn limit_log(&self) -> Result<()> {
        let is_long = side_file(&self.index.path, "-wal").metadata().is_ok_and(|log| log.len() > MAX_LOG_BYTES);
        if let Some(connection) = self.connection.as_ref().filter(|_| is_long) {
            connection.busy_timeout(Duration::from_millis(500))?;
            // If there was none, the next update tries again.
            let _ = connection.query_row("PRAGMA wal_checkpoint(RESTART)", [], |_| Ok(()));
            connection.busy_timeout(PATIENCE)?;
        }
        Ok(())
    }

    /// A number that rises whenever a blob may have ceased to be known.
    pub fn losses(&self) -> Result<i64> {
        Ok(self.value("SELECT count FROM losses", [])?.ok_or(Corrupt)?)
    }

    pub fn size_bytes(&self) -> Result<u64> {
        let size: Option<i64> =
            self.value("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size", [])?;
        Ok(size.unwrap_or(0) as u64)
    }

    fn count_loss(&self) -> Result<()> {
        self.execute("UPDATE losses SET count = count + 1", []).map(drop)
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        let reusable =
            |connection: &Connection| connection.is_autocommit() || connection.execute_batch("ROLLBACK").is_ok();
        self.index.idle.lock().extend(self.connection.take().filter(reusable));
    }
}

/// Whether an error came from the index and deleting the index would cure it.
pub fn is_corrupt(error: &anyhow::Error) -> bool {
    let from_sqlite = |error: &rusqlite::Error| {
        use ErrorCode::*;
        !matches!(
            error.sqlite_error_code(),
            Some(DiskFull | SystemIoFailure | CannotOpen | ReadOnly | PermissionDenied | DatabaseBusy)
        )
    };
    let too_new = |cause: &(dyn std::error::Error + 'static)| {
        matches!(cause.downcast_ref(), Some(rusqlite_migration::Error::MigrationDefinition(_)))
    };
    error.chain().any(|cause| cause.is::<Corrupt>() || too_new(cause) || cause.downcast_ref().is_some_and(from_sqlite))
}

/// Whether an error came from the index at all.
pub fn is_at_fault(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| cause.is::<Corrupt>() || cause.is::<rusqlite::Error>())
}

fn side_file(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

fn prefix_number(prefix: [u8; 8]) -> i64 {
    i64::from_be_bytes(prefix)
}

impl ToSql for Id {
    fn to_sql(&self) -> rusqlite::Result<ToSqlOutput<'_>> {
        self.0.to_sql()
    }
}

impl FromSql for Id {
    fn column_result(value: ValueRef<'_>) -> FromSqlResult<Id> {
        FromSql::column_result(value).map(Id)
    }
}
