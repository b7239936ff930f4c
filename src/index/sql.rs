//! Running statements on a connection, and how ids are stored.

use anyhow::Result;
use rusqlite::types::{FromSql, FromSqlResult, ToSqlOutput, ValueRef};
use rusqlite::{CachedStatement, Connection, OptionalExtension, Params, Row, ToSql};

use crate::format::Id;

/// A connection that prepares each statement only once.
#[derive(Clone, Copy)]
pub struct Sql<'c>(pub &'c Connection);

impl<'c> Sql<'c> {
    pub fn statement(self, text: &str) -> Result<CachedStatement<'c>> {
        Ok(self.0.prepare_cached(text)?)
    }

    /// Returns how many rows it changed.
    pub fn execute(self, text: &str, params: impl Params) -> Result<usize> {
        Ok(self.statement(text)?.execute(params)?)
    }

    /// Runs a statement for each of `rows`. In order, random keys touch each page of their table only once.
    pub fn execute_sorted<R: Ord + Params>(self, text: &str, mut rows: Vec<R>) -> Result<()> {
        rows.sort_unstable();
        let mut statement = self.statement(text)?;
        for row in rows {
            statement.execute(row)?;
        }
        Ok(())
    }

    pub fn rows<T>(
        self,
        text: &str,
        params: impl Params,
        convert: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        Ok(self.statement(text)?.query_map(params, convert)?.collect::<Result<_, _>>()?)
    }

    /// The first column of the first row.
    pub fn value<T: FromSql>(self, text: &str, params: impl Params) -> Result<Option<T>> {
        Ok(self.statement(text)?.query_row(params, |row| row.get(0)).optional()?)
    }
}

/// The start of an id, as the key that it is looked up by.
pub fn prefix_number(prefix: [u8; 8]) -> i64 {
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
