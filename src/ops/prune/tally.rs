//! Adding up what a prune does.

use super::PruneReport;
use super::evidence::Evidence;
use crate::index::PackRow;
use crate::repo::safety::Fates;

pub struct Tally {
    pub report: PruneReport,
    pub removed_bytes: u64,
}

impl Tally {
    pub fn new(evidence: &Evidence) -> Tally {
        let forgotten_emptied = evidence.expired.len() as u64;
        let forgotten_kept = evidence.in_grace.len() as u64;
        Tally { report: PruneReport { forgotten_emptied, forgotten_kept, ..PruneReport::default() }, removed_bytes: 0 }
    }

    pub fn add_unused(&mut self, fates: &Fates) {
        self.report.packs_removed += fates.removed.len() as u64;
        self.add_sizes(fates);
    }

    pub fn add_repacked(&mut self, fates: &Fates) {
        self.report.packs_repacked += (fates.removed.len() + fates.retired.len()) as u64;
        self.add_sizes(fates);
    }

    fn add_sizes(&mut self, fates: &Fates) {
        self.removed_bytes += PackRow::total_size(&fates.removed);
        self.report.packs_retired += fates.retired.len() as u64;
        self.report.retired_bytes += PackRow::total_size(&fates.retired);
    }

    pub fn finish(self, unused_bytes: u64) -> PruneReport {
        let freed_bytes = self.removed_bytes.saturating_sub(self.report.written_bytes);
        PruneReport { freed_bytes, unused_bytes, ..self.report }
    }
}
