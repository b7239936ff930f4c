//! Telling the user of patterns that probably do not do what was meant.

use super::foreign;
use super::given::Patterns;
use crate::monitor::Monitor;
use crate::units::count;
use crate::warning::Warning;

/// A whole file written for another tool would otherwise bury every other warning.
const MOST_SHOWN: usize = 10;

impl Patterns {
    /// Warns of those that are doubtful by their spelling alone.
    pub fn report_doubts(&self, monitor: &dyn Monitor) {
        let mut doubts = Vec::new();
        for comment in &self.comments {
            doubts
                .push((&comment[..], r"is a comment, and matches nothing; write \# for a name that starts so".into()));
        }
        for pattern in self.list.patterns() {
            doubts.extend(foreign::doubt(pattern).map(|reason| (&pattern.description[..], reason.into())));
        }
        report(doubts, monitor);
    }
}

/// Each doubt is a pattern's description, and words that follow it.
pub fn report(mut doubts: Vec<(&str, String)>, monitor: &dyn Monitor) {
    let hidden = doubts.len().saturating_sub(MOST_SHOWN);
    doubts.truncate(MOST_SHOWN);
    if let Some((_, reason)) = doubts.last_mut()
        && hidden > 0
    {
        reason.push_str(&format!(". There are doubts about {}", count(hidden as u64, "more pattern")));
    }
    for (pattern, reason) in &doubts {
        monitor.on_warning(&Warning::PatternDoubtful { pattern, reason });
    }
}
