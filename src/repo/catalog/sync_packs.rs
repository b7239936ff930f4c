//! Bringing the index's packs, and the notices about them, up to date.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::salvage::{doubt, salvage_pack};
use super::state::{LastPackSync, Listing};
use super::{Catalog, Fault, PendingPacks};
use crate::error::{Failure, is_damage, is_missing, is_too_new};
use crate::format::Id;
use crate::format::config::Format;
use crate::index::{PackKey, PackRow};
use crate::parallel;
use crate::repo::storage::FileFacts;
use crate::repo::storage::names::{pack_name, snapshot_name};
use crate::warning::Warning;

/// A prune that goes on removing packs must not keep a sync going for ever.
const MAX_ROUNDS: usize = 8;

/// How the index's packs differ from the store's.
#[derive(Default)]
struct Differences {
    /// To be indexed, the `changed` ones included.
    new: Vec<(Id, FileFacts)>,
    /// Their files are not the ones that were indexed, as after a repair.
    changed: Vec<PackKey>,
    gone: Vec<PackKey>,
    /// Their notices have been withdrawn.
    cleared: Vec<Id>,
}

fn differences(indexed: &[PackRow], mut listed: HashMap<Id, FileFacts>, noticed: &HashSet<Id>) -> Differences {
    let mut differences = Differences::default();
    for pack in indexed {
        match listed.get(&pack.id) {
            None => differences.gone.push(pack.key),
            Some(file) if !is_same_file(pack, file) => differences.changed.push(pack.key),
            Some(_) => {
                listed.remove(&pack.id);
                if pack.noticed && !noticed.contains(&pack.id) {
                    differences.cleared.push(pack.id);
                }
            }
        }
    }
    differences.new = listed.into_iter().collect();
    // Oldest first, so that the newest of similar blobs is the one found as a base.
    differences.new.sort_unstable_by_key(|(id, file)| (file.modified, *id));
    differences
}

fn is_same_file(pack: &PackRow, file: &FileFacts) -> bool {
    pack.size == file.size && pack.salvaged_at.is_none_or(|modified| modified == file.modified)
}

/// What one round of syncing met.
struct Round {
    has_changed_packs: bool,
    listing: Option<Listing>,
    left_out: LeftOut,
}

/// The listed packs that could not be indexed.
#[derive(Default)]
struct LeftOut {
    not_found: Vec<Id>,
    too_new: Vec<Id>,
}

impl Catalog {
    /// Brings packs, notices and damage up to date.
    pub fn sync_packs(&self) -> Result<()> {
        self.share_damage()?;
        let generation = self.index().view()?.generation()?;
        let is_in_haste = self.storage.files.is_in_haste();
        let mut round = self.sync_packs_once()?;
        let mut is_settled = !round.has_changed_packs && !is_in_haste;
        let mut withheld = Vec::new();
        // A pack that a prune has removed since the listing is not in the next, which has its blobs' new packs.
        for _ in 1..MAX_ROUNDS {
            if round.left_out.not_found.len() == withheld.len() {
                break;
            }
            let earlier = round.left_out.not_found;
            round = self.sync_packs_once()?;
            is_settled &= !round.has_changed_packs;
            withheld = round.left_out.not_found.iter().copied().filter(|id| earlier.contains(id)).collect();
        }
        let too_new = round.left_out.too_new;
        let settled_in = is_settled.then_some(generation);
        let this_sync = LastPackSync { settled_in, listing: round.listing, withheld, too_new: too_new.clone() };
        let last_sync = std::mem::replace(&mut *self.last_pack_sync.lock(), this_sync);
        if last_sync.too_new.is_empty() {
            too_new.iter().for_each(|id| self.monitor().on_warning(&Warning::PackTooNew { file: &pack_name(id) }));
        }
        Ok(())
    }

    /// Like [`sync_packs`](Self::sync_packs), for a caller that has not found a blob.
    pub fn sync_packs_with_care(&self) -> Result<()> {
        self.storage.files.end_haste();
        self.sync_packs()
    }

