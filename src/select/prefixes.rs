//! Matching thousands of typed ids with thousands of snapshots, without trying each on each.

use std::collections::HashSet;

use crate::format::Id;
use crate::repo::{SnapshotList, StoredSnapshot};

/// The ids that a user has typed, each in full or only its start.
pub(crate) struct SpelledOut(HashSet<String>);

impl SpelledOut {
    pub(super) fn new(typed: &[String]) -> SpelledOut {
        SpelledOut(typed.iter().map(|prefix| prefix.to_ascii_lowercase()).collect())
    }

    pub(crate) fn has(&self, id: &Id) -> bool {
        let digits = id.to_string();
        (1..=digits.len()).any(|len| self.0.contains(&digits[..len]))
    }
}

/// Every snapshot's id in order, with the snapshot if it can be read.
pub(super) struct SortedIds<'a>(Vec<(String, Option<&'a StoredSnapshot>)>);

impl<'a> SortedIds<'a> {
    pub(super) fn of(list: &'a SnapshotList) -> SortedIds<'a> {
        let readable = list.readable.iter().map(|snapshot| (snapshot.id.to_string(), Some(snapshot)));
        let lost = list.unreadable.iter().map(|snapshot| &snapshot.id).chain(&list.missing);
        let mut all: Vec<_> = readable.chain(lost.map(|id| (id.to_string(), None))).collect();
        all.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        SortedIds(all)
    }

    /// The snapshot whose id starts with `typed`, if there is just one and it can be read.
    pub(super) fn only_match(&self, typed: &str) -> Option<&'a StoredSnapshot> {
        let prefix = typed.to_ascii_lowercase();
        let first = self.0.partition_point(|(id, _)| *id < prefix);
        let mut matches = self.0[first..].iter().take_while(|(id, _)| id.starts_with(&prefix));
        match (matches.next(), matches.next()) {
            (Some((_, snapshot)), None) if !prefix.is_empty() => *snapshot,
            _ => None,
        }
    }
}
