//! The step that brings a job's snapshots to the repositories of `copy-to`.

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;

use super::Job;
use super::summary::{Journal, Verdict};
use crate::cli::password::Role;
use crate::cli::shared_flags::WriteFlags;
use crate::format::escaped;
use crate::format::report::CopyRecord;
use crate::monitor::Monitor;
use crate::ops::CopyOptions;
use crate::repo::Repository;
use crate::select::Selected;
use crate::units::{Size, count};

pub struct Copy {
    pub record: CopyRecord,
    /// `None` if it is out of reach.
    pub repo: Option<Repository>,
    /// This run has brought it up to date.
    pub is_complete: bool,
}

/// `earlier` are the records of the runs before.
pub fn copies_of<'a>(job: &Job, earlier: impl Iterator<Item = &'a CopyRecord> + Clone) -> Vec<Copy> {
    let mut copies: Vec<Copy> = Vec::new();
    for name in job.session.config.copy_names() {
        let complete_at =
            earlier.clone().filter(|record| record.name == name).filter_map(|record| record.complete_at).max();
        if copies.iter().all(|copy| copy.record.name != name) {
            copies.push(Copy { record: CopyRecord { name: name.into(), complete_at }, repo: None, is_complete: false });
        }
    }
    copies
}

pub fn copy_to_all(job: &Job, repo: &Repository, copies: &mut [Copy], journal: &Journal) {
    for copy in copies {
        job.session.terminal.start_afresh();
        if job.session.terminal.is_interrupted() {
            return;
        }
        let name = escaped(&copy.record.name);
        if let Some(detail) = journal.unless_failed("copy", copy.update(job, repo).with_context(|| name.clone())) {
            journal.note("copy", Verdict::Done, format!("{name}: {detail}"));
        }
    }
}

impl Copy {
    fn update(&mut self, job: &Job, source: &Repository) -> Result<String> {
        let started = Timestamp::now();
        let session = &job.session;
        let target =
            self.repo.insert(session.open_other(format!("@{}", self.record.name).as_ref(), (Role("to-"), None))?);
        let filter = job.filter(job.histories.clone());
        if source.list(&filter)?.is_empty() {
            return Ok("there is no snapshot to copy".into());
        }
        let selected = Selected { filter, ..Selected::default() };
        let report =
            source.copy_to(target, &CopyOptions { selected, write: WriteFlags::default().options(&session.config) })?;
        source.pass_on_acceptance(target)?;
        let failed = count(report.snapshots_failed, "snapshot");
        ensure!(report.snapshots_failed == 0, "{failed} could not be copied; see the warnings");
        self.record.complete_at = Some(started.into());
        self.is_complete = true;
        let copied = count(report.copied.len() as u64, "snapshot");
        let mut detail = format!("copied {copied}, adding {}", Size(report.added_bytes));
        if report.snapshots_held_back > 0 {
            detail += &format!("; {} held back, since it has or had a rewrite of each", report.snapshots_held_back);
        }
        Ok(detail)
    }
}
