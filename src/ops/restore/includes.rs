//! The include patterns of a restore.

use anyhow::Result;

use crate::error::{Failure, is_loss};
use crate::format::snapshot::Snapshot;
use crate::format::{RawPath, escaped};
use crate::fs::exclude::Excludes;
use crate::ops::common::focus::Focus;
use crate::ops::common::stored_rules::StoredRules;
use crate::repo::read::{TreeWalk, Visit};
use crate::repo::{Reader, StoredSnapshot};
use crate::warning::Warning;

/// They match as exclude patterns do. Each stands alone, so that it can be told which of them match nothing.
pub fn parse(patterns: &[String]) -> Result<Vec<Excludes>> {
    let mut parsed = Vec::new();
    for pattern in patterns {
        if pattern.starts_with('!') {
            let message =
                format!("--include {} starts with `!`; use --exclude to leave something out", escaped(pattern));
            return Err(Failure::usage(message));
        }
        let mut alone = Excludes::default();
        alone.patterns.add(pattern, "--include").map_err(|error| Failure::usage(format!("{error:#}")))?;
        parsed.push(alone);
    }
    Ok(parsed)
}

pub fn bind<'a>(patterns: &'a [Excludes], snapshot: &'a Snapshot) -> Vec<StoredRules<'a>> {
    patterns.iter().map(|pattern| StoredRules::for_restore(pattern, snapshot)).collect()
}

/// The outermost paths in `named` that a pattern matches, with their sizes. It is an error if there is none.
pub fn matches(
    reader: &Reader,
    snapshot: &StoredSnapshot,
    named: &Focus,
    patterns: &[String],
) -> Result<Vec<(RawPath, u64)>> {
    let parsed = parse(patterns)?;
    let mut rules = bind(&parsed, snapshot);
    let mut is_used = vec![false; rules.len()];
    let mut found: Vec<(RawPath, u64)> = Vec::new();
    // For each open directory, whether it or one above it is matched.
    let mut is_matched = vec![false];
    let mut walk = TreeWalk::new(reader);
    walk.descend(&RawPath::root(), &snapshot.root);
    while let Some(visit) = walk.next() {
        reader.monitor().check_interrupt()?;
        let (path, entry) = match visit {
            Visit::Entry(path, entry) if named.concerns(&path) => (path, entry),
            Visit::Entry(..) => continue,
            Visit::Leave => {
                is_matched.pop();
                continue;
            }
            // The restore comes to the lost listing too, on its way to this name that cannot exist, and reports it.
            Visit::Failed(dir, error) if is_loss(&error) => {
                found.push((dir.join(&RawPath::of("\0")), 0));
                continue;
            }
            Visit::Failed(dir, error) => return Err(error.context(format!("cannot list {dir}"))),
        };
        let mut matches = is_matched.last() == Some(&true);
        for (rule, is_used) in rules.iter_mut().zip(&mut is_used) {
            if rule.rule_against(&path, &entry).is_some() {
                matches = true;
                *is_used = true;
            }
        }
        let is_in_found = found.last().is_some_and(|(last, _)| path.is_within(last));
        if matches && !is_in_found && named.holds(&path) {
            found.push((path.clone(), entry.size()));
        }
        if entry.is_dir() {
            is_matched.push(matches);
            walk.descend(&path, &entry);
        }
    }

    if found.is_empty() {
        let id = snapshot.id.short();
        let message = format!("--include matches nothing in snapshot {id}; `cdcbak ls -R {id}` shows what it holds");
        return Err(Failure::not_found(escaped(patterns.join(" ")), message));
    }
    for (pattern, _) in patterns.iter().zip(is_used).filter(|(_, is_used)| !is_used) {
        reader.monitor().on_warning(&Warning::IncludeUnused { pattern });
    }
    Ok(found)
}
