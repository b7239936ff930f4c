//! Choosing one snapshot.

use anyhow::Result;
use jiff::Timestamp;

use super::Filter;
use super::name::{Name, Start};
use crate::error::Failure;
use crate::format::{Id, RawPath};
use crate::monitor::Monitor;
use crate::repo::storage::names::snapshot_name;
use crate::repo::{SnapshotList, StoredSnapshot};
use crate::units::local_time;
use crate::warning::Warning;

const MAX_CANDIDATES_SHOWN: usize = 20;

/// One snapshot: any unique prefix of its id, `latest`, `latest~N`, or `@TIME` for the newest at or before a time.
/// A `^` after any of these means the snapshot before that one, of the same host and sources.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    /// As a user would type it. Case does not matter.
    pub id: String,
    /// Narrows what `latest` and `@TIME` count.
    pub filter: Filter,
}

impl Selection {
    /// Takes an [`Id`](crate::Id), or text.
    pub fn new(id: impl ToString) -> Selection {
        Selection { id: id.to_string(), filter: Filter::default() }
    }

    pub(crate) fn is_relative(&self) -> bool {
        Name::is_relative(&self.id)
    }

    /// Whether it is `latest~N`, with N above 0.
    pub(crate) fn counts_back(&self) -> bool {
        matches!(Name::parse(&self.id), Ok(Name { start: Start::Latest { steps_back: 1.. }, .. }))
    }

    pub(crate) fn choose(&self, list: &SnapshotList) -> Result<StoredSnapshot> {
        let name = Name::parse(&self.id)?;
        let mut snapshot = match name.start {
            Start::Prefix(prefix) => self.by_prefix(&prefix, list)?,
            Start::Latest { steps_back } => self.latest(steps_back, list)?,
            Start::At(time) => self.newest_at(time, list)?,
        };
        for _ in 0..name.predecessors {
            snapshot = self.predecessor(&snapshot, list)?;
        }
        Ok(snapshot)
    }

    /// The snapshots that a relative name counts among, newest first. None for an id.
    pub(crate) fn candidates(&self, list: &SnapshotList) -> Result<Vec<StoredSnapshot>> {
        let mut candidates = match Name::parse(&self.id)?.start {
            Start::Prefix(_) => Vec::new(),
            Start::Latest { .. } => self.filter.counted(list),
            Start::At(time) => self.counted_until(time, list),
        };
        candidates.reverse();
        Ok(candidates)
    }

    fn counted_until(&self, time: Timestamp, list: &SnapshotList) -> Vec<StoredSnapshot> {
        let mut counted = self.filter.counted(list);
        counted.retain(|snapshot| snapshot.time.timestamp() <= time);
        counted
    }

    /// For a snapshot whose files are to be handed out, so that the user must know if it is partial.
    pub(crate) fn choose_for_contents(&self, list: &SnapshotList, monitor: &dyn Monitor) -> Result<StoredSnapshot> {
        let snapshot = self.choose(list)?;
        if self.is_relative() || self.id.ends_with('^') {
            // One of them may have been later.
            list.warn_of_missing(monitor);
        }
        self.warn_if_in_doubt(&snapshot, list, monitor)?;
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
        refuse_if_any_unreadable("the latest", list)?;
        let counted = self.filter.counted(list);
        let message = match counted.iter().nth_back(steps_back) {
            Some(snapshot) => return Ok(snapshot.clone()),
            None if counted.is_empty() => self.none_fits(list),
            None => format!("there is no latest~{steps_back}; the snapshots that fit are:{}", newest_of(&counted)),
        };
        Err(Failure::not_found(&self.id, message))
    }

    fn newest_at(&self, time: Timestamp, list: &SnapshotList) -> Result<StoredSnapshot> {
        refuse_if_any_unreadable("the newest at that time", list)?;
        if let Some(snapshot) = self.counted_until(time, list).pop() {
            return Ok(snapshot);
        }
        let message = match self.filter.counted(list).first() {
            Some(oldest) => format!(
                "no snapshot that fits is as old as {}; the oldest is {}, of {}",
                local_time(time),
                oldest.id.short(),
                local_time(oldest.time.timestamp())
            ),
            None => self.none_fits(list),
        };
        Err(Failure::not_found(&self.id, message))
    }

    /// A snapshot's rewrites and its retagged self are not what came before it.
    fn predecessor(&self, later: &StoredSnapshot, list: &SnapshotList) -> Result<StoredSnapshot> {
        refuse_if_any_unreadable("the one before", list)?;
        let mut earlier = list.readable.iter().rev().skip_while(|snapshot| snapshot.id != later.id);
        let is_predecessor = |other: &&StoredSnapshot| {
            other.origin != later.origin && other.host == later.host && other.sources == later.sources
        };
        earlier.find(is_predecessor).cloned().ok_or_else(|| {
            let id = later.id.short();
            Failure::not_found(&self.id, format!("snapshot {id} is the first of its host and sources"))
        })
    }

