//! What a snapshot of files on disk was asked to save, beyond its list of sources. A snapshot that has this record
//! also marks in each directory what it [left out](super::omitted).

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::extras::Field;
use super::record::Record;
use super::snapshot::Snapshot;
use super::{ByteString, RawPath};

/// Every host holds every snapshot's record in memory, so each list here has at most this many bytes.
const MAX_LIST_BYTES: usize = 16 << 10;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    /// `None` if they were too long to keep.
    pub rules: Option<ExcludeRules>,
    pub links: Vec<SourceLink>,
    /// The directories that were named as sources although they lie in another source.
    pub nested: Vec<RawPath>,
}

/// The excludes that came from flags and the config. Ignore files are in the snapshot itself.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ExcludeRules {
    pub patterns: Vec<ByteString>,
    pub if_present: Vec<ByteString>,
    pub larger_than: Option<u64>,
    pub caches: bool,
    pub gitignore: bool,
}

/// A source that was a symlink. The snapshot holds what it led to, under the link's own path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SourceLink {
    pub source: RawPath,
    /// With no symlinks on the way.
    pub led_to: RawPath,
}

impl Scope {
    /// Keeps as much of each list as there is room for. A reader that lacks some of it only does less.
    pub fn new(rules: ExcludeRules, mut links: Vec<SourceLink>, mut nested: Vec<RawPath>) -> Scope {
        let rule_bytes: usize = rules.patterns.iter().chain(&rules.if_present).map(|rule| rule.0.len() + 1).sum();
        cut_to_limit(&mut links, |link| link.source.0.len() + link.led_to.0.len());
        cut_to_limit(&mut nested, |path| path.0.len());
        Scope { rules: (rule_bytes <= MAX_LIST_BYTES).then_some(rules), links, nested }
    }

    /// `None` for a stream, an import, and whatever was saved in format 1 or has passed through it.
    pub fn of(snapshot: &Snapshot) -> Option<Scope> {
        Scope::decode(snapshot.extras.get(Field::SCOPE)?).ok()
    }

    pub fn record_in(&self, snapshot: &mut Snapshot) -> Result<()> {
        snapshot.extras.set(Field::SCOPE, self.encode()?);
        Ok(())
    }
}

impl Record for Scope {
    const NAME: &'static str = "snapshot's scope";
}

fn cut_to_limit<T>(list: &mut Vec<T>, bytes_of: impl Fn(&T) -> usize) {
    let mut bytes = 0;
    list.retain(|item| {
        bytes += bytes_of(item);
        bytes <= MAX_LIST_BYTES
    });
}
