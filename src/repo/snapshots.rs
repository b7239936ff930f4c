//! Reading, finding and publishing snapshots.

use std::ops::Deref;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use jiff::{SignedDuration, Timestamp};

use super::files::snapshot_name;
use super::{Failure, Repository};
use crate::format::snapshot::Snapshot;
use crate::format::{Id, RawPath, damage, escaped};
use crate::store::Store;

/// Another host's clock may run this far ahead before its snapshots count as dated in the future.
const CLOCK_SLACK: SignedDuration = SignedDuration::from_mins(1);
const MAX_CANDIDATES_SHOWN: usize = 20;

#[derive(Clone)]
pub struct StoredSnapshot {
    pub id: Id,
    pub record: Snapshot,
}

impl Deref for StoredSnapshot {
    type Target = Snapshot;

    fn deref(&self) -> &Snapshot {
        &self.record
    }
}

impl StoredSnapshot {
    pub fn is_in_future(&self) -> bool {
        self.time.timestamp() > Timestamp::now() + CLOCK_SLACK
    }
}

/// Narrows the snapshots in question. The default takes all.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
#[non_exhaustive]
pub struct Filter {
    /// Only snapshots of this host; repeat for any of several
    #[arg(long = "host", value_name = "HOST")]
    pub hosts: Vec<String>,
    /// Only snapshots with this tag; repeat for any of several, or join with commas for all of them
    #[arg(long = "tag", value_name = "TAG")]
    pub tags: Vec<String>,
    /// Only snapshots that have this source; repeat for all of several
    #[arg(long = "path", value_name = "PATH", id = "filter_paths")]
    pub paths: Vec<PathBuf>,
    /// Only snapshots of exactly these sources.
    #[arg(skip)]
    pub(crate) sources: Option<Vec<RawPath>>,
}

impl Filter {
    pub(crate) fn has_tags(snapshot: &Snapshot, joined: &str) -> bool {
        joined.split(',').all(|tag| snapshot.tags.iter().any(|own| own == tag))
    }

    fn apply(&self, snapshots: &mut Vec<StoredSnapshot>) {
        let paths: Vec<_> = self.paths.iter().map(|path| crate::fs::spellings(path)).collect();
        snapshots.retain(|snapshot| {
            (self.hosts.is_empty() || self.hosts.contains(&snapshot.host))
                && (self.tags.is_empty() || self.tags.iter().any(|tags| Filter::has_tags(snapshot, tags)))
                && self.sources.as_ref().is_none_or(|sources| *sources == snapshot.sources)
                && paths.iter().all(|spellings| spellings.iter().any(|path| snapshot.sources.contains(path)))
        });
    }
}

/// One snapshot: any unique prefix of its id, `latest` or `latest~N`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Selection {
    pub id: String,
    /// Narrows what `latest` counts.
    pub filter: Filter,
}

impl Selection {
    pub fn new(id: impl ToString) -> Selection {
        Selection { id: id.to_string(), filter: Filter::default() }
    }

    pub(crate) fn is_relative(&self) -> bool {
        self.id.to_ascii_lowercase().starts_with("latest")
    }
}

/// Several snapshots: those named, or with no ids, all that the filter lets through.
#[derive(Clone, Debug, Default, clap::Args)]
#[command(about = None, long_about = None)]
#[non_exhaustive]
pub struct Selected {
    /// Snapshots: each a unique prefix of an id, `latest` or `latest~N`
    #[arg(value_name = "ID")]
    pub ids: Vec<String>,
    #[command(flatten)]
    pub filter: Filter,
}

fn candidates<'a>(snapshots: impl DoubleEndedIterator<Item = &'a StoredSnapshot>) -> String {
    let line = |snapshot: &StoredSnapshot| {
        let time = crate::units::local_time(snapshot.time.timestamp());
        let source = snapshot.sources.first().map(RawPath::to_string).unwrap_or_default();
        format!("\n  {:.12}  {time}  {source}", snapshot.id)
    };
    snapshots.rev().take(MAX_CANDIDATES_SHOWN).map(line).collect()
}

impl Repository {
    pub(crate) fn read_snapshot(&self, id: &Id) -> Result<Snapshot> {
        let name = snapshot_name(id);
        let file = self.files.read_original(&name, Some(id))?;
        Snapshot::from_file(&self.files.keys, &self.id, &file).with_context(|| format!("cannot read {name}"))
    }

    /// Writes a snapshot's file, and returns its id and size. All that it needs must be durable by now.
    pub(crate) fn write_snapshot(&self, snapshot: &Snapshot) -> Result<(Id, u64)> {
        let file = snapshot.to_file(&self.files.keys, &self.id)?;
        let (id, size) = (Id::of(&file), file.len() as u64);
        self.files.store.write(&snapshot_name(&id), file.into())?;
        // The snapshot is made whatever the index says, and the next sync would find it.
        let _ = self.index.update_snapshots(&[(id, snapshot.clone())], &[]);
        Ok((id, size))
    }

    pub(crate) fn remove_snapshot(&self, id: &Id) -> Result<()> {
        self.files.store.remove(&snapshot_name(id))
    }

    /// Asks the store, not the index.
    pub(crate) fn has_snapshot(&self, id: &Id) -> Result<bool> {
        Ok(self.files.store.read(&snapshot_name(id), 0..1)?.is_some())
    }

