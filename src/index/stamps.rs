//! The file cache: for each directory, the stamps of the files that need not be read again.
//!
//! A stamp is of use only while the last snapshot of some history has its directory. So a memo for each history lists
//! that snapshot's directories, and a row goes once the last list has dropped it. Rows that were never in a list stay:
//! they are those of an earlier release, and the next snapshot may need them.

use std::collections::HashSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::accounting::{memo, memo_names, remove_memo, set_memo};
use super::sql::{Sql, prefix_number};
use super::{Index, View};
use crate::format::{Id, RawPath};

/// The name of each list's memo starts with this, and goes on with the history's.
const LIST: &str = "stamped dirs ";

/// A hash of a file's size, inode and times, together with what was saved for it.
pub type Stamp = [u8; 16];

/// What a directory's stamps are kept under.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct DirKey(i64);

impl DirKey {
    pub fn of(name: &[u8]) -> DirKey {
        DirKey(prefix_number(Id::of(name).prefix()))
    }
}

/// Stands for the snapshots of one host and set of sources.
#[derive(PartialEq, Eq, Hash)]
pub struct HistoryName(String);

impl HistoryName {
    pub fn of(host: &str, sources: &[RawPath]) -> HistoryName {
        let parts: Vec<&[u8]> = [host.as_bytes()].into_iter().chain(sources.iter().map(RawPath::as_bytes)).collect();
        HistoryName(Id::of(&parts.join(&0)).hex_prefix())
    }
}

/// Which of a tree's directories a run went into.
#[derive(Clone, Copy, PartialEq)]
pub enum Visited {
    All,
    OnlyChanged,
}

impl Index {
    pub fn set_stamps(&self, dirs: &[(DirKey, Vec<Stamp>)]) -> Result<()> {
        if dirs.is_empty() {
            return Ok(());
        }
        self.update(|sql| {
            for (dir, stamps) in dirs {
                if stamps.is_empty() {
                    sql.execute("DELETE FROM stamps WHERE dir_hash = ?", [dir.0])?;
                } else {
                    sql.execute("REPLACE INTO stamps VALUES (?, ?)", (dir.0, stamps.as_flattened()))?;
                }
            }
            Ok(())
        })
    }

    /// Records which directories of a history's new tree have stamps. Each kind of operation has a `scope` of its own.
    pub fn set_stamped_dirs(
        &self,
        history: &HistoryName,
        scope: &str,
        mut dirs: Vec<DirKey>,
        visited: Visited,
    ) -> Result<()> {
        let name = format!("{LIST}{} {scope}", history.0);
        let old: Vec<DirKey> = self.view()?.memo(&name)?.unwrap_or_default();
        if visited == Visited::OnlyChanged {
            dirs.extend(&old);
        }
        dirs.sort_unstable();
        dirs.dedup();
        if dirs == old {
            return Ok(());
        }
        let gone = old.into_iter().filter(|dir| dirs.binary_search(dir).is_err()).collect();
        self.update(|sql| {
            set_memo(sql, &name, &dirs)?;
            remove_unless_listed(sql, gone)
        })
    }
}

/// Drops the lists of all other histories, and the rows that only those had.
pub(super) fn keep_only_stamps_of(sql: Sql, histories: &HashSet<HistoryName>) -> Result<()> {
    let mut gone = HashSet::new();
    for name in memo_names(sql, LIST)? {
        let history = name[LIST.len()..].split(' ').next().unwrap_or_default();
        if !histories.contains(&HistoryName(history.into())) {
            gone.extend(memo::<Vec<DirKey>>(sql, &name)?.unwrap_or_default());
            remove_memo(sql, &name)?;
        }
    }
    remove_unless_listed(sql, gone)
}

/// Histories whose sources overlap share their rows.
fn remove_unless_listed(sql: Sql, mut dirs: HashSet<DirKey>) -> Result<()> {
    if dirs.is_empty() {
        return Ok(());
    }
    for name in memo_names(sql, LIST)? {
        for listed in memo::<Vec<DirKey>>(sql, &name)?.unwrap_or_default() {
            dirs.remove(&listed);
        }
    }
    sql.execute_sorted("DELETE FROM stamps WHERE dir_hash = ?", dirs.into_iter().map(|dir| [dir.0]).collect())
}

impl View<'_> {
    /// In the order in which they were set.
    pub fn stamps(&self, dir: DirKey) -> Result<Vec<Stamp>> {
        let bytes: Option<Vec<u8>> =
            self.query(|sql| sql.value("SELECT stamps FROM stamps WHERE dir_hash = ?", [dir.0]))?;
        Ok(bytes.unwrap_or_default().as_chunks().0.to_vec())
    }
}
