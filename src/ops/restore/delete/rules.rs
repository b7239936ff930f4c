//! The excludes that a snapshot was saved with, as far as they can be known.

use anyhow::{Result, bail};

use crate::error::Failure;
use crate::format::RawPath;
use crate::format::tree::Entry;
use crate::fs::exclude::Excludes;
use crate::fs::patterns::{Dialect, Matcher, Patterns};
use crate::fs::text;
use crate::ops::restore::DeleteOptions;
use crate::ops::restore::job::Job;
use crate::ops::restore::shared::Shared;
use crate::repo::Reader;
use crate::repo::read::{ContentReader, child};
use crate::warning::Warning;

/// Those of the flags and the config file of that time. Without a record, today's must stand in for them.
pub fn excludes_of(shared: &Shared, job: &Job, delete: &DeleteOptions) -> Result<Excludes> {
    let id = job.snapshot.id;
    let mut excludes = match &job.scope {
        None if job.snapshot.partial => {
            return Err(Failure::usage(format!(
                "snapshot {} is partial and does not record what it could not read, so --delete could delete the only \
                 copy of a file. Restore a complete snapshot, or use --overwrite",
                id.short()
            )));
        }
        None => {
            let excludes = assumed_excludes(delete)?;
            shared.monitor().on_warning(&Warning::OmissionsAssumed { snapshot: id });
            excludes
        }
        Some(scope) => match &scope.rules {
            Some(rules) => Excludes::from_record(rules)?,
            // Each name that they left out is marked all the same.
            None => assumed_excludes(delete)?,
        },
    };
    let given = &shared.options.exclude;
    excludes.caches |= given.caches;
    excludes.gitignore |= given.gitignore;
    excludes.if_present.extend(given.if_present.iter().cloned());
    // The survey stops at mount points by itself.
    excludes.one_file_system = false;
    Ok(excludes)
}

fn assumed_excludes(delete: &DeleteOptions) -> Result<Excludes> {
    if let Some(why) = &delete.why_excludes_are_unknown {
        bail!("{why}. The snapshot does not record its excludes, so --delete needs them; restore that file first");
    }
    Ok(delete.assumed_excludes.clone())
}

/// The ignore files that the snapshot holds in a directory. Those on disk may have been deleted or encrypted since.
pub fn stored_ignore_rules(reader: &Reader, excludes: &Excludes, path: &RawPath, dir: &Entry) -> Result<Vec<Matcher>> {
    let mut matchers = Vec::new();
    // One that cannot be used left nothing out.
    let gitignore = RawPath::of(".gitignore");
    if excludes.gitignore
        && let Some(bytes) = stored_bytes(reader, dir, &gitignore)?
        && let Ok(patterns) = Patterns::of_gitignore(&bytes, &path.join(&gitignore), Dialect::Git)
    {
        matchers.push(patterns.in_dir(path));
    }
    let own = RawPath::of(".cdcbakignore");
    if let Some(bytes) = stored_bytes(reader, dir, &own)?
        && let Ok(patterns) = Patterns::of_cdcbakignore(&bytes, &path.join(&own))
    {
        matchers.push(patterns.in_dir(path));
    }
    Ok(matchers)
}

/// `None` unless `dir` has a file of this name, and of a size that an ignore file may have.
fn stored_bytes(reader: &Reader, dir: &Entry, name: &RawPath) -> Result<Option<Vec<u8>>> {
    let Some(entry) = child(reader, dir, name)? else { return Ok(None) };
    let Some(content) = entry.content() else { return Ok(None) };
    let mut bytes = ContentReader::new(reader, content, 0);
    let read = text::read_bounded(&mut bytes);
    match bytes.failure {
        Some(failure) => Err(failure),
        None => Ok(read.ok()),
    }
}
