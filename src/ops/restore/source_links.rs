//! Sources that were symlinks when they were saved. A restore in place goes through such a link, and keeps it, if it
//! still leads where it did. No other symlink is ever followed: someone may have put it there to redirect the writes.

use std::collections::HashMap;

use crate::format::RawPath;
use crate::format::scope::{Scope, SourceLink};
use crate::fs::links::Way;

/// Where each such source leads.
#[derive(Default)]
pub struct SourceLinks(HashMap<RawPath, RawPath>);

impl SourceLinks {
    pub fn that_still_hold(scope: &Scope) -> SourceLinks {
        let holding = scope.links.iter().filter(|link| still_holds(link));
        SourceLinks(holding.map(|link| (link.source.clone(), link.led_to.clone())).collect())
    }

    pub fn end_of(&self, source: &RawPath) -> Option<&RawPath> {
        if self.0.is_empty() { None } else { self.0.get(source) }
    }
}

/// What it led to may be the very thing that was lost, but the directory above that must be there.
fn still_holds(SourceLink { source, led_to }: &SourceLink) -> bool {
    source.as_path().is_symlink()
        && Way::of(source.as_path()).is_some_and(|way| way.end == led_to.as_path())
        && led_to.as_path().parent().is_some_and(|dir| dir.is_dir())
}
