//! Which of a snapshot's sources each of its nested ones lies in.

use std::collections::HashMap;

use crate::format::RawPath;
use crate::format::snapshot::Snapshot;

pub fn nested_by_source<'a>(snapshot: &'a Snapshot, nested: &'a [RawPath]) -> HashMap<&'a RawPath, Vec<&'a RawPath>> {
    let mut by_source: HashMap<_, Vec<_>> = HashMap::new();
    for inner in nested {
        if let Some(outer) = snapshot.source_of(inner) {
            by_source.entry(outer).or_default().push(inner);
        }
    }
    by_source
}
