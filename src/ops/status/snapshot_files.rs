//! Finding the snapshot files that have been spoiled since they were indexed. No sync reads those again.

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::Timestamp;

use crate::format::Id;
use crate::parallel;
use crate::repo::Repository;
use crate::repo::storage::names::snapshot_name;

/// The name of the index's memo.
const FOUND_INTACT: &str = "intact snapshot files";
/// A file that is younger could change again without its time showing it.
const SETTLING_SECONDS: i64 = 2;

/// A file's id, size and time.
type Stamp = (Id, u64, i64);

/// Returns their names. A file is read only if its size or time has changed since it was last found intact.
pub fn spoiled(repo: &Repository) -> Result<Vec<String>> {
    let files = repo.files();
    let settled_before = Timestamp::now().as_second() - SETTLING_SECONDS;
    let remembered: BTreeSet<Stamp> = repo.index().view()?.memo(FOUND_INTACT)?.unwrap_or_default();
    let listed = files.list_snapshots()?.into_iter().filter(|(id, _)| *id != repo.storage.barrier_id);
    let mut intact: BTreeSet<Stamp> = listed.map(|(id, file)| (id, file.size, file.modified)).collect();

    let to_read: Vec<Stamp> = intact.difference(&remembered).copied().collect();
    let verdicts = parallel::map(files.parallel_reads(), to_read, |stamp @ (id, ..): Stamp| {
        let file = files.read_raw_if_there(&snapshot_name(&id))?;
        Ok((stamp, file.is_some_and(|bytes| Id::of(&bytes) != id)))
    })?;
    let mut names = Vec::new();
    for (stamp @ (id, _, modified), is_spoiled) in verdicts {
        if is_spoiled {
            names.push(snapshot_name(&id));
        }
        if is_spoiled || modified >= settled_before {
            intact.remove(&stamp);
        }
    }
    if intact != remembered {
        // This only saves the next run some reads.
        let _ = repo.index().set_memo(FOUND_INTACT, &intact);
    }
    Ok(names)
}