    /// The readable snapshots as of the last sync, oldest first.
    pub(crate) fn snapshots(&self, filter: &Filter) -> Result<Vec<StoredSnapshot>> {
        let mut all: Vec<_> =
            self.index.view()?.snapshots()?.into_iter().map(|(id, record)| StoredSnapshot { id, record }).collect();
        filter.apply(&mut all);
        all.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        Ok(all)
    }

    pub(crate) fn select(&self, selection: &Selection) -> Result<StoredSnapshot> {
        let wanted = selection.id.to_ascii_lowercase();
        if let Some(rest) = wanted.strip_prefix("latest") {
            let back =
                if rest.is_empty() { Some(0) } else { rest.strip_prefix('~').and_then(|back| back.parse().ok()) };
            return self.latest(
                back.ok_or_else(|| Failure::usage(format!("{wanted:?} is not an id; write latest or latest~N")))?,
                &selection.filter,
            );
        }
        let matches = |id: &Id| !wanted.is_empty() && id.to_string().starts_with(&wanted);
        let all = self.snapshots(&Filter::default())?;
        let found: Vec<_> = all.iter().filter(|snapshot| matches(&snapshot.id)).collect();
        match (&found[..], self.unreadable_snapshots().into_iter().find(|(id, _)| matches(id))) {
            ([only], None) => Ok((*only).clone()),
            ([], Some((_, reason))) => Err(damage(reason)),
            ([], None) if all.is_empty() => Err(anyhow!("{} has no snapshots yet", self.location())),
            ([], None) => {
                Err(anyhow!("no snapshot's id starts with {wanted:?}. The newest are:{}", candidates(all.iter())))
            }
            _ => Err(anyhow!("several snapshots' ids start with {wanted:?}:{}", candidates(found.into_iter()))),
        }
    }

    /// Selects a snapshot whose files are to be handed out.
    pub(crate) fn select_for_contents(&self, selection: &Selection) -> Result<StoredSnapshot> {
        let snapshot = self.select(selection)?;
        if snapshot.partial {
            let id = snapshot.id.short();
            self.monitor().warn(&format!(
                "snapshot {id} is partial, so files may be missing or empty; `cdcbak list` shows the complete ones"
            ));
        }
        Ok(snapshot)
    }

    /// A host may save several sets of sources, and `latest` is then only the set that came last.
    pub(crate) fn warn_of_other_sources(&self, selection: &Selection, chosen: &StoredSnapshot) -> Result<()> {
        if !selection.is_relative() {
            return Ok(());
        }
        let all = self.snapshots(&selection.filter)?;
        let mut saved = all.iter().rev().filter(|other| other.host == chosen.host).flat_map(|other| &other.sources);
        if let Some(other) = saved.find(|path| !chosen.sources.iter().any(|own| path.is_within(own))) {
            let id = chosen.id.short();
            self.monitor().warn(&format!(
                "snapshot {id} is not all that its host has saved: {other} is in another, which --path selects"
            ));
        }
        Ok(())
    }

    /// Oldest first, and each once. A filter that lets nothing through is taken for a mistake.
    pub(crate) fn select_all(&self, Selected { ids, filter }: &Selected) -> Result<Vec<StoredSnapshot>> {
        let select = |id: &String| self.select(&Selection { id: id.clone(), filter: filter.clone() });
        let mut chosen =
            if ids.is_empty() { self.snapshots(filter)? } else { ids.iter().map(select).collect::<Result<_>>()? };
        let named = chosen.len();
        filter.apply(&mut chosen);
        if chosen.len() < named {
            return Err(Failure::usage("a snapshot that is named does not fit --host, --tag and --path"));
        }
        if chosen.is_empty() && *filter != Filter::default() {
            let what = match filter {
                Filter { sources: Some(_), .. } => "this host and the config file's sources".into(),
                Filter { hosts, tags, paths, .. } if tags.is_empty() && paths.is_empty() => {
                    format!("the host {}", escaped(hosts.join(" or ")))
                }
                _ => "--host, --tag and --path".into(),
            };
            return Err(Failure::usage(format!("no snapshot fits {what}; `cdcbak list` shows all")));
        }
        chosen.sort_unstable_by_key(|snapshot| (snapshot.time, snapshot.id));
        chosen.dedup_by_key(|snapshot| snapshot.id);
        Ok(chosen)
    }

    fn latest(&self, back: usize, filter: &Filter) -> Result<StoredSnapshot> {
        // An unreadable snapshot may be the newest, and an older one must not pass for it.
        if let Some((id, reason)) = self.unreadable_snapshots().first() {
            return Err(anyhow!(
                "cannot tell which snapshot is the latest: {reason}. Name one by its id, or run `cdcbak repair` to set {} aside",
                id.short()
            ));
        }
        let mut past = self.snapshots(filter)?;
        past.retain(|snapshot| !snapshot.is_in_future());
        past.iter().nth_back(back).cloned().with_context(|| match past.len() {
            0 => format!("{} has no snapshot that fits; `cdcbak list` shows all", self.location()),
            _ => format!("there is no latest~{back}; the snapshots that fit are:{}", candidates(past.iter())),
        })
    }
}
