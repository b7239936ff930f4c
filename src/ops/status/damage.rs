//! The damage that any command on any host has found, and that is still there. No file data is read to find more.

use std::collections::BTreeSet;

use anyhow::Result;
use jiff::Timestamp;

use super::{Problem, ProblemKind, Reach, StatusOptions, snapshot_files};
use crate::format::notice::Reason;
use crate::format::report::CheckRecord;
use crate::format::{Id, escaped};
use crate::repo::storage::names::{pack_id, pack_name};
use crate::repo::{Repository, SnapshotList};
use crate::save::Restorable;
use crate::units::count;

pub fn advice_on_damage(program: &str) -> String {
    format!("Run `{program} repair`, with --from if you have a copy; `{program} check` names what is hit.")
}

pub struct Damage {
    pub files: Vec<String>,
    pub snapshots: Vec<Id>,
    pub problems: Vec<Problem>,
}

pub fn find(
    repo: &Repository,
    list: &SnapshotList,
    last_check: &CheckRecord,
    options: &StatusOptions,
    restorable: &mut Restorable,
) -> Result<Damage> {
    let program = &options.program;
    let reaches_all = options.reach == Reach::All || repo.index().view()?.has_seen_loss()?;
    let spoiled = if reaches_all { snapshot_files::spoiled(repo)? } else { Vec::new() };
    let mut broken: Vec<Id> = list.unreadable.iter().map(|snapshot| snapshot.id).collect();
    let with_lost_data = repo.files().noticed_for(Reason::DataLost)?;
    for snapshot in list.readable.iter().filter(|snapshot| reaches_all || with_lost_data.contains(&snapshot.origin)) {
        if !restorable.is(snapshot)? && !repo.has_been_forgotten(&snapshot.id)? {
            broken.push(snapshot.id);
        }
    }
    if reaches_all {
        // This only tells the next run how far to look.
        let _ = repo.index().set_loss_seen(!broken.is_empty() || !spoiled.is_empty());
    }
    let mut files = damaged_files(repo, last_check)?;
    files.extend(spoiled);
    let files = Vec::from_iter(files);

    let mut problems = Vec::new();
    if let Some(first) = files.first() {
        let message =
            format!("damage was found in {}{}", count(files.len() as u64, "file"), example(first, files.len()));
        problems.push(ProblemKind::Damaged.problem(message, advice_on_damage(program)));
    }
    if let Some(first) = broken.first() {
        let snapshots = count(broken.len() as u64, "snapshot");
        let message = format!("{snapshots} cannot be restored in full{}", example(&first.short(), broken.len()));
        let advice = format!("{} `{program} forget ID` gives a snapshot up.", advice_on_damage(program));
        problems.push(ProblemKind::Damaged.problem(message, advice));
    }
    if let Some(first) = list.missing.first() {
        let snapshots = count(list.missing.len() as u64, "snapshot");
        let message =
            format!("{snapshots} that nobody forgot cannot be found{}", example(&first.short(), list.missing.len()));
        problems.push(ProblemKind::Missing.problem(message, advice_on_damage(program)));
    }
    broken.extend(&list.missing);
    Ok(Damage { files, snapshots: broken, problems })
}

fn example(first: &str, of: usize) -> String {
    if of == 1 { format!(": {first}") } else { format!(", such as {first}") }
}

fn damaged_files(repo: &Repository, last_check: &CheckRecord) -> Result<BTreeSet<String>> {
    let mut names: BTreeSet<String> = last_check.damaged.iter().map(escaped).collect();
    names.extend(repo.files().noticed_for(Reason::Damaged)?.iter().map(pack_name));
    // This process may have run since before a repair.
    let full_reading = last_check.last_reading.filter(|(_, percent)| *percent >= 100.0);
    names.extend(repo.files().healed_since(full_reading.map_or(Timestamp::MIN, |(time, _)| time.timestamp())));
    // A prune or a repair may have removed a damaged pack since.
    if names.iter().any(|name| pack_id(name).is_some()) {
        repo.files().end_haste();
        let packs: BTreeSet<Id> = repo.files().list_packs()?.into_keys().collect();
        names.retain(|name| pack_id(name).is_none_or(|id| packs.contains(&id)));
    }
    Ok(names)
}
