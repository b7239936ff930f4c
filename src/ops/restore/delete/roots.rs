//! The directories on disk that stand for a snapshot's sources. Nothing outside them is ever deleted.

use anyhow::Result;

use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::Source;
use crate::ops::common::nested_sources::nested_by_source;
use crate::ops::restore::job::Job;
use crate::repo::Reader;
use crate::repo::read::Finder;

/// A source that is a directory in the snapshot, and of which something is wanted.
pub struct Root {
    pub entry: Entry,
    /// `None` if there is no such directory on disk yet.
    pub source: Option<Source>,
}

pub fn roots(reader: &Reader, job: &Job) -> Result<Vec<Root>> {
    let nested = job.scope.as_ref().map_or(&[][..], |scope| &scope.nested);
    let nested = nested_by_source(job.snapshot, nested);
    let mut finder = Finder::new(&job.snapshot.root);
    let mut roots = Vec::new();
    for path in job.snapshot.sources.iter().filter(|path| job.named.concerns(path)) {
        let Some(entry) = finder.find_or_fail(reader, path)?.filter(Entry::is_dir) else { continue };
        let mut source = on_disk(job, path);
        if let Some(source) = &mut source {
            let inside = nested.get(path).into_iter().flatten();
            source.nested = inside.filter_map(|inner| on_disk(job, inner)).collect();
        }
        roots.push(Root { entry, source });
    }
    Ok(roots)
}

/// `None` unless the restore will write this source into a directory that is there now. It replaces a symlink, or
/// stops at it, so what that leads to is none of its business.
fn on_disk(job: &Job, source: &RawPath) -> Option<Source> {
    let place = match job.source_links.end_of(source) {
        Some(end) => end.clone(),
        None => RawPath::of(job.target.as_path().canonicalize().ok()?).join(&source.relative_to(&job.base)),
    };
    let real = place.as_path().canonicalize().ok()?;
    (real == place.as_path() && real.is_dir()).then(|| Source::new(source.clone(), place))
}
