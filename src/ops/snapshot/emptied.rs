//! Sources that are empty, and were not before. An unmounted disk looks like an empty directory, and a failed program
//! like an empty stream.

use std::collections::HashMap;

use anyhow::Result;

use crate::format::RawPath;
use crate::format::tree::Kind;
use crate::repo::read::Finder;
use crate::repo::{Reader, StoredSnapshot};
use crate::warning::Warning;

/// A source that is empty now.
pub struct Suspect<'a> {
    /// As it is recorded.
    pub path: &'a RawPath,
    /// What the user calls it.
    pub shown: &'a RawPath,
    /// The source that a snapshot lists for it: itself, or the one that it is nested in.
    pub outer: &'a RawPath,
    /// Otherwise it only draws a warning.
    pub makes_partial: bool,
}

/// Warns of each suspect that was not empty before, and returns whether that makes the snapshot partial. Each directory
/// comes after those in it. `earlier` are this host's snapshots, newest first.
pub fn report(reader: &Reader, suspects: &[Suspect], earlier: &[&StoredSnapshot]) -> Result<bool> {
    let histories = histories(suspects, earlier);
    let mut finders: Vec<Finder> = earlier.iter().map(|old| Finder::new(&old.root)).collect();
    let mut last_emptied: Option<&RawPath> = None;
    let mut is_partial = false;
    for suspect in suspects.iter().rev() {
        // One warning does for all the sources in a directory.
        let is_in_emptied = last_emptied.is_some_and(|dir| suspect.path.is_within(dir));
        if is_in_emptied && (is_partial || !suspect.makes_partial) {
            continue;
        }
        let history = || histories[suspect.path].iter().chain(&histories[suspect.outer]).copied();
        let last = history().min();
        // With this one too, the second such night is no more trusted than the first.
        let last_not_partial = history().filter(|&position| !earlier[position].partial).min();
        for position in [last, last_not_partial].into_iter().flatten() {
            let Some(entry) = finders[position].find(reader, suspect.path)? else { continue };
            let earlier_files = if let Kind::Dir { totals, .. } = entry.kind { Some(totals.files) } else { None };
            if earlier_files.unwrap_or(entry.size()) > 0 {
                reader.monitor().on_warning(&Warning::SourceEmptied {
                    source: suspect.shown,
                    earlier: earlier[position].id,
                    earlier_files,
                    earlier_bytes: entry.size(),
                });
                last_emptied = Some(suspect.path);
                is_partial |= suspect.makes_partial;
                break;
            }
        }
    }
    Ok(is_partial)
}

/// For each path of the suspects, the positions of the snapshots that have it as a source, up to the first that is not
/// partial.
fn histories<'a>(suspects: &[Suspect<'a>], earlier: &[&StoredSnapshot]) -> HashMap<&'a RawPath, Vec<usize>> {
    let paths = suspects.iter().flat_map(|suspect| [suspect.path, suspect.outer]);
    let mut histories: HashMap<_, Vec<usize>> = paths.map(|path| (path, Vec::new())).collect();
    for (position, old) in earlier.iter().enumerate() {
        for source in &old.sources {
            if let Some(history) = histories.get_mut(source)
                && history.last().is_none_or(|&newer| earlier[newer].partial)
            {
                history.push(position);
            }
        }
    }
    histories
}
