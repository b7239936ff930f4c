//! `run`.

use anyhow::Result;
use serde::Serialize;

use crate::cli::job::{self, Job, RunOptions, Summary, Verdict};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::fs::system;
use crate::monitor::Monitor;

/// Do a job of the config file: save, copy, thin out, check, and tell of any failure
#[derive(clap::Args)]
#[command(
    after_help = "The exit code is 1 if a step failed or a snapshot is unusual, and 3 if only some files could not be read.
With --quiet, the summary is printed only then.

Examples:
  cdcbak run
  cdcbak run -P mail
  cdcbak run --all --json"
)]
pub struct Run {
    /// Do every job, one after another: the top level and each profile
    #[arg(long)]
    all: bool,
    /// Do nothing unless `every` calls for a run, or a failed one is to be tried again; timers use this
    #[arg(long)]
    if_due: bool,
    /// Take it as intended if a source or stream that had content is now empty
    #[arg(long)]
    allow_empty: bool,
}

#[derive(Serialize)]
struct Report {
    ok: bool,
    jobs: Vec<Summary>,
}

impl Run {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let jobs = self.jobs(session)?;
        system::lower_priority();
        let options = RunOptions { only_if_due: self.if_due, allow_empty: self.allow_empty };
        let mut summaries = Vec::new();
        let mut refusal = None;
        for job in jobs.into_iter().take_while(|_| !session.terminal.is_interrupted()) {
            match job::run(job, options) {
                Ok(summary) => summaries.push(summary),
                Err(error) if self.all => refusal = Some(error),
                Err(error) => return Err(error),
            }
        }
        let worst = summaries.iter().map(|summary| summary.result).max().unwrap_or(Verdict::Skipped);
        let is_interrupted = session.terminal.is_interrupted();
        let report = Report { ok: worst.is_well() && refusal.is_none() && !is_interrupted, jobs: summaries };
        let is_quiet = session.global.quiet;
        session.out.result(&report, |text| {
            // A failure that is waiting for its next try has been told once already.
            for summary in report.jobs.iter().filter(|summary| !is_quiet || summary.result > Verdict::Waiting) {
                text.line(summary);
            }
        })?;
        match (worst, refusal) {
            _ if is_interrupted => Ok(Exit::Interrupted),
            (_, Some(error)) => Err(error),
            (Verdict::Skipped | Verdict::Done, None) => Ok(Exit::Done),
            (Verdict::Partial, None) => Ok(Exit::FilesSkipped),
            (Verdict::Waiting | Verdict::Unusual | Verdict::Failed | Verdict::Interrupted, None) => Ok(Exit::Failed),
        }
    }

    fn jobs(&self, session: &Session) -> Result<Vec<Job>> {
        if !self.all {
            return Ok(vec![Job::chosen(session)?]);
        }
        if session.global.profile.is_some() {
            return Err(Failure::usage("give either --all or -P, not both"));
        }
        let mut jobs = Job::all_or_fail(session)?;
        if self.if_due && jobs.iter().any(|job| job.calendar().is_some()) {
            jobs.retain(|job| job.calendar().is_some());
        }
        Ok(jobs)
    }
}
