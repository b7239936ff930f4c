//! Where a snapshot's sources are on disk now.

use std::io::ErrorKind;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::error::Failure;
use crate::format::scope::Scope;
use crate::format::snapshot::Snapshot;
use crate::format::{RawPath, escaped};
use crate::fs::Source;
use crate::ops::common::nested_sources::nested_by_source;

/// One for each of the snapshot's sources, which is `None` if that is gone. `against` is as in `DiskSide`.
pub fn sources_on_disk(snapshot: &Snapshot, against: &[PathBuf]) -> Result<Vec<Option<Source>>> {
    let nested = Scope::of(snapshot).unwrap_or_default().nested;
    let nested = nested_by_source(snapshot, &nested);
    let mut sources = Vec::new();
    for (recorded, place) in snapshot.sources.iter().zip(places(snapshot, against)?) {
        let mut source = unless_gone(recorded, &place)?;
        if let Some(source) = &mut source {
            for inner in nested.get(recorded).into_iter().flatten() {
                source.nested.extend(unless_gone(inner, &place.join(&inner.relative_to(recorded)))?);
            }
        }
        sources.push(source);
    }
    Ok(sources)
}

fn places(snapshot: &Snapshot, against: &[PathBuf]) -> Result<Vec<RawPath>> {
    // A mistyped directory must not pass for a source that has gone.
    for dir in against {
        dir.metadata().with_context(|| format!("cannot compare against {}", escaped(dir)))?;
    }
    let sources = &snapshot.sources;
    match against {
        [] => Ok(sources.clone()),
        _ if against.len() == sources.len() => Ok(against.iter().map(RawPath::of).collect()),
        [dir] => {
            let base = snapshot.base();
            Ok(sources.iter().map(|source| RawPath::of(dir).join(&source.relative_to(&base))).collect())
        }
        _ => Err(Failure::usage(format!(
            "the snapshot has {} sources; give --against once for each, or once for the directory that holds them all",
            sources.len()
        ))),
    }
}

fn unless_gone(recorded: &RawPath, place: &RawPath) -> Result<Option<Source>> {
    match place.as_path().canonicalize() {
        Ok(path) => Ok(Some(Source::new(recorded.clone(), RawPath::of(path)))),
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
        Err(error) => Err(error).with_context(|| format!("cannot read {place}")),
    }
}
