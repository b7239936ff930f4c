//! Telling the sources of a partial snapshot apart. One unmounted disk makes every snapshot partial, while the sources
//! beside it are saved as well as ever.

use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::judge::{MAX_TRIED, is_complete};
use super::survey::History;
use crate::format::RawPath;
use crate::ops::snapshot::alarm::{Intent, reasons_for_alarm};
use crate::repo::read::Finder;
use crate::repo::storage::Alarms;
use crate::repo::{Repository, StoredSnapshot};
use crate::save::Restorable;

/// What the snapshots since a history's last complete one show of its sources.
#[derive(Default)]
pub struct PartialRun<'a> {
    /// Those that the newest snapshot has nothing of.
    pub emptied: HashSet<&'a RawPath>,
    /// For each source, the newest that has it as it should be.
    pub saved_in: HashMap<&'a RawPath, &'a StoredSnapshot>,
}

impl<'a> PartialRun<'a> {
    pub fn of(repo: &Repository, history: &History<'a>, alarms: &Alarms, restorable: &mut Restorable) -> Result<Self> {
        let last_complete = history.snapshots.iter().copied().rfind(|snapshot| is_complete(snapshot));
        let newest_first = history.snapshots.iter().copied().rev().filter(|snapshot| !snapshot.is_in_future());
        let mut run = PartialRun::default();
        for (position, snapshot) in newest_first.take_while(|snapshot| snapshot.partial).take(MAX_TRIED).enumerate() {
            let emptied = emptied_in(repo, snapshot, last_complete)?;
            let is_wanted = |source: &&RawPath| !emptied.contains(source) && !run.saved_in.contains_key(source);
            let others: Vec<&RawPath> = snapshot.sources.iter().filter(is_wanted).collect();
            // With no emptied source, it is partial for a file that could not be read, and that may lie in any.
            if !emptied.is_empty()
                && !others.is_empty()
                && is_rest_usual(repo, snapshot, last_complete, alarms)?
                && restorable.is(snapshot)?
            {
                run.saved_in.extend(others.into_iter().map(|source| (source, snapshot)));
            }
            if position == 0 {
                run.emptied = emptied;
            }
        }
        Ok(run)
    }
}

/// The sources that are missing in a partial snapshot, or empty although they were not in the last complete one.
fn emptied_in<'a>(
    repo: &Repository,
    partial: &'a StoredSnapshot,
    last_complete: Option<&StoredSnapshot>,
) -> Result<HashSet<&'a RawPath>> {
    let reader = repo.reader()?;
    let mut now = Finder::new(&partial.root);
    let mut before = last_complete.map(|snapshot| Finder::new(&snapshot.root));
    let mut emptied = HashSet::new();
    for source in &partial.sources {
        let is_emptied = match (now.find(&reader, source)?, &mut before) {
            (None, _) => true,
            (Some(entry), Some(before)) if entry.holds_nothing() => {
                before.find(&reader, source)?.is_some_and(|old| !old.holds_nothing())
            }
            (Some(_), _) => false,
        };
        if is_emptied {
            emptied.insert(source);
        }
    }
    Ok(emptied)
}

/// An emptied source may have raised the snapshot's alarm, so the others are judged again without it.
fn is_rest_usual(
    repo: &Repository,
    partial: &StoredSnapshot,
    last_complete: Option<&StoredSnapshot>,
    alarms: &Alarms,
) -> Result<bool> {
    if !alarms.contains_key(&partial.origin) {
        return Ok(true);
    }
    let Some(usual) = last_complete.filter(|last| !alarms.contains_key(&last.origin)) else { return Ok(false) };
    let memo = format!("rest is usual {} {}", usual.id, partial.id);
    if let Some(is_usual) = repo.index().view()?.memo(&memo)? {
        return Ok(is_usual);
    }
    let is_usual = reasons_for_alarm(&repo.reader()?, usual, partial, Intent::AllowsEmpty)?.is_empty();
    // This only saves the next run a comparison.
    let _ = repo.index().set_memo(&memo, &is_usual);
    Ok(is_usual)
}
