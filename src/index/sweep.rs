//! Dropping the rows that nothing needs any more. They do no harm, but take room.
//!
//! They are left behind when packs and snapshots go, on every host and not only on the one that prunes.

use std::collections::HashSet;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::accounting::{SUMS_MEMO, memo, memo_names, remove_memo, set_memo};
use super::copies::last_copy_key;
use super::sql::{Sql, prefix_number};
use super::stamps::keep_only_stamps_of;
use super::{Generation, HistoryName, Index, bases_column};
use crate::format::Id;

/// The name of a memo.
const LAST_SWEEP: &str = "last sweep";
/// Finding the rows of removed copies reads all the others. So it waits until one copy has gone for this many that stay.
const COPIES_PER_REMOVED_ONE: i64 = 8;
/// Each memo whose name starts like this holds for one generation, with which its value starts.
const MEMOS_OF_A_GENERATION: &str = "stats ";
/// Each memo whose name starts like this is about the snapshots whose ids follow.
const MEMOS_OF_SNAPSHOTS: &str = "rest is usual ";

#[derive(Serialize, Deserialize)]
struct LastSweep {
    generation: Generation,
    /// How many copies had ever left the index when their rows were last dropped.
    removed_copies: i64,
}

#[derive(Clone, Copy, PartialEq)]
enum Effort {
    Thorough,
    InProportion,
}

impl Index {
    /// For a prune. The index must be synced.
    pub fn sweep(&self) -> Result<()> {
        self.sweep_with(Effort::Thorough)
    }

    /// It costs two queries, unless packs have gone since the last sweep. The index must be synced.
    pub fn sweep_if_due(&self) -> Result<()> {
        let is_due = {
            let view = self.view()?;
            view.generation()? != view.query(last_sweep)?.generation
        };
        if is_due { self.sweep_with(Effort::InProportion) } else { Ok(()) }
    }

    fn sweep_with(&self, effort: Effort) -> Result<()> {
        let generation = self.view()?.generation()?;
        let snapshots = self.view()?.snapshots()?;
        let histories = snapshots.iter().map(|(_, record)| HistoryName::of(&record.host, &record.sources)).collect();
        let ids = snapshots.iter().map(|(id, _)| *id).collect();
        self.update(|sql| {
            keep_only_stamps_of(sql, &histories)?;
            keep_only_memos_of(sql, &ids)?;
            drop_accounting_before(sql, generation)?;

            let mut last = last_sweep(sql)?;
            let copies: i64 =
                sql.value("SELECT ifnull(sum(last_copy - first_copy + 1), 0) FROM blocks", [])?.unwrap_or(0);
            // No key is ever used twice.
            let removed_copies = last_copy_key(sql)?.0 - copies;
            if effort == Effort::Thorough || (removed_copies - last.removed_copies) * COPIES_PER_REMOVED_ONE > copies {
                sql.execute("DELETE FROM sketches WHERE copy NOT IN (SELECT key FROM copies)", [])?;
                drop_uses_of_removed_bases(sql)?;
                last.removed_copies = removed_copies;
            }
            set_memo(sql, LAST_SWEEP, &LastSweep { generation, ..last })
        })
    }
}

fn last_sweep(sql: Sql) -> Result<LastSweep> {
    Ok(memo(sql, LAST_SWEEP)?.unwrap_or(LastSweep { generation: Generation(0), removed_copies: 0 }))
}

fn keep_only_memos_of(sql: Sql, snapshots: &HashSet<Id>) -> Result<()> {
    for name in memo_names(sql, MEMOS_OF_SNAPSHOTS)? {
        if name.split(' ').filter_map(Id::from_hex).any(|id| !snapshots.contains(&id)) {
            remove_memo(sql, &name)?;
        }
    }
    Ok(())
}

fn drop_accounting_before(sql: Sql, generation: Generation) -> Result<()> {
    for name in memo_names(sql, MEMOS_OF_A_GENERATION)? {
        if memo::<Generation>(sql, &name)?.is_some_and(|own| own.0 >= generation.0) {
            continue;
        }
        remove_memo(sql, &name)?;
        // Whoever books anew drops this memo first. So as it was still here, nobody is adding costs.
        if name == SUMS_MEMO {
            sql.execute("DELETE FROM costs", [])?;
        }
    }
    Ok(())
}

/// A row stays while any delta names its base, since it is what has a lost base stored again in full.
fn drop_uses_of_removed_bases(sql: Sql) -> Result<()> {
    let text =
        "SELECT prefix FROM base_use WHERE NOT EXISTS (SELECT 1 FROM copies_by_id WHERE prefix = base_use.prefix)";
    let mut unneeded: HashSet<i64> = sql.rows(text, [], |row| row.get(0))?.into_iter().collect();
    if unneeded.is_empty() {
        return Ok(());
    }
    let mut deltas = sql.statement("SELECT bases FROM copies WHERE length(bases) > 0")?;
    for column in deltas.query_map([], |row| row.get::<_, Vec<u8>>(0))? {
        for base in bases_column::bases(&column?) {
            unneeded.remove(&prefix_number(base.prefix()));
        }
    }
    sql.execute_sorted("DELETE FROM base_use WHERE prefix = ?", unneeded.into_iter().map(|prefix| [prefix]).collect())
}

#[cfg(test)]
mod tests {
    use crate::index::examples::{Example, delta, full, id, pack};

    #[test]
    fn a_lost_base_counts_as_one_until_its_last_delta_goes() {
        let bases = pack("bases", &[full("first", 1000), full("second", 1000)]);
        let example = Example::of([bases, pack("deltas", &[delta("edit", 1000, 50, &["first", "second"])])]);
        let index = &example.index;
        let packs = index.view().unwrap().packs().unwrap();
        for (pack, are_bases) in packs.iter().zip([true, false]) {
            index.remove_packs(&[pack.key]).unwrap();
            index.sweep_if_due().unwrap();
            for base in ["first", "second"] {
                assert_eq!(index.view().unwrap().base_use(&id(base)).unwrap().is_some(), are_bases);
            }
        }
    }
}
