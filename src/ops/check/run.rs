//! The steps of a check, and which packs a partial one reads.

use std::collections::HashSet;

use anyhow::Result;

use super::{CheckOptions, CheckReport, Purpose, Survey};
use crate::error::Failure;
use crate::format::notice::Reason;
use crate::format::{Id, random_bytes};
use crate::index::PackRow;
use crate::repo::Repository;
use crate::repo::storage::names::pack_id;

/// The name of the memo that holds the last pack that a check read.
const CURSOR: &str = "check cursor";

impl Repository {
    /// Looks for damage, and for the files that it hits. Finding some is no error: the report tells of it.
    pub fn check(&self, options: &CheckOptions) -> Result<CheckReport> {
        if !(0.0..=100.0).contains(&options.read_data_percent) {
            return Err(Failure::usage("--read-data must be from 0% to 100%"));
        }
        let _lock = self.safety.lock_for_reading()?;
        let (survey, snapshots) = Survey::start(self, Purpose::Check)?;
        let packs = survey.packs()?;
        let mut chosen = next_part(packs.clone(), cursor(self)?, options.read_data_percent);
        let last_in_turn = chosen.last().map(|pack| pack.id);
        add_packs_noticed_as_damaged(self, &packs, &mut chosen)?;
        survey.read_packs(&chosen)?;
        survey.prove_recipes(&snapshots, &chosen)?;
        if let Some(last) = last_in_turn {
            // Without it, the next run starts at random.
            let _ = self.index().set_memo(CURSOR, &last);
        }
        let lost = survey.losses(&snapshots)?.files;
        survey.pass_on(self, &chosen)?;
        let damaged = survey.damaged()?;
        let beyond_mending = damaged.iter().filter(|file| !file.mendable);
        self.catalog.give_notice_of_damage(beyond_mending.filter_map(|file| pack_id(&file.name)).collect());
        Ok(CheckReport {
            ok: damaged.is_empty() && lost.is_empty() && snapshots.missing.is_empty(),
            snapshots: snapshots.readable.len() as u64,
            packs: packs.len() as u64,
            packs_read: chosen.len() as u64,
            read_bytes: PackRow::total_size(&chosen),
            damaged,
            lost,
            missing_snapshots: snapshots.missing.into_iter().collect(),
        })
    }
}

fn cursor(repo: &Repository) -> Result<Id> {
    match repo.index().view().and_then(|view| view.memo(CURSOR)) {
        Ok(Some(cursor)) => Ok(cursor),
        Ok(None) | Err(_) => Ok(Id(random_bytes()?)),
    }
}

/// The packs that follow the cursor, in the order of their ids and round to the start, until they make up `percent`.
fn next_part(mut packs: Vec<PackRow>, cursor: Id, percent: f64) -> Vec<PackRow> {
    packs.sort_unstable_by_key(|pack| (pack.id <= cursor, pack.id));
    if percent >= 100.0 {
        return packs;
    }
    let mut wanted_bytes = PackRow::total_size(&packs) as f64 * percent / 100.0;
    let mut part = Vec::new();
    for pack in packs {
        if wanted_bytes <= 0.0 {
            break;
        }
        wanted_bytes -= pack.size as f64;
        part.push(pack);
    }
    part
}

/// What any command has found damaged, every check reads and reports.
fn add_packs_noticed_as_damaged(repo: &Repository, packs: &[PackRow], chosen: &mut Vec<PackRow>) -> Result<()> {
    let in_turn: HashSet<Id> = chosen.iter().map(|pack| pack.id).collect();
    let noticed = repo.files().noticed_for(Reason::Damaged)?;
    chosen.extend(packs.iter().filter(|pack| noticed.contains(&pack.id) && !in_turn.contains(&pack.id)).cloned());
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::examples::{Example, full, pack};

    #[test]
    fn partial_checks_come_round_to_every_pack() {
        let packs: Vec<_> = (0..10).map(|number| pack(&number.to_string(), &[full("blob", 100)])).collect();
        let packs = Example::of(packs).index.view().unwrap().packs().unwrap();
        let mut cursor = packs[4].id;
        let mut read = HashSet::new();
        for _ in 0..4 {
            let part = next_part(packs.clone(), cursor, 25.0);
            assert_eq!(part.len(), 3);
            cursor = part[2].id;
            read.extend(part.iter().map(|pack| pack.id));
        }
        assert_eq!(read.len(), 10);
        assert!(next_part(packs, cursor, 0.0).is_empty());
    }
}
