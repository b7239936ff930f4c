//! What one snapshot changed.

use anyhow::Result;
use parking_lot::Mutex;

use super::differ::{Goal, Pass};
use super::moves::Moves;
use super::{Difference, snapshots};
use crate::ops::SnapshotInfo;
use crate::ops::common::focus::{Focus, Share};
use crate::parallel::{self, cores};
use crate::repo::{Repository, SnapshotList, StoredSnapshot};
use crate::select::Selection;

/// The threads part this far down: a source, a directory in it, and one in that.
const SHARED_OUT_AT: usize = 3;

impl Repository {
    /// Hands `each` the differences from the snapshot before, in any order, and returns that one. `None` if there is none.
    ///
    /// Only what lies in the later one's sources counts, since it says nothing of any other path.
    pub(crate) fn changes(
        &self,
        selection: &Selection,
        each: impl FnMut(Difference) -> Result<()> + Send,
    ) -> Result<Option<SnapshotInfo>> {
        self.sync_then_stream(|repo, list| {
            let new = selection.choose(&list)?;
            let Some(old) = snapshot_before(&new, &list) else { return Ok(None) };
            // Without paths, a focus has the whole tree and is quicker.
            let paths = if old.sources == new.sources { &[] } else { &new.sources[..] };
            let base = &new.base();
            let each = Mutex::new(each);
            parallel::for_each(cores(), 0..cores(), |thread| {
                let share = Share { depth: base.names().count() + SHARED_OUT_AT, thread, threads: cores() };
                let focus = &Focus::new(paths.iter().cloned()).narrowed_to(share);
                let pass = Pass { reader: &repo.reader()?, base, focus, moves: &Moves::default(), goal: Goal::Report };
                snapshots::compare(pass, old, &new, &mut |difference| each.lock()(difference))
            })?;
            Ok(Some(SnapshotInfo::of(old)))
        })
    }
}

/// The host's last earlier snapshot that covers all the sources, or failing that, any part of them. A snapshot's
/// rewrites are not what came before it.
fn snapshot_before<'a>(new: &StoredSnapshot, list: &'a SnapshotList) -> Option<&'a StoredSnapshot> {
    let before = list.readable.iter().rev().skip_while(|other| other.id != new.id);
    let mut of_host = before.filter(|other| other.host == new.host && other.origin != new.origin);
    let covers_all = |other: &&StoredSnapshot| new.sources.iter().all(|source| other.source_of(source).is_some());
    let shares_any = |other: &&StoredSnapshot| {
        new.sources.iter().any(|source| other.source_of(source).is_some())
            || other.sources.iter().any(|source| new.source_of(source).is_some())
    };
    of_host.clone().find(covers_all).or_else(|| of_host.find(shares_any))
}
