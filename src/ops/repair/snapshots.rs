//! Publishing anew a snapshot whose own file is missing or beyond mending.

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::Id;
use crate::format::extras::Field;
use crate::format::snapshot::Snapshot;
use crate::repo::safety::{Originals, Successor};
use crate::repo::storage::names::snapshot_name;
use crate::repo::{Lock, Repository, StoredSnapshot, WriteOptions};
use crate::save::{self, Plan};

/// Where a lost snapshot's record may still be.
pub struct Witnesses<'a> {
    /// The repository through this host's index, which has the record if it met the file before the loss.
    pub lasting: &'a Repository,
    pub from: Option<&'a Repository>,
}

/// Returns the snapshot's new id, if its record can be had. Either way, a damaged file is set aside.
pub fn bring_back(repo: &Repository, lock: &Lock, id: &Id, witnesses: &Witnesses) -> Result<Option<Id>> {
    let snapshots = repo.catalog.sync()?;
    let is_damaged = snapshots.unreadable.iter().any(|snapshot| snapshot.id == *id);
    let known_in = repo.index().view()?.generation()?;
    let mut new_id = None;
    if let Some(record) = find_record(repo, id, witnesses)? {
        // A run that was cut short may have published it already.
        let tags = record.tags.clone();
        let successor = Successor::find_or_make(&repo.storage, &snapshots.readable, record, |own| own == tags);
        let originals = if is_damaged { Originals::Keep } else { Originals::Forget };
        new_id = repo.safety.replace(lock, vec![(*id, successor)], originals, known_in)?.pop();
    }
    if is_damaged {
        repo.safety.set_aside(lock, &snapshot_name(id))?;
        if let Some(new_id) = new_id {
            repo.safety.forget(lock, &snapshots, &[*id], &[new_id])?;
        }
    }
    Ok(new_id)
}

fn find_record(repo: &Repository, id: &Id, witnesses: &Witnesses) -> Result<Option<Snapshot>> {
    let remembered = witnesses.lasting.catalog.indexed_snapshots().unwrap_or_default();
    if let Some(snapshot) = remembered.into_iter().find(|snapshot| snapshot.id == *id) {
        return Ok(Some(snapshot.record));
    }
    let Some(from) = witnesses.from else { return Ok(None) };
    // The other repository may be a copy of this one's very files.
    let is_copy = |theirs: &StoredSnapshot| theirs.id == *id || theirs.copied_from() == Some(*id);
    let Some(theirs) = from.catalog.sync()?.readable.into_iter().find(is_copy) else { return Ok(None) };

    let mut record = theirs.record.clone();
    record.extras.unset(Field::COPIED_FROM);
    save::fit_chunker(&mut record, repo);
    let plan = Plan::derived(None, &record, WriteOptions::default(), "recover");
    let built = unless_lost(save::store_from(from, &theirs, repo, &plan, save::CopyForm::AsInTarget, |_, _| Ok(true)))?;
    Ok(built.map(|built| Snapshot { root: built.root, ..record }))
}
