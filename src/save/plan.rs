//! How a tree is to be stored, and which earlier snapshot it starts from.

use super::unpack_rules::{UnpackMode, UnpackRules};
use crate::chunker::Params;
use crate::format::config::Format;
use crate::format::scope::Scope;
use crate::format::snapshot::Snapshot;
use crate::format::tree::Time;
use crate::format::{Id, RawPath};
use crate::index::{Generation, HistoryName};
use crate::repo::{StoredSnapshot, WriteOptions};

/// Lists of sources can be long, and a sample is enough to tell whether two overlap.
const SOURCES_COMPARED: usize = 16;

pub struct Plan<'a> {
    /// What is unchanged since this snapshot is not read again, and what changed finds its bases there.
    pub parent: Option<&'a StoredSnapshot>,
    /// For a parent that is not published yet: the generation in which all its blobs were known.
    pub parent_known_in: Option<Generation>,
    pub chunker: Params,
    pub write: WriteOptions,
    /// Read every file, whatever the file cache says.
    pub reread: bool,
    pub unpack: UnpackMode,
    /// The snapshot's.
    pub time: Time,
    /// Keeps the file caches of different kinds of operation apart.
    pub cache_scope: &'a str,
    /// Keeps them apart for two sets of sources, in the directories above those, which they may share.
    pub job_name: String,
    /// The file cache drops the directories that this history had last time, and has no longer.
    pub history: HistoryName,
    /// Each directory is to say which of its names were left out.
    pub marks_omissions: bool,
}

impl<'a> Plan<'a> {
    /// For a tree that comes from the snapshot `record`, and not from disk.
    pub fn derived(
        parent: Option<&'a StoredSnapshot>,
        record: &Snapshot,
        write: WriteOptions,
        cache_scope: &'a str,
    ) -> Plan<'a> {
        Plan {
            parent,
            parent_known_in: None,
            chunker: record.chunker,
            write,
            reread: false,
            unpack: UnpackMode::Auto,
            time: record.time,
            cache_scope,
            job_name: job_name(&record.sources),
            history: HistoryName::of(&record.host, &record.sources),
            marks_omissions: Scope::of(record).is_some(),
        }
    }

    pub(super) fn unpack_rules(&self, format: Format) -> UnpackRules {
        // With little or no compression, a file's text takes many times the space of the file.
        let would_grow = self.write.compression < 1 && self.unpack == UnpackMode::Auto;
        let mode = if format == Format::One || would_grow { UnpackMode::Off } else { self.unpack };
        UnpackRules { mode, reread: self.reread, time: self.time }
    }
}

pub fn job_name(sources: &[RawPath]) -> String {
    let paths: Vec<&[u8]> = sources.iter().map(RawPath::as_bytes).collect();
    Id::of(&paths.join(&0)).short()
}

/// The first of `candidates` that is most like a snapshot of these sources from this host: one of the same host and
/// sources, or else of the same host and overlapping sources, or else of the same sources.
pub fn closest<'s>(
    candidates: impl IntoIterator<Item = &'s StoredSnapshot, IntoIter: Clone>,
    host: &str,
    sources: &[RawPath],
) -> Option<&'s StoredSnapshot> {
    let candidates = candidates.into_iter();
    let of_host = || candidates.clone().filter(|snapshot| snapshot.host == host);
    of_host()
        .find(|snapshot| snapshot.sources == sources)
        .or_else(|| of_host().find(|snapshot| overlap(sources, &snapshot.sources)))
        .or_else(|| candidates.clone().find(|snapshot| snapshot.sources == sources))
}

fn overlap(ours: &[RawPath], theirs: &[RawPath]) -> bool {
    let mut sample = ours.iter().take(SOURCES_COMPARED);
    sample.any(|our| theirs.iter().any(|their| our.is_within(their) || their.is_within(our)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::examples::snapshot;

    #[test]
    fn the_parent_shares_host_and_sources_or_else_as_much_as_it_can() {
        let of = |id, host: &str, source| {
            let mut snapshot = snapshot(id, "2020-01-01T00:00");
            snapshot.record.host = host.into();
            snapshot.record.sources = vec![RawPath::of(source)];
            snapshot
        };
        let all = [
            of("1", "here", "/docs2"),
            of("2", "there", "/docs"),
            of("3", "here", "/docs/a"),
            of("4", "here", "/docs"),
        ];
        let parent_among = |count| closest(&all[..count], "here", &[RawPath::of("/docs")]).map(|parent| parent.id);
        assert_eq!([1, 2, 3, 4].map(parent_among), [None, Some(all[1].id), Some(all[2].id), Some(all[3].id)]);
    }
}
