//! Which snapshots are a profile's.

use crate::format::RawPath;
use crate::repo::StoredSnapshot;

/// The snapshots that a profile of the config file makes.
#[derive(Clone, Debug, PartialEq)]
pub struct ProfileScope {
    /// `None` takes any.
    pub sources: Option<Vec<RawPath>>,
    /// `None` takes any, so that a replacement machine finds its predecessor's snapshots.
    pub host: Option<String>,
    /// The sources are the top level's. Such a profile may be there for streams, or for paths on the command line.
    pub inherits_sources: bool,
    /// Those of the top level and of each profile.
    pub sources_of_jobs: Vec<Vec<RawPath>>,
}

impl ProfileScope {
    pub(super) fn has(&self, snapshot: &StoredSnapshot) -> bool {
        self.fits_host(snapshot) && self.sources.as_ref().is_none_or(|sources| *sources == snapshot.sources)
    }

    /// Whether a snapshot of other sources may have been made under it, since snapshots do not record their profile.
    pub(super) fn may_have_made(&self, snapshot: &StoredSnapshot) -> bool {
        let Some(sources) = &self.sources else { return false };
        let shares_source = sources.iter().any(|source| snapshot.source_of(source) == Some(source));
        let is_of_a_job = self.sources_of_jobs.contains(&snapshot.sources);
        self.fits_host(snapshot) && !is_of_a_job && (self.inherits_sources || shares_source)
    }

    fn fits_host(&self, snapshot: &StoredSnapshot) -> bool {
        self.host.as_ref().is_none_or(|host| *host == snapshot.host)
    }
}
