//! Leaving word in the repository of how runs and checks went, for `status`.
//!
//! Where no job reports, a check by hand leaves a sound repository just as it was, and a repair gives back just what
//! was there, since scripts may compare it with a mirror. Only this host's index then knows when data was read back.

use anyhow::Result;
use jiff::Timestamp;

use super::CheckReport;
use crate::format::report::{CheckRecord, JobName, Report, RunReport, Series};
use crate::repo::Repository;

/// Where all is damaged, a report need not name it all.
const MAX_DAMAGED_NAMED: usize = 1000;
/// The name of the index's memo.
const LAST_READING: &str = "last reading";

/// Who has checked or repaired.
#[derive(Clone, Copy, PartialEq)]
pub enum Checker {
    Job,
    User,
}

impl Repository {
    pub(crate) fn last_run_of(&self, job: &JobName) -> Result<Option<RunReport>> {
        Ok(match self.storage.last_report(Series::Runs(job))? {
            Some(Report::Run(run)) => Some(run),
            Some(Report::Check(_)) | None => None,
        })
    }

    pub(crate) fn last_check(&self) -> Result<CheckRecord> {
        let mut record = match self.storage.last_report(Series::Checks)? {
            Some(Report::Check(check)) => check,
            Some(Report::Run(_)) | None => CheckRecord::default(),
        };
        let own_reading = || self.index().view().and_then(|view| view.memo(LAST_READING)).ok().flatten();
        record.last_reading = record.last_reading.or_else(own_reading);
        Ok(record)
    }

    pub(crate) fn report_run(&self, run: &RunReport) -> Result<()> {
        self.add_report(&Report::Run(run.clone()))
    }

    /// `percent` is the share of the data that the check was to read.
    pub(crate) fn report_check(&self, report: &CheckReport, percent: f64, checker: Checker) -> Result<()> {
        if !report.lost.is_empty() {
            // A lost pack has no name to report, so `status` must follow all snapshots to find it.
            let _ = self.index().set_loss_seen(true);
        }
        if percent == 0.0 && report.damaged.is_empty() {
            return Ok(());
        }
        let mut record = self.last_check()?;
        if percent > 0.0 {
            record.last_reading = Some((Timestamp::now().into(), percent));
        }
        if report.packs_read == report.packs {
            record.damaged.clear();
        }
        // An I/O error may pass, and is no damage.
        record.damaged.extend(report.damaged.iter().filter(|file| !file.io_error).map(|file| file.name.clone()));
        record.damaged.sort_unstable();
        record.damaged.dedup();
        record.damaged.truncate(MAX_DAMAGED_NAMED);
        self.keep_check_record(record, checker)
    }

    /// A repair has read all the data, and has left no damaged file in its place.
    pub(crate) fn report_repair(&self, checker: Checker) -> Result<()> {
        self.keep_check_record(
            CheckRecord { last_reading: Some((Timestamp::now().into(), 100.0)), damaged: Vec::new() },
            checker,
        )
    }

    fn keep_check_record(&self, record: CheckRecord, checker: Checker) -> Result<()> {
        if let Some(reading) = &record.last_reading {
            let _ = self.index().set_memo(LAST_READING, reading);
        }
        let is_for_all_hosts =
            checker == Checker::Job || !record.damaged.is_empty() || self.storage.has_run_reports()?;
        if is_for_all_hosts { self.add_report(&Report::Check(record)) } else { self.safety.remove_check_reports() }
    }

    fn add_report(&self, report: &Report) -> Result<()> {
        self.storage.add_report(report)?;
        if !self.files().is_append_only()? {
            // Those that stay do no harm, and the next report tries again.
            let _ = self.safety.remove_outdated_reports();
        }
        Ok(())
    }
}