    /// Like [`sync_packs`](Self::sync_packs), for a caller that only has to hear of packs that are going or have been
    /// removed. It lists the packs only if there is a sign of that, or if some have been added since the last listing.
    pub fn sync_removals(&self) -> Result<()> {
        self.share_damage()?;
        let Some(last) = self.last_pack_sync.lock().listing.clone() else { return self.sync_packs() };
        // A removal leaves its mark before it withdraws its notice, so in this order one of the two is seen.
        let is_as_it_was = self.storage.files.noticed()? == last.noticed
            && self.storage.files.removal_marks()? == last.marks
            && Listing::digest(self.index().view()?.pack_ids()?) == last.packs;
        if !is_as_it_was {
            return self.sync_packs();
        }
        // Another process that shares the index may have cleared these, going by an older listing.
        if last.noticed.is_empty() { Ok(()) } else { self.index().set_noticed(&last.noticed, &[]) }
    }

    /// Whether a blob that the index lacks is really in no pack. One sync does not show that: a listing that runs
    /// beside a prune can miss both a blob's old pack and its new one. And another process's sync takes a changed
    /// pack out of the index before it puts it back. A listing in haste shows nothing.
    pub fn is_settled(&self) -> Result<bool> {
        let generation = self.index().view()?.generation()?;
        Ok(self.last_pack_sync.lock().settled_in == Some(generation))
    }

    /// For a pack that is still listed, and whose blocks are not found. The next sync tries its trailer again.
    pub fn stop_relying_on(&self, pack: &Id) -> Result<()> {
        let packs = self.index().view()?.packs()?;
        let keys: Vec<PackKey> = packs.iter().filter(|row| row.id == *pack).map(|row| row.key).collect();
        self.index().remove_packs(&keys)
    }

    /// For work that must not take a file for gone when it is only unreadable for now, or for this build.
    pub fn ensure_nothing_is_withheld(&self) -> Result<()> {
        let snapshot_with = |fault: Fault| {
            let last_sync = self.last_sync.lock();
            last_sync.unreadable.iter().find(|snapshot| snapshot.fault == fault).map(|bad| snapshot_name(&bad.id))
        };
        let withheld_pack = self.last_pack_sync.lock().withheld.first().map(pack_name);
        if let Some(name) = snapshot_with(Fault::Withheld).or(withheld_pack) {
            return Err(self.storage.files.withheld(&name));
        }
        let too_new_pack = self.last_pack_sync.lock().too_new.first().map(pack_name);
        if let Some(name) = snapshot_with(Fault::TooNew).or(too_new_pack) {
            let message = format!(
                "{name} is of a version that is unknown to this build; upgrade cdcbak. If a hacked host has added \
                 it, move it out of the repository"
            );
            return Err(Failure::TooNew { object: name, message }.into());
        }
        Ok(())
    }

    fn sync_packs_once(&self) -> Result<Round> {
        let indexed = self.index().view()?.packs()?;
        // The first release leaves no marks.
        let marks =
            if self.storage.format() == Format::One { HashSet::new() } else { self.storage.files.removal_marks()? };
        // Prune withdraws a notice only after removing its pack, so in this order neither slips through.
        let noticed = self.storage.files.noticed()?;
        let listed = self.storage.files.list_packs()?;
        let packs = Listing::digest(listed.keys().copied().collect());
        let Differences { new, changed, gone, cleared } = differences(&indexed, listed, &noticed);
        if !gone.is_empty() && gone.len() == indexed.len() {
            self.storage.ensure_in_its_place()?;
        }
        // A pack with I/O errors is read again each time, and must not keep readers syncing.
        let new_packs = new.iter().filter(|(id, _)| !self.storage.files.had_read_errors(&pack_name(id))).count();

        self.index().remove_packs(&changed)?;
        // New ones come first, so that a reader who shares the index always finds a blob that a prune has moved.
        let left_out = self.index_packs(new)?;
        self.index().remove_packs(&gone)?;
        if !noticed.is_empty() || !cleared.is_empty() {
            self.index().set_noticed(&noticed, &cleared)?;
        }
        let has_new_packs = new_packs > left_out.not_found.len() + left_out.too_new.len();
        // That there are no marks is no evidence: a disk that has been unmounted shows none either.
        let listing = (!marks.is_empty()).then_some(Listing { marks, noticed, packs });
        Ok(Round { has_changed_packs: has_new_packs || !gone.is_empty(), listing, left_out })
    }

