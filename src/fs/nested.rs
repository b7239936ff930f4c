//! Where the sources inside a source lie.

use std::collections::HashMap;

use super::Source;
use crate::format::RawPath;

/// All paths are as they are recorded.
pub struct Nested<'a> {
    sources: HashMap<&'a RawPath, &'a Source>,
    /// Each directory that leads to a nested source, with those of its names that do.
    ways: HashMap<RawPath, Vec<RawPath>>,
}

impl<'a> Nested<'a> {
    pub fn in_source(outer: &'a Source) -> Nested<'a> {
        let mut ways: HashMap<RawPath, Vec<RawPath>> = HashMap::new();
        for source in &outer.nested {
            for path in source.recorded.ancestors().take_while(|path| *path != outer.recorded) {
                let names = ways.entry(path.parent()).or_default();
                // The sources are in the order of a tree, so the rest of the way is known if this step is.
                if names.last() == Some(&path.name()) {
                    break;
                }
                names.push(path.name());
            }
        }
        Nested { sources: outer.nested.iter().map(|source| (&source.recorded, source)).collect(), ways }
    }

    pub fn source_at(&self, path: &RawPath) -> Option<&'a Source> {
        self.sources.get(path).copied()
    }

    /// The sorted names in `dir` that are nested sources, or lead to one.
    pub fn names_in(&self, dir: &RawPath) -> &[RawPath] {
        self.ways.get(dir).map_or(&[], Vec::as_slice)
    }

    pub fn lie_below(&self, dir: &RawPath) -> bool {
        self.ways.contains_key(dir)
    }
}
