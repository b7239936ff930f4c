//! Keeps the accounting in the index, so that each run books only the snapshots that are new.

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, Sums, in_one_generation};
use crate::format::Id;
use crate::index::{Generation, Index, SUMS_MEMO};
use crate::repo::{Repository, StoredSnapshot};

/// The sums are kept apart too, since they are small and mostly all that is needed. The number keeps these apart
/// from the memos of a release that has other fields in them, and may share the index.
const SUMS: &str = SUMS_MEMO;
const LEDGER: &str = "stats 2 ledger";

/// Something worked out from these snapshots, in this order, in one generation of the index. That must stay the first
/// field, since the index reads it to drop the stale ones.
#[derive(Serialize, Deserialize)]
struct Memo<T> {
    generation: Generation,
    snapshots: Vec<Id>,
    value: T,
}

/// The memos about some snapshots, as of now.
struct Memos<'a> {
    index: &'a Index,
    generation: Generation,
    snapshots: Vec<Id>,
}

impl<'a> Memos<'a> {
    fn about(snapshots: &[StoredSnapshot], index: &'a Index) -> Result<Memos<'a>> {
        let snapshots = snapshots.iter().map(|snapshot| snapshot.id).collect();
        Ok(Memos { index, generation: index.view()?.generation()?, snapshots })
    }

    /// A memo that still holds, for the first few of the snapshots or for all.
    fn recall<T: DeserializeOwned>(&self, name: &str) -> Result<Option<Memo<T>>> {
        let memo: Option<Memo<T>> = self.index.view()?.memo(name)?;
        Ok(memo.filter(|memo| memo.generation == self.generation && self.snapshots.starts_with(&memo.snapshots)))
    }

    fn remember(&self, name: &str, value: &impl Serialize) -> Result<()> {
        self.index.set_memo(name, &Memo { generation: self.generation, snapshots: self.snapshots.clone(), value })
    }
}

/// The sums of all snapshots, given oldest first. Afterwards the index has their costs by path.
pub fn sums_of_all(repo: &Repository, snapshots: &[StoredSnapshot]) -> Result<Sums> {
    let _turn = repo.index().accounting_turn();
    in_one_generation(repo.index(), || book_new_snapshots(repo, snapshots))
}

fn book_new_snapshots(repo: &Repository, snapshots: &[StoredSnapshot]) -> Result<Sums> {
    let index = repo.index();
    let memos = Memos::about(snapshots, index)?;
    if let Some(memo) = memos.recall::<Sums>(SUMS)?
        && memo.snapshots.len() == snapshots.len()
    {
        return Ok(memo.value);
    }
    let (mut ledger, booked) = match memos.recall::<Ledger>(LEDGER)? {
        Some(memo) => (memo.value, memo.snapshots.len()),
        None => (Ledger::default(), 0),
    };
    if booked == 0 {
        index.reset_accounting()?;
    }
    let reader = repo.reader()?;
    for (position, snapshot) in snapshots.iter().enumerate().skip(booked) {
        ledger.book(&reader, snapshot, position, Some(index))?;
    }
    if !ledger.sums.has_gaps {
        memos.remember(LEDGER, &ledger)?;
        memos.remember(SUMS, &ledger.sums)?;
    }
    Ok(ledger.sums)
}

/// The sums of one snapshot, as if there were no other.
pub fn sums_of_one(repo: &Repository, snapshot: &StoredSnapshot) -> Result<Sums> {
    in_one_generation(repo.index(), || book_alone(repo, snapshot))
}

fn book_alone(repo: &Repository, snapshot: &StoredSnapshot) -> Result<Sums> {
    let name = format!("stats 2 {}", snapshot.id);
    let memos = Memos::about(std::slice::from_ref(snapshot), repo.index())?;
    if let Some(memo) = memos.recall(&name)? {
        return Ok(memo.value);
    }
    let mut ledger = Ledger::default();
    ledger.book(&repo.reader()?, snapshot, 0, None)?;
    if !ledger.sums.has_gaps {
        memos.remember(&name, &ledger.sums)?;
    }
    Ok(ledger.sums)
}
