//! Leaving word in the repository of how runs and checks went, for `status`.

use anyhow::Result;
use jiff::Timestamp;

use super::{CheckReport, RepairReport};
use crate::format::report::{CheckRecord, JobName, Report, RunReport, Series};
use crate::repo::Repository;

/// Where all is damaged, a report need not name it all.
const MAX_DAMAGED_NAMED: usize = 1000;

impl Repository {
    pub(crate) fn last_run_of(&self, job: &JobName) -> Result<Option<RunReport>> {
        Ok(match self.storage.last_report(Series::Runs(job))? {
            Some(Report::Run(run)) => Some(run),
            Some(Report::Check(_)) | None => None,
        })
    }

    pub(crate) fn last_check(&self) -> Result<CheckRecord> {
        Ok(match self.storage.last_report(Series::Checks)? {
            Some(Report::Check(check)) => check,
            Some(Report::Run(_)) | None => CheckRecord::default(),
        })
    }

    pub(crate) fn report_run(&self, run: &RunReport) -> Result<()> {
        self.add_report(&Report::Run(run.clone()))
    }

    /// `percent` is the share of the data that the check was to read.
    pub(crate) fn report_check(&self, report: &CheckReport, percent: f64) -> Result<()> {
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
        record.damaged.extend(report.damaged.iter().map(|file| file.name.clone()));
        self.add_check_record(record)
    }

    /// A repair reads all the data.
    pub(crate) fn report_repair(&self, report: &RepairReport) -> Result<()> {
        let last_reading = Some((Timestamp::now().into(), 100.0));
        self.add_check_record(CheckRecord { last_reading, damaged: report.unreadable.clone() })
    }

    fn add_check_record(&self, mut record: CheckRecord) -> Result<()> {
        record.damaged.sort_unstable();
        record.damaged.dedup();
        record.damaged.truncate(MAX_DAMAGED_NAMED);
        self.add_report(&Report::Check(record))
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
