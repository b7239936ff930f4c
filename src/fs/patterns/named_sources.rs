//! Patterns that would have left out a source, if it had not been named.

use super::given::Patterns;
use super::glob::fixed_stretches;
use super::matcher::Verdict;
use super::pattern::Pattern;
use crate::format::RawPath;
use crate::fs::Source;

impl Patterns {
    /// Each of these sources that a pattern matches, or that lies in a directory that one matches, with that pattern.
    ///
    /// No walk leads to them. They may be a list of what some directory holds, so the patterns count from the
    /// directory that holds them all.
    pub fn overruled_by<'a>(&self, sources: &'a [Source]) -> Vec<(&'a RawPath, String)> {
        if self.is_empty() {
            return Vec::new();
        }
        let top = dir_that_holds(sources);
        let root = RawPath::root();
        let whole_paths = self.whole_paths().in_source(&root, &root);
        let rule_against_top = top.ancestors().find_map(|dir| whole_paths.verdict(&dir, true)?.excluding_rule());
        let matcher = self.in_source(&top, &top);
        let rule_against = |source: &Source| {
            let path = &source.recorded;
            // `*` speaks of what lies in a source, and so does `/name` unless the source lies deeper than that.
            let lies_deeper = path.parent() != top;
            let counts = |pattern: &Pattern| {
                let names_something = !fixed_stretches(pattern.parts_after_start()).is_empty();
                pattern.keeps || (names_something && (lies_deeper || !pattern.is_anchored_name()))
            };
            if let Some(verdict) = matcher.verdict_among(path, source.on_disk.as_path().is_dir(), counts) {
                return verdict.excluding_rule();
            }
            let between = path.ancestors().skip(1).take_while(|dir| *dir != top);
            let mut verdicts = between.filter_map(|dir| matcher.verdict_among(&dir, true, counts));
            verdicts.find_map(Verdict::excluding_rule).or_else(|| rule_against_top.clone())
        };
        sources.iter().filter_map(|source| Some((&source.recorded, rule_against(source)?))).collect()
    }
}

fn dir_that_holds(sources: &[Source]) -> RawPath {
    let mut dir = sources.first().map_or_else(RawPath::root, |first| first.recorded.parent());
    for source in sources {
        while !source.recorded.is_within(&dir) && dir != dir.parent() {
            dir = dir.parent();
        }
    }
    dir
}
