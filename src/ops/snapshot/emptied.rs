//! An unmounted disk looks like an empty directory, and a failed program like an empty stream.

use anyhow::Result;

use super::Draft;
use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::repo::Repository;
use crate::repo::files::is_loss;
use crate::units::{Size, count};

impl Draft<'_> {
    /// Warns if `source` is empty below `root`, and was not before. It is compared with the last
    /// complete snapshot too, so that the second such night is no more trusted than the first.
    pub(super) fn is_emptied(
        &self,
        repo: &Repository,
        root: &Entry,
        source: &RawPath,
        shown: &RawPath,
    ) -> Result<bool> {
        let reader = repo.reader()?;
        let content_in = |root: &Entry| match reader.look_up(root, source) {
            Ok(entry) => Ok(entry.as_ref().and_then(describe_content)),
            Err(error) if is_loss(&error) => Ok(None),
            Err(error) => Err(error),
        };
        if self.options.allow_empty || content_in(root)?.is_some() {
            return Ok(false);
        }
        let history = || self.earlier.iter().filter(|old| old.host == self.host && old.sources.contains(source));
        for old in history().next().into_iter().chain(history().find(|old| !old.partial)) {
            if let Some((content, question)) = content_in(&old.root)? {
                repo.monitor().warn(&format!(
                    "{shown} is empty, but had {content} in snapshot {}. {question} If it is meant to be empty, pass --allow-empty",
                    old.id.short()
                ));
                return Ok(true);
            }
        }
        Ok(false)
    }
}

/// What it holds, if anything, and the likeliest reason for that to go.
fn describe_content(entry: &Entry) -> Option<(String, &'static str)> {
    match entry.kind {
        Kind::Dir { totals, .. } => (totals.files > 0).then(|| (count(totals.files, "file"), "Is its disk mounted?")),
        _ => (entry.size() > 0).then(|| (Size(entry.size()).to_string(), "Did the program that writes it fail?")),
    }
}
