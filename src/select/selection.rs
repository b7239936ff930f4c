//! Choosing one snapshot.

use anyhow::Result;

use super::Filter;
use crate::error::Failure;
use crate::format::RawPath;
use crate::monitor::Monitor;
use crate::repo::storage::names::snapshot_name;
use crate::repo::{SnapshotList, StoredSnapshot};
use crate::units::local_time;
use crate::warning::Warning;

const LATEST: &str = "latest";
const MAX_CANDIDATES_SHOWN: usize = 20;

/// One snapshot: any unique prefix of its id, `latest` or `latest~N`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// As a user would type it. Case does not matter.
    pub id: String,
    /// Narrows what `latest` counts.
    pub filter: Filter,
}

impl Selection {
    /// Takes an [`Id`](crate::Id), or text.
    pub fn new(id: impl ToString) -> Selection {
        Selection { id: id.to_string(), filter: Filter::default() }
    }

    pub(crate) fn is_relative(&self) -> bool {
        self.id.to_ascii_lowercase().starts_with(LATEST)
    }

    pub(crate) fn choose(&self, list: &SnapshotList) -> Result<StoredSnapshot> {
        let wanted = self.id.to_ascii_lowercase();
        let Some(rest) = wanted.strip_prefix(LATEST) else { return self.by_prefix(&wanted, list) };
        let steps_back = match rest {
            "" => Some(0),
            _ => rest.strip_prefix('~').and_then(|steps| steps.parse().ok()),
        };
        match steps_back {
            Some(steps_back) => self.latest(steps_back, list),
            None => Err(Failure::usage(format!("{wanted:?} is not an id; write latest or latest~N"))),
        }
    }

    /// For a snapshot whose files are to be handed out, so that the user must know if it is partial.
    pub(crate) fn choose_for_contents(&self, list: &SnapshotList, monitor: &dyn Monitor) -> Result<StoredSnapshot> {
        let snapshot = self.choose(list)?;
        if self.is_relative() {
            // One of them may have been later.
            list.warn_of_missing(monitor);
        }
        if snapshot.partial {
            monitor.on_warning(&Warning::SnapshotPartial { snapshot: snapshot.id });
        }
        Ok(snapshot)
    }

    fn by_prefix(&self, prefix: &str, list: &SnapshotList) -> Result<StoredSnapshot> {
        let readable: Vec<_> = list.readable.iter().filter(|snapshot| snapshot.id.starts_with(prefix)).collect();
        let unreadable = list.unreadable.iter().find(|snapshot| snapshot.id.starts_with(prefix));
        if let Some(id) = list.missing.iter().find(|id| id.starts_with(prefix))
            && readable.is_empty()
        {
            let message = format!("snapshot {} is missing, although nobody forgot it; run `cdcbak check`", id.short());
            return Err(Failure::missing(snapshot_name(id), message));
        }
        let message = match (&readable[..], unreadable) {
            (&[only], None) => return Ok(only.clone()),
            ([], Some(snapshot)) => return Err(Failure::damaged(snapshot_name(&snapshot.id), &snapshot.reason)),
            ([], None) if list.readable.is_empty() => format!("{} has no snapshots yet", list.location),
            ([], None) => {
                format!("no snapshot's id starts with {prefix:?}. The newest are:{}", newest_of(&list.readable))
            }
            _ => format!("several snapshots' ids start with {prefix:?}:{}", newest_of(readable)),
        };
        Err(Failure::not_found(&self.id, message))
    }

    fn latest(&self, steps_back: usize, list: &SnapshotList) -> Result<StoredSnapshot> {
        // An unreadable snapshot may be the newest, and an older one must not pass for it.
        if let Some(unreadable) = list.unreadable.first() {
            let message = format!(
                "cannot tell which snapshot is the latest: {}. Name one by its id, or run `cdcbak repair` to set {} aside",
                unreadable.reason,
                unreadable.id.short()
            );
            return Err(Failure::damaged(snapshot_name(&unreadable.id), message));
        }
        let mut past = self.filter.choose(list);
        past.retain(|snapshot| !snapshot.is_in_future());
        let message = match past.iter().nth_back(steps_back) {
            Some(snapshot) => return Ok(snapshot.clone()),
            None if past.is_empty() => format!("{} has no snapshot that fits; `cdcbak list` shows all", list.location),
            None => format!("there is no latest~{steps_back}; the snapshots that fit are:{}", newest_of(&past)),
        };
        Err(Failure::not_found(&self.id, message))
    }

    /// A host may save several sets of sources, and `latest` is then only the set that came last.
    pub(crate) fn warn_of_other_sources(&self, chosen: &StoredSnapshot, list: &SnapshotList, monitor: &dyn Monitor) {
        if !self.is_relative() {
            return;
        }
        let candidates = self.filter.choose(list);
        let of_same_host = candidates.iter().rev().filter(|other| other.host == chosen.host);
        let is_covered = |path: &RawPath| chosen.sources.iter().any(|source| path.is_within(source));
        if let Some(source) = of_same_host.flat_map(|other| &other.sources).find(|path| !is_covered(path)) {
            monitor.on_warning(&Warning::SourceInOtherSnapshot { snapshot: chosen.id, source });
        }
    }
}

/// A line for each of the last few, newest first.
fn newest_of<'a>(snapshots: impl IntoIterator<Item = &'a StoredSnapshot, IntoIter: DoubleEndedIterator>) -> String {
    let line = |snapshot: &StoredSnapshot| {
        let time = local_time(snapshot.time.timestamp());
        let source = snapshot.sources.first().map(RawPath::to_string).unwrap_or_default();
        format!("\n  {:.12}  {time}  {source}", snapshot.id)
    };
    snapshots.into_iter().rev().take(MAX_CANDIDATES_SHOWN).map(line).collect()
}
