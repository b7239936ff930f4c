//! Bringing the index's packs, and the notices about them, up to date.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};
use parking_lot::Mutex;

use super::salvage::{doubt, salvage_pack};
use super::state::LastPackSync;
use super::{Catalog, PendingPacks};
use crate::error::{is_damage, is_missing};
use crate::format::Id;
use crate::index::{PackKey, PackRow};
use crate::parallel;
use crate::repo::storage::names::{pack_name, snapshot_name};
use crate::store::Listed;
use crate::warning::Warning;

/// A prune that goes on removing packs must not keep a sync going for ever.
const MAX_ROUNDS: usize = 8;

/// How the index's packs differ from the store's.
#[derive(Default)]
struct Differences {
    /// To be indexed, the `changed` ones included.
    new: Vec<(Id, Listed)>,
    /// Their files are not the ones that were indexed, as after a repair.
    changed: Vec<PackKey>,
    gone: Vec<PackKey>,
    /// Their notices have been withdrawn.
    cleared: Vec<Id>,
}

fn differences(indexed: &[PackRow], mut listed: HashMap<Id, Listed>, noticed: &HashSet<Id>) -> Differences {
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

fn is_same_file(pack: &PackRow, file: &Listed) -> bool {
    pack.size == file.size && pack.salvaged_at.is_none_or(|modified| modified == file.modified)
}

/// What one round of syncing met.
struct Round {
    has_changed_packs: bool,
    /// Listed, and then not found.
    not_found: Vec<Id>,
}

impl Catalog {
    /// Brings packs, notices and damage up to date.
    pub fn sync_packs(&self) -> Result<()> {
        self.share_damage()?;
        let generation = self.index().view()?.generation()?;
        let mut round = self.sync_packs_once()?;
        let mut is_settled = !round.has_changed_packs;
        let mut withheld = Vec::new();
        // A pack that a prune has removed since the listing is not in the next, which has its blobs' new packs.
        for _ in 1..MAX_ROUNDS {
            if round.not_found.len() == withheld.len() {
                break;
            }
            let earlier = round.not_found;
            round = self.sync_packs_once()?;
            is_settled &= !round.has_changed_packs;
            withheld = round.not_found.iter().copied().filter(|id| earlier.contains(id)).collect();
        }
        *self.last_pack_sync.lock() = LastPackSync { settled_in: is_settled.then_some(generation), withheld };
        Ok(())
    }

    /// Whether a blob that the index lacks is really in no pack. One sync does not show that: a listing that runs
    /// beside a prune can miss both a blob's old pack and its new one. And another process's sync takes a changed
    /// pack out of the index before it puts it back.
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

    /// For work that must not take a file for gone when it is only unreadable for now.
    pub fn ensure_nothing_is_withheld(&self) -> Result<()> {
        let snapshot = self.last_sync.lock().unreadable.iter().find(|snapshot| snapshot.is_withheld).map(|bad| bad.id);
        let pack = self.last_pack_sync.lock().withheld.first().copied();
        match snapshot.as_ref().map(snapshot_name).or(pack.as_ref().map(pack_name)) {
            Some(name) => Err(self.storage.files.withheld(&name)),
            None => Ok(()),
        }
    }

    fn sync_packs_once(&self) -> Result<Round> {
        let indexed = self.index().view()?.packs()?;
        // Prune withdraws a notice only after removing its pack, so in this order neither slips through.
        let noticed = self.storage.files.noticed()?;
        let listed = self.storage.files.list_packs()?.into_iter().collect();
        let Differences { new, changed, gone, cleared } = differences(&indexed, listed, &noticed);
        // A pack with I/O errors is read again each time, and must not keep readers syncing.
        let new_packs = new.iter().filter(|(id, _)| !self.storage.files.had_read_errors(&pack_name(id))).count();

        self.index().remove_packs(&changed)?;
        // New ones come first, so that a reader who shares the index always finds a blob that a prune has moved.
        let not_found = self.index_packs(new)?;
        self.index().remove_packs(&gone)?;
        if !noticed.is_empty() || !cleared.is_empty() {
            self.index().set_noticed(&noticed, &cleared)?;
        }
        Ok(Round { has_changed_packs: new_packs > not_found.len() || !gone.is_empty(), not_found })
    }

    /// Returns those for which the store has no file.
    fn index_packs(&self, new: Vec<(Id, Listed)>) -> Result<Vec<Id>> {
        let pending = PendingPacks::for_syncing();
        let beyond_healing = Mutex::new(Vec::new());
        let not_found = Mutex::new(Vec::new());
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
                Err(error) if is_missing(&error) => not_found.lock().push(id),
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
        Ok(not_found.into_inner())
    }

    /// Naming a delta takes its bases, which may lie in any pack, these included. So it can take a round for each
    /// link of a chain. The rounds end with the first that learns nothing.
    fn index_salvaged(&self, mut packs: Vec<(Id, Listed)>) -> Result<()> {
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
    fn index_one_salvaged(&self, id: &Id, file: &Listed) -> Result<usize> {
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
        let listed = files.map(|(name, size, modified)| (id(name), Listed { name: name.into(), size, modified }));
        let found = differences(&indexed, listed.into(), &[id("still noticed")].into());
        assert_eq!(found.new.iter().map(|(id, _)| *id).collect::<Vec<_>>(), ["new", "resized", "put back"].map(id));
        assert_eq!(found.changed, ["resized", "put back"].map(key));
        assert_eq!(found.gone, [key("gone")]);
        assert_eq!(found.cleared, [id("cleared")]);
    }
}
