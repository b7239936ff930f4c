//! Finding the sources that hold no file, as an unmounted disk does.

use std::collections::{HashMap, HashSet};

use super::emptied::Suspect;
use crate::format::RawPath;
use crate::fs::Source;
use crate::fs::walk::Step;

/// Sees every step of one walk. To look each source up afterwards would be slow for a long list.
pub struct EmptySources<'a> {
    outer: &'a Source,
    /// The sources that do not come from a list, as they were typed.
    typed: &'a HashSet<RawPath>,
    /// That one and those nested in it.
    sources: HashMap<&'a RawPath, &'a Source>,
    files: u64,
    /// For each open directory: the source that it is, and how many files came before it.
    open: Vec<(Option<&'a Source>, u64)>,
    pub found: Vec<Suspect<'a>>,
}

impl<'a> EmptySources<'a> {
    pub fn new(outer: &'a Source, typed: &'a HashSet<RawPath>) -> EmptySources<'a> {
        let sources = outer.nested.iter().chain([outer]).map(|source| (&source.recorded, source)).collect();
        EmptySources { outer, typed, sources, files: 0, open: Vec::new(), found: Vec::new() }
    }

    pub fn see(&mut self, step: &Step) {
        match step {
            Step::Enter(found, _) => self.open.push((self.sources.get(&found.path).copied(), self.files)),
            Step::File(_) | Step::Special(..) => self.files += 1,
            Step::Leave => {
                if let Some((Some(source), files_before)) = self.open.pop()
                    && files_before == self.files
                {
                    let (path, shown) = (&source.recorded, &source.on_disk);
                    // A list from `find` names every directory, and some of those are emptied in ordinary work.
                    let makes_partial = *path == self.outer.recorded || self.typed.contains(&source.as_typed);
                    self.found.push(Suspect { path, shown, outer: &self.outer.recorded, makes_partial });
                }
            }
            _ => {}
        }
    }
}
