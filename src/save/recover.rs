//! Taking lost blobs back from a copy. The same bytes under the same chunker and keys give the same
//! blobs, so storing the copy's files again is all that it takes.

use anyhow::Result;

use super::{Plan, store_from};
use crate::error::is_loss;
use crate::format::RawPath;
use crate::repo::read::{Followed, Follower, OnLoss};
use crate::repo::{Reader, Repository, SnapshotList, StoredSnapshot, WriteOptions};
use crate::warning::Warning;

/// Stores again in `repo` what its snapshot `damaged` lacks, as far as one of the snapshots of `from` has it.
pub fn recover(repo: &Repository, damaged: &StoredSnapshot, from: &Repository, theirs: &SnapshotList) -> Result<()> {
    let reader = repo.reader()?;
    if reader.is_all_known(&damaged.root)? {
        return Ok(());
    }
    let Some(copy) = likeliest_copy(damaged, &theirs.readable) else {
        repo.monitor().on_warning(&Warning::NoCopyToRecoverFrom { snapshot: damaged.id, from: &from.location() });
        return Ok(());
    };
    // A file that was rewritten out of this side must not come back.
    let mut ours = Follower::new(Some(damaged.root.clone()), OnLoss::GoOn);
    let plan = Plan::derived(None, damaged, WriteOptions::default(), "copy");
    match store_from(from, copy, repo, &plan, |path, _| may_hold(&mut ours, &reader, path)) {
        Ok(_) => {}
        Err(error) if is_loss(&error) => {
            repo.monitor().on_warning(&Warning::CopyDamagedToo { snapshot: damaged.id, error: &error });
        }
        Err(error) => return Err(error),
    }
    Ok(())
}

/// Failing a true copy, the snapshot of the same sources that is nearest in time may hold the same chunks.
fn likeliest_copy<'s>(ours: &StoredSnapshot, theirs: &'s [StoredSnapshot]) -> Option<&'s StoredSnapshot> {
    let distance = |other: &&StoredSnapshot| {
        let seconds_apart = other.time.seconds.abs_diff(ours.time.seconds);
        (other.origin != ours.origin, other.totals() != ours.totals(), seconds_apart)
    };
    theirs.iter().filter(|other| other.sources == ours.sources).min_by_key(distance)
}

/// Whether the followed snapshot has `path`, or may have had: a lost directory may have held anything.
/// Paths must come in order.
fn may_hold(follower: &mut Follower, reader: &Reader, path: &RawPath) -> Result<bool> {
    while follower.dir().is_some_and(|dir| !path.is_within(dir)) {
        follower.leave();
    }
    let old = follower.find(reader, &path.name())?;
    if matches!(old, Followed::Absent) {
        return Ok(false);
    }
    follower.enter(reader, path, &old)?;
    Ok(true)
}