    fn index_packs(&self, new: Vec<(Id, FileFacts)>) -> Result<LeftOut> {
        let pending = PendingPacks::for_syncing();
        let beyond_healing = Mutex::new(Vec::new());
        let left_out = Mutex::new(LeftOut::default());
        parallel::for_each(self.storage.files.parallel_reads(), new, |(id, file)| {
            self.monitor().check_interrupt()?;
            match self.storage.read_pack_info(&id, file.size) {
                Ok((pack, file)) => {
                    if let Some(file) = file {
                        self.blocks.keep_fetched(id, file);
                    }
                    pending.add(self.index(), pack)?;
                }
                Err(error) if is_damage(&error) => beyond_healing.lock().push((id, file)),
                Err(error) if is_missing(&error) => left_out.lock().not_found.push(id),
                // Any host can add such a pack, and must not stop every restore by that.
                Err(error) if is_too_new(&error) => left_out.lock().too_new.push(id),
                Err(error) => return Err(error.context(format!("cannot index {}", pack_name(&id)))),
            }
            Ok(())
        })?;
        pending.finish(self.index())?;

        let beyond_healing = beyond_healing.into_inner();
        for (id, _) in &beyond_healing {
            self.monitor().on_warning(&Warning::PackBeyondHealing { file: &pack_name(id) });
        }
        self.give_notice_of_damage(beyond_healing.iter().map(|(id, _)| *id).collect());
        self.index_salvaged(beyond_healing)?;
        Ok(left_out.into_inner())
    }

    /// Naming a delta takes its bases, which may lie in any pack, these included. So it can take a round for each
    /// link of a chain. The rounds end with the first that learns nothing.
    fn index_salvaged(&self, mut packs: Vec<(Id, FileFacts)>) -> Result<()> {
        let mut doubt_before = usize::MAX;
        loop {
            let mut total_doubt = 0;
            for (id, file) in std::mem::take(&mut packs) {
                let in_pack = self.index_one_salvaged(&id, &file)?;
                if in_pack > 0 {
                    total_doubt += in_pack;
                    packs.push((id, file));
                }
            }
            if total_doubt >= doubt_before {
                return Ok(());
            }
            doubt_before = total_doubt;
        }
    }

    /// Returns the doubt that is left about it.
    fn index_one_salvaged(&self, id: &Id, file: &FileFacts) -> Result<usize> {
        let pack = salvage_pack(&self.storage, &self.blob_reader()?, id, file.size)
            .with_context(|| format!("cannot salvage {}", pack_name(id)))?;
        let doubt = doubt(&pack);
        let earlier = self.index().view()?.packs()?.into_iter().find(|row| row.id == *id);
        if let Some(earlier) = earlier {
            self.index().remove_packs(&[earlier.key])?;
        }
        // An I/O error may pass. No file has this time, so the next sync reads the pack again.
        let modified = if self.storage.files.had_read_errors(&pack_name(id)) { i64::MIN } else { file.modified };
        self.index().add_salvaged_pack(pack, modified)?;
        Ok(doubt)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::index::examples::{Example, full, id, pack};

    #[test]
    fn each_pack_is_new_changed_gone_or_as_it_was() {
        let blobs = [full("blob", 100)];
        let example =
            Example::of(["same", "resized", "gone", "cleared", "still noticed"].map(|name| pack(name, &blobs)));
        example.index.add_salvaged_pack(pack("still torn", &blobs), 1).unwrap();
        example.index.add_salvaged_pack(pack("put back", &blobs), 1).unwrap();
        example.leave_notice("cleared");
        example.leave_notice("still noticed");
        let indexed = example.index.view().unwrap().packs().unwrap();
        let key = |name| indexed.iter().find(|pack| pack.id == id(name)).unwrap().key;

        let size = indexed[0].size;
        let files = [
            ("same", size, 9),
            ("cleared", size, 1),
            ("still noticed", size, 1),
            ("still torn", size, 1),
            ("put back", size, 4),
            ("resized", size - 1, 3),
            ("new", size, 2),
        ];
        let listed = files.map(|(name, size, modified)| (id(name), FileFacts { size, modified }));
        let found = differences(&indexed, listed.into(), &[id("still noticed")].into());
        assert_eq!(found.new.iter().map(|(id, _)| *id).collect::<Vec<_>>(), ["new", "resized", "put back"].map(id));
        assert_eq!(found.changed, ["resized", "put back"].map(key));
        assert_eq!(found.gone, [key("gone")]);
        assert_eq!(found.cleared, [id("cleared")]);
    }
}
