//! `snapshot --dry-run`.

use std::ffi::OsStr;
use std::path::PathBuf;

use anyhow::Result;
use serde::Serialize;

use super::sources::Sources;
use crate::fs::walk::Step;
use crate::monitor::Monitor;
use crate::repo::{Location, OpenOptions};
use crate::warning::Warning;

/// What a snapshot would save.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Preview {
    /// Entries of every kind but directories.
    pub files: u64,
    /// Directories, the sources themselves too.
    pub dirs: u64,
    /// The size of all the files.
    pub logical_bytes: u64,
    /// Paths that are left out. A directory counts as one.
    pub excluded: u64,
    /// Paths that could not be looked at. Each was a warning.
    pub files_failed: u64,
}

impl Sources {
    /// Walks the sources without reading or storing anything, and notes each path to the monitor.
    /// The repository at `location` need not exist.
    pub fn preview(&self, location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Preview> {
        let local_repository = Location::parse(location.as_ref())?.local_path().map(PathBuf::from);
        let own_dirs: Vec<PathBuf> = [local_repository, options.cache_dir.clone()].into_iter().flatten().collect();
        let resolved = self.resolve(&own_dirs)?;
        let mut preview = Preview::default();
        self.excludes.patterns.report_doubts(&*options.monitor);
        let mut watch = resolved.watch(&*options.monitor);
        for source in &resolved.sources {
            for step in resolved.walk(source)? {
                options.monitor.check_interrupt()?;
                watch.see(source, &step);
                preview.count(step, &*options.monitor);
            }
        }
        watch.finish();
        Ok(preview)
    }
}

impl Preview {
    fn count(&mut self, step: Step, monitor: &dyn Monitor) {
        match step {
            Step::Enter(found, _) => {
                self.dirs += 1;
                monitor.note(format_args!("save      {}/", found.path));
            }
            Step::File(found) | Step::Special(found, ..) => {
                self.files += 1;
                self.logical_bytes += if found.stat.is_file() { found.stat.size } else { 0 };
                monitor.note(format_args!("save      {}", found.path));
            }
            Step::Excluded { .. } | Step::PassedOver { .. } => self.excluded += 1,
            Step::Failed { path, error } => {
                self.files_failed += 1;
                monitor.on_warning(&Warning::FileUnreadable { path: &path, error: &error });
            }
            Step::Remark(remark) if remark.is_problem() => {
                self.files_failed += 1;
                monitor.on_warning(&remark.warning());
            }
            Step::Remark(_) | Step::Leave => {}
        }
    }
}
