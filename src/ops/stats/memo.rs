//! Keeps the accounting in the index, so that each run books only the snapshots that are new.

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::ledger::{Ledger, Sums};
use crate::format::Id;
use crate::repo::{Reader, StoredSnapshot};

/// The sums are kept apart too, since they are small and mostly all that is needed.
const SUMS: &str = "stats sums";
const LEDGER: &str = "stats ledger";

/// Something worked out from these snapshots, in this order, while the count of losses stood at `losses`.
#[derive(Serialize, Deserialize)]
struct Memo<T> {
    losses: i64,
    snapshots: Vec<Id>,
    value: T,
}

impl Reader<'_> {
    /// The value, and how many of `ids` it covers.
    fn recall<T: DeserializeOwned>(&self, name: &str, ids: &[Id]) -> Result<Option<(T, usize)>> {
        let losses = self.index.losses()?;
        let memo =
            self.index.memo::<Memo<T>>(name)?.filter(|memo| memo.losses == losses && ids.starts_with(&memo.snapshots));
        Ok(memo.map(|memo| (memo.value, memo.snapshots.len())))
    }

    fn remember(&self, name: &str, losses: i64, ids: &[Id], value: &impl Serialize) -> Result<()> {
        self.repo.index.set_memo(name, &Memo { losses, snapshots: ids.to_vec(), value })
    }

    /// The sums of all snapshots, given oldest first. Afterwards the index has their costs by path.
    pub(super) fn sums_of_all(&self, snapshots: &[StoredSnapshot]) -> Result<Sums> {
        let _turn = self.repo.index.accounting.lock();
        self.index.renew()?;
        let (ids, losses) = (snapshots.iter().map(|snapshot| snapshot.id).collect::<Vec<_>>(), self.index.losses()?);
        if let Some((sums, _)) = self.recall(SUMS, &ids)?.filter(|(_, booked)| *booked == ids.len()) {
            return Ok(sums);
        }
        let (mut ledger, booked) = self.recall::<Ledger>(LEDGER, &ids)?.unwrap_or_default();
        if booked == 0 {
            self.repo.index.reset_accounting()?;
        }
        for (position, snapshot) in snapshots.iter().enumerate().skip(booked) {
            ledger.book(self, snapshot, position, true)?;
        }
        if ledger.sums.has_gaps {
            self.repo
                .monitor()
                .warn("some data is missing or damaged, so the figures are incomplete; run `cdcbak check`");
        } else {
            self.remember(LEDGER, losses, &ids, &ledger)?;
            self.remember(SUMS, losses, &ids, &ledger.sums)?;
        }
        self.index.renew()?;
        Ok(ledger.sums)
    }

    /// The sums of one snapshot, as if there were no other.
    pub(super) fn sums_of_one(&self, snapshot: &StoredSnapshot) -> Result<Sums> {
        let (name, ids, losses) = (format!("stats {}", snapshot.id), [snapshot.id], self.index.losses()?);
        if let Some((sums, _)) = self.recall(&name, &ids)? {
            return Ok(sums);
        }
        let mut ledger = Ledger::default();
        ledger.book(self, snapshot, 0, false)?;
        if !ledger.sums.has_gaps {
            self.remember(&name, losses, &ids, &ledger.sums)?;
        }
        Ok(ledger.sums)
    }
}
