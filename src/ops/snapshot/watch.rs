//! What a snapshot, or a dry run of one, tells the user of its excludes.

use std::collections::BTreeMap;

use crate::format::RawPath;
use crate::fs::exclude::Excludes;
use crate::fs::patterns::Trial;
use crate::fs::walk::{MOUNT_RULE, Step};
use crate::fs::{Remark, Source};
use crate::monitor::Monitor;
use crate::warning::Warning;

/// Sees every step of the walks. What could not be read is left to the caller.
pub struct Watch<'a> {
    monitor: &'a dyn Monitor,
    trial: Trial<'a>,
    /// The sources that an exclude matches, each with the rule.
    overruled: BTreeMap<RawPath, String>,
}

impl<'a> Watch<'a> {
    pub fn new(sources: &[Source], excludes: &'a Excludes, monitor: &'a dyn Monitor) -> Watch<'a> {
        let overruled = excludes.patterns.overruled_by(sources).into_iter();
        Watch {
            monitor,
            trial: Trial::new(&excludes.patterns, sources),
            overruled: overruled.map(|(source, rule)| (source.clone(), rule)).collect(),
        }
    }

    pub fn see(&mut self, source: &Source, step: &Step) {
        match step {
            Step::Enter(found, _) | Step::File(found) | Step::Special(found, ..) => {
                self.trial.on_saved(source, &found.path, found.stat.is_dir());
            }
            Step::Excluded { path, rule } => {
                self.monitor.note(format_args!("exclude   {path}: {rule}"));
                self.trial.on_excluded(source, path, rule);
            }
            Step::PassedOver { path, kind } => {
                self.monitor.note(format_args!("exclude   {path}/*: {MOUNT_RULE}"));
                self.monitor.on_warning(&Warning::FileSystemPassedOver { path, kind });
            }
            Step::Remark(Remark::SavedDespiteExclude { source, rule }) => {
                self.overruled.insert(source.clone(), rule.clone());
            }
            Step::Remark(remark) if !remark.is_problem() => self.monitor.on_warning(&remark.warning()),
            Step::Remark(_) | Step::Failed { .. } | Step::Leave => {}
        }
    }

    pub fn finish(mut self) {
        self.trial.report(self.monitor);
        if let Some((source, rule)) = &self.overruled.pop_first() {
            let others = self.overruled.len() as u64;
            self.monitor.on_warning(&Warning::SourceSavedDespiteExclude { source, rule, others });
        }
    }
}
