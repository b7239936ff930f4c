//! The record that makes a tree a snapshot.

use anyhow::Result;
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::extras::{Extras, Field};
use super::record::Record;
use super::seal::{Keys, padded_len};
use super::tree::{Entry, Kind, Metadata, Time, Totals};
use super::{Id, RawPath, damage, ensure_intact, parity};
use crate::chunker::Params;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Snapshot {
    /// Random, and kept through `tag`, `rewrite` and `copy`.
    pub origin: Id,
    pub time: Time,
    pub host: String,
    pub user: String,
    pub tags: Vec<String>,
    /// Absolute, in the order of a tree, and none inside another.
    pub sources: Vec<RawPath>,
    /// Something could not be read, or a source was unexpectedly empty.
    pub partial: bool,
    pub chunker: Params,
    /// The directory `/`, from which implied directories lead to the sources.
    pub root: Entry,
    #[serde(skip)]
    pub extras: Extras,
}

/// Shorter records are padded to this, so that sizes say nothing of names.
const LEAST_PADDED_BYTES: usize = 448;

/// Another host's clock may run this far ahead before its snapshots count as dated in the future.
const CLOCK_SLACK: SignedDuration = SignedDuration::from_mins(1);

pub fn is_in_future(time: Timestamp) -> bool {
    time > Timestamp::now() + CLOCK_SLACK
}

/// Orders the times of snapshots. One in the future says nothing, so it comes before all others.
pub fn recency(time: Timestamp) -> Timestamp {
    if is_in_future(time) { Timestamp::MIN } else { time }
}

impl Snapshot {
    pub fn to_file(&self, keys: &Keys, repository: &Id) -> Result<Vec<u8>> {
        self.validate()?;
        let record = self.encode()?;
        let mut padded = [&(record.len() as u32).to_le_bytes(), &record[..]].concat();
        padded.resize(padded_len(padded.len().max(LEAST_PADDED_BYTES)), 0);
        parity::protect(&keys.seal_file("snapshot", &repository.0, &padded)?)
    }

    pub fn from_file(keys: &Keys, repository: &Id, file: &[u8]) -> Result<Snapshot> {
        let padded = keys.unseal_file("snapshot", &repository.0, parity::payload(file)?)?;
        let record = padded.split_first_chunk().and_then(|(len, rest)| rest.get(..u32::from_le_bytes(*len) as usize));
        Snapshot::decode(record.ok_or_else(|| damage("it is cut short"))?)
    }

    /// The id that it had in the repository that it was copied from, unless it has been rewritten since.
    pub fn copied_from(&self) -> Option<Id> {
        Some(Id(self.extras.get(Field::COPIED_FROM)?.try_into().ok()?))
    }

    /// From then until its own time, its history is known to have got no snapshot. Before then, a gap may be the work of
    /// `forget`.
    pub fn unsaved_since(&self) -> Option<Timestamp> {
        let seconds = i64::from_le_bytes(self.extras.get(Field::UNSAVED_SINCE)?.try_into().ok()?);
        Timestamp::from_second(seconds).ok()
    }

    pub fn is_in_future(&self) -> bool {
        is_in_future(self.time.timestamp())
    }

    /// Whether it has each of several tags, which are joined with commas. As in restic, the empty text stands for
    /// having no tag.
    pub fn has_tags(&self, joined: &str) -> bool {
        let mut wanted = joined.split(',').map(str::trim).filter(|tag| !tag.is_empty()).peekable();
        if wanted.peek().is_none() {
            return self.tags.is_empty();
        }
        wanted.all(|tag| self.tags.iter().any(|own| own == tag))
    }

    /// The source that `path` is, or lies in.
    pub fn source_of(&self, path: &RawPath) -> Option<&RawPath> {
        let up_to_path = self.sources.partition_point(|source| source.as_path() <= path.as_path());
        self.sources[..up_to_path].last().filter(|source| path.is_within(source))
    }

    /// Whether `path` lies in one of its sources, or above one.
    pub fn overlaps(&self, path: &RawPath) -> bool {
        // The sources are in order, so any that lie below `path` come right after it.
        let next = self.sources.get(self.sources.partition_point(|source| source.as_path() < path.as_path()));
        self.source_of(path).is_some() || next.is_some_and(|source| source.is_within(path))
    }

    /// Whether `entry` is a directory that an imported archive did not list, so that its metadata is made up. Such a
    /// one has the snapshot's own time, and an owner without a name.
    pub fn has_invented(&self, entry: &Entry) -> bool {
        let Metadata { user, group, mtime, xattrs, .. } = &entry.metadata;
        entry.is_dir() && *mtime == self.time && user.0.is_empty() && group.0.is_empty() && xattrs.is_empty()
    }

    pub fn totals(&self) -> Totals {
        match self.root.kind {
            Kind::Dir { totals, .. } => totals,
            _ => Totals::default(),
        }
    }

    /// The directory that holds all the sources, which a restore leaves out.
    pub fn base(&self) -> RawPath {
        let mut base = self.sources.first().map_or_else(RawPath::root, RawPath::parent);
        // The sources are in order, so what holds the first and the last holds all.
        while self.sources.last().is_some_and(|last| !last.parent().is_within(&base)) {
            base = base.parent();
        }
        base
    }
}

impl Record for Snapshot {
    const NAME: &'static str = "snapshot";
    const HAS_ROOM_FOR_EXTRAS: bool = true;

    fn extras(&self) -> Vec<&Extras> {
        vec![&self.extras, &self.root.metadata.extras]
    }

    fn extras_mut(&mut self) -> Vec<&mut Extras> {
        vec![&mut self.extras, &mut self.root.metadata.extras]
    }

    fn validate(&self) -> Result<()> {
        ensure_intact!(self.root.tree().is_some(), "a snapshot's root is not a directory");
        ensure_intact!(self.chunker.validate().is_ok(), "a snapshot has impossible chunker settings");
        for source in &self.sources {
            // Only an absolute path without `.`, `..` or spare slashes comes out the same.
            let rebuilt =
                source.names().filter(RawPath::is_valid_name).fold(RawPath::root(), |path, name| path.join(&name));
            ensure_intact!(rebuilt == *source, "a snapshot has the impossible source \"{source}\"");
        }
        Ok(())
    }
}
