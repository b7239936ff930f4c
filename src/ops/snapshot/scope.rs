//! What a snapshot records of how it was asked for, so that a restore can tell what it was never meant to hold.

use crate::format::scope::{Scope, SourceLink};
use crate::fs::Source;
use crate::fs::exclude::Excludes;

pub fn scope_of(sources: &[Source], excludes: &Excludes) -> Scope {
    let nested = || sources.iter().flat_map(|source| &source.nested);
    let links = sources.iter().chain(nested()).filter_map(link_of).collect();
    let nested_dirs = nested().filter(|source| source.on_disk.as_path().is_dir());
    Scope::new(excludes.to_record(), links, nested_dirs.map(|source| source.recorded.clone()).collect())
}

/// With `--as`, it is the recorded path that a restore comes to, so that must be the link.
fn link_of(Source { recorded, on_disk, .. }: &Source) -> Option<SourceLink> {
    let path = recorded.as_path();
    let is_link =
        recorded != on_disk && path.is_symlink() && path.canonicalize().is_ok_and(|end| end == on_disk.as_path());
    is_link.then(|| SourceLink { source: recorded.clone(), led_to: on_disk.clone() })
}
