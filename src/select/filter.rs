//! Narrowing snapshots by host, tag and source.

use std::path::PathBuf;

use super::ProfileScope;
use crate::format::{RawPath, escaped};
use crate::fs::spellings;
use crate::repo::{SnapshotList, StoredSnapshot};

/// Narrows the snapshots in question. The default takes all.
#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Filters", about = None, long_about = None)]
#[non_exhaustive]
pub struct Filter {
    /// Only snapshots of this host; repeat for any of several
    #[arg(long = "host", value_name = "HOST")]
    pub hosts: Vec<String>,
    /// Only snapshots with this tag; repeat for any of several, or join with commas for all of them; '' means no tag
    #[arg(long = "tag", value_name = "TAG")]
    pub tags: Vec<String>,
    /// Only snapshots that have this source; repeat for all of several
    #[arg(long = "path", value_name = "PATH", id = "filter_paths")]
    pub paths: Vec<PathBuf>,
    /// Only snapshots of exactly one of these sets of sources, if there are any.
    #[arg(skip)]
    pub(crate) histories: Vec<Vec<RawPath>>,
    /// Narrows only what `latest` and `@TIME` count.
    #[arg(skip)]
    pub(crate) profile: Option<ProfileScope>,
    /// Narrows only what `latest` and `@TIME` count, to snapshots in whose sources all of these lie.
    #[arg(skip)]
    pub(crate) covering: Vec<RawPath>,
    /// The same, but a source that lies in such a path will do too.
    #[arg(skip)]
    pub(crate) overlapping: Vec<RawPath>,
}

impl Filter {
    /// Whether it may leave any snapshot out of a list.
    pub(crate) fn is_given(&self) -> bool {
        !self.hosts.is_empty() || !self.tags.is_empty() || !self.paths.is_empty() || !self.histories.is_empty()
    }

    /// The snapshots among which `latest` and `@TIME` count, oldest first. If a profile has none, those count that it
    /// may have made, as before a change of its sources.
    pub(crate) fn counted(&self, list: &SnapshotList) -> Vec<StoredSnapshot> {
        let mut counted = self.counted_without_profile(list);
        match &self.profile {
            Some(profile) if counted.iter().any(|one| profile.has(one)) => counted.retain(|one| profile.has(one)),
            Some(profile) => counted.retain(|one| profile.may_have_made(one)),
            None => {}
        }
        counted
    }

    fn counted_without_profile(&self, list: &SnapshotList) -> Vec<StoredSnapshot> {
        let mut counted = self.choose(list);
        counted.retain(|snapshot| {
            !snapshot.is_in_future()
                && self.covering.iter().all(|path| snapshot.source_of(path).is_some())
                && self.overlapping.iter().all(|path| snapshot.overlaps(path))
        });
        counted
    }

    /// The readable snapshots that it lets through, oldest first.
    pub(crate) fn choose(&self, list: &SnapshotList) -> Vec<StoredSnapshot> {
        self.keep_fitting(&list.readable)
    }

    pub(crate) fn keep_fitting(&self, snapshots: &[StoredSnapshot]) -> Vec<StoredSnapshot> {
        let paths: Vec<Vec<RawPath>> = self.paths.iter().map(|path| spellings(path)).collect();
        let fits = |snapshot: &&StoredSnapshot| {
            (self.hosts.is_empty() || self.hosts.contains(&snapshot.host))
                && (self.tags.is_empty() || self.tags.iter().any(|tags| snapshot.has_tags(tags)))
                && (self.histories.is_empty() || self.histories.contains(&snapshot.sources))
                && paths.iter().all(|spellings| spellings.iter().any(|path| snapshot.sources.contains(path)))
        };
        snapshots.iter().filter(fits).cloned().collect()
    }

    /// What a user would have to change, for the message that nothing fits.
    pub(super) fn describe(&self) -> String {
        if !self.histories.is_empty() {
            "this host and the config file's sources".into()
        } else if self.tags.is_empty() && self.paths.is_empty() {
            format!("the host {}", escaped(self.hosts.join(" or ")))
        } else {
            "--host, --tag and --path".into()
        }
    }
}
