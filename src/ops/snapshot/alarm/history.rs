//! Choosing the snapshots that a new one is compared with.

use std::collections::HashSet;

use anyhow::Result;

use super::judge::{Intent, reasons_for_alarm};
use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::repo::{Repository, StoredSnapshot};

/// `earlier` are all snapshots, newest first.
///
/// Beside an encrypted snapshot, the next encrypted one would look usual, and would pass for good once the first was
/// forgotten. So while an alarm is open, each is compared with the last from before it.
pub fn reasons_in_history(
    repo: &Repository,
    earlier: &[StoredSnapshot],
    new: &Snapshot,
    intent: Intent,
) -> Result<Vec<String>> {
    let history = history_of(new, earlier);
    let alarms = repo.storage.open_alarms_of(history.iter().copied())?;
    let mut usual = history.iter().filter(|old| !alarms.contains_key(&old.origin));
    let Some(last) = usual.next() else {
        return Ok(history.first().map(|last| alarms[&last.origin].clone()).unwrap_or_default());
    };
    let reader = repo.reader()?;
    let reasons = reasons_for_alarm(&reader, last, new, intent)?;
    // A partial snapshot may lack just what has been harmed.
    match usual.find(|old| !old.partial) {
        Some(complete) if reasons.is_empty() && last.partial && !new.partial => {
            reasons_for_alarm(&reader, complete, new, intent)
        }
        Some(_) | None => Ok(reasons),
    }
}

/// Newest first. After a source was added or taken away, the history from before that stands in.
fn history_of<'a>(new: &Snapshot, earlier: &'a [StoredSnapshot]) -> Vec<&'a StoredSnapshot> {
    let sources: HashSet<&RawPath> = new.sources.iter().collect();
    let before = || earlier.iter().filter(|old| old.host == new.host && old.time <= new.time);
    let with_common_source = || before().find(|old| old.sources.iter().any(|source| sources.contains(source)));
    match before().find(|old| old.sources == new.sources).or_else(with_common_source) {
        Some(last) => before().filter(|old| old.sources == last.sources).collect(),
        None => Vec::new(),
    }
}
