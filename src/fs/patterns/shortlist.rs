//! Which of many patterns are worth trying on a path.
//!
//! Most patterns hold a stretch of fixed bytes that each path they match must hold too. One pass over a path finds all
//! such stretches, so the time for a path hardly grows with the number of patterns.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};

use aho_corasick::{AhoCorasick, AhoCorasickKind};

use super::glob::fixed_stretches;
use super::pattern::Pattern;

/// Patterns are known by their positions in the list.
#[derive(Clone, Debug)]
pub struct Shortlist {
    finder: Option<AhoCorasick>,
    /// The patterns that need each of the finder's stretches.
    needing: Vec<Vec<usize>>,
    /// Those without a stretch, such as `*`.
    always: Vec<usize>,
}

impl Shortlist {
    pub fn new(patterns: &[Pattern]) -> Shortlist {
        let stretches: Vec<_> = patterns.iter().map(|pattern| fixed_stretches(pattern.parts_after_start())).collect();
        let mut uses: HashMap<&[u8], usize> = HashMap::new();
        for stretch in stretches.iter().flatten() {
            *uses.entry(stretch).or_default() += 1;
        }
        let mut needing: BTreeMap<&[u8], Vec<usize>> = BTreeMap::new();
        let mut always = Vec::new();
        for (position, own) in stretches.iter().enumerate() {
            // The stretch that the fewest patterns share tells the most.
            match own.iter().min_by_key(|stretch| (uses[&stretch[..]], Reverse(stretch.len()))) {
                Some(stretch) => needing.entry(stretch).or_default().push(position),
                None => always.push(position),
            }
        }
        // This kind is the quickest to build, which counts where each directory has an ignore file.
        let kind = Some(AhoCorasickKind::NoncontiguousNFA);
        match AhoCorasick::builder().kind(kind).prefilter(false).build(needing.keys()) {
            Ok(finder) => Shortlist { finder: Some(finder), needing: needing.into_values().collect(), always },
            Err(_too_large) => Shortlist { finder: None, needing: Vec::new(), always: (0..patterns.len()).collect() },
        }
    }

    /// The patterns that may match any of these absolute paths, the last one first.
    pub fn for_paths<'a>(&self, paths: impl IntoIterator<Item = &'a [u8]>) -> Vec<usize> {
        let mut positions = self.always.clone();
        if let Some(finder) = &self.finder {
            for found in paths.into_iter().flat_map(|path| finder.find_overlapping_iter(path)) {
                positions.extend(&self.needing[found.pattern().as_usize()]);
            }
        }
        positions.sort_unstable_by_key(|&position| Reverse(position));
        positions.dedup();
        positions
    }
}
