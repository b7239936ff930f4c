//! Which snapshots a policy judges together.

use std::str::FromStr;

use crate::format::RawPath;
use crate::repo::StoredSnapshot;

/// What snapshots must have in common to be judged as one group. The default is the host and the sources.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GroupBy {
    /// The same host.
    pub host: bool,
    /// The same set of sources.
    pub paths: bool,
    /// The same set of tags.
    pub tags: bool,
}

impl Default for GroupBy {
    fn default() -> GroupBy {
        GroupBy { host: true, paths: true, tags: false }
    }
}

/// Reads a list such as `host,tags`. The empty text puts all snapshots in one group.
impl FromStr for GroupBy {
    type Err = String;

    fn from_str(text: &str) -> Result<GroupBy, String> {
        let mut group_by = GroupBy { host: false, paths: false, tags: false };
        for word in text.split([',', ' ']).filter(|word| !word.is_empty()) {
            match word.to_ascii_lowercase().as_str() {
                "host" | "hosts" => group_by.host = true,
                "path" | "paths" | "source" | "sources" => group_by.paths = true,
                "tag" | "tags" => group_by.tags = true,
                _ => return Err(format!("cannot group by {word:?}; join any of host, paths and tags with commas")),
            }
        }
        Ok(group_by)
    }
}

/// What the snapshots of one group have in common. The rest is empty.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct GroupKey<'a> {
    host: &'a str,
    sources: &'a [RawPath],
    tags: Vec<&'a String>,
}

impl GroupBy {
    pub(super) fn key_of(self, snapshot: &StoredSnapshot) -> GroupKey<'_> {
        let mut tags = if self.tags { snapshot.tags.iter().collect() } else { Vec::new() };
        tags.sort_unstable();
        GroupKey {
            host: if self.host { &snapshot.host } else { "" },
            sources: if self.paths { &snapshot.sources } else { &[] },
            tags,
        }
    }
}