    fn none_fits(&self, list: &SnapshotList) -> String {
        let location = &list.location;
        match self.filter.profile {
            Some(_) => format!(
                "{location} has no snapshot of this profile; `cdcbak list` shows all, and an id or --path picks another"
            ),
            None => format!("{location} has no snapshot that fits; `cdcbak list` shows all"),
        }
    }

    /// A host may save several sets of sources, and `latest` is then only the set that came last.
    pub(crate) fn warn_of_other_sources(&self, chosen: &StoredSnapshot, list: &SnapshotList, monitor: &dyn Monitor) {
        if !self.is_relative() {
            return;
        }
        let candidates = self.filter.counted(list);
        let others =
            candidates.iter().rev().filter(|other| other.host == chosen.host && other.sources != chosen.sources);
        if let Some(source) = others.flat_map(|other| &other.sources).find(|path| chosen.source_of(path).is_none()) {
            monitor.on_warning(&Warning::SourceInOtherSnapshot { snapshot: chosen.id, source });
        }
    }
}

// What is said or refused when it is in doubt whether a snapshot is the profile's.
impl Selection {
    /// False if it has no profile.
    pub(crate) fn is_of_profile(&self, snapshot: &StoredSnapshot) -> bool {
        self.filter.profile.as_ref().is_some_and(|profile| profile.has(snapshot))
    }

    /// The snapshots of other sources that its profile may have made, newest first.
    pub(crate) fn doubtful_candidates(&self, list: &SnapshotList) -> Result<Vec<StoredSnapshot>> {
        let mut unscoped = self.clone();
        let Some(profile) = unscoped.filter.profile.take() else { return Ok(Vec::new()) };
        let mut candidates = unscoped.candidates(list)?;
        candidates.retain(|snapshot| profile.may_have_made(snapshot));
        Ok(candidates)
    }

    /// A later snapshot of the same host that its profile kept from being counted, although it may have made it.
    fn passed_over(&self, chosen: &StoredSnapshot, list: &SnapshotList) -> Result<Option<Id>> {
        if !self.is_of_profile(chosen) {
            return Ok(None);
        }
        let doubtful = self.doubtful_candidates(list)?;
        Ok(doubtful.iter().find(|other| other.host == chosen.host && other.time > chosen.time).map(|other| other.id))
    }

    /// Whether `chosen` only stands in for a snapshot of the sources that the profile itself names.
    fn is_stand_in(&self, chosen: &StoredSnapshot) -> bool {
        let Some(profile) = &self.filter.profile else { return false };
        self.is_relative() && !profile.inherits_sources && !profile.has(chosen)
    }

    /// For what cannot be undone.
    pub(crate) fn refuse_stand_in(&self, chosen: &StoredSnapshot) -> Result<()> {
        if !self.is_stand_in(chosen) {
            return Ok(());
        }
        Err(Failure::usage(format!(
            "{} would be snapshot {}, which has other sources than the profile; if it is meant, name it by its id",
            self.id,
            chosen.id.short()
        )))
    }

    /// What is done to a snapshot cannot always be undone, so sources that a profile only inherits are too weak a guide.
    pub(super) fn refuse_if_in_doubt(&self, chosen: &StoredSnapshot, list: &SnapshotList) -> Result<()> {
        if !self.filter.profile.as_ref().is_some_and(|profile| profile.inherits_sources) {
            return Ok(());
        }
        let Some(later) = self.passed_over(chosen, list)? else { return Ok(()) };
        Err(Failure::usage(format!(
            "cannot tell whether {} is snapshot {} or counts {} too, since this profile has no sources of its own; \
             name one by its id, or give --tag or --path",
            self.id,
            chosen.id.short(),
            later.short()
        )))
    }

    fn warn_if_in_doubt(&self, chosen: &StoredSnapshot, list: &SnapshotList, monitor: &dyn Monitor) -> Result<()> {
        if let Some(later) = self.passed_over(chosen, list)? {
            monitor.on_warning(&Warning::PassedOverByProfile { snapshot: chosen.id, later });
        }
        if self.is_stand_in(chosen) {
            monitor.on_warning(&Warning::SourcesUnlikeProfile { snapshot: chosen.id });
        }
        Ok(())
    }
}

/// An unreadable snapshot may be the one that is `wanted`, and another must not pass for it.
fn refuse_if_any_unreadable(wanted: &str, list: &SnapshotList) -> Result<()> {
    let Some(unreadable) = list.unreadable.first() else { return Ok(()) };
    let message = format!(
        "cannot tell which snapshot is {wanted}: {}. Name one by its id, or run `cdcbak repair` to set {} aside",
        unreadable.reason,
        unreadable.id.short()
    );
    Err(Failure::damaged(snapshot_name(&unreadable.id), message))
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
