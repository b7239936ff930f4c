//! The steps that read data back: a part of `check --read-data`, a repair if that finds damage, and a trial restore.

use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::Job;
use super::copying::Copy;
use super::saving::Saved;
use super::summary::{Journal, Verdict};
use crate::format::{Id, escaped};
use crate::monitor::Monitor;
use crate::ops::{CheckOptions, CheckReport, Checker, RepairOptions};
use crate::repo::Repository;
use crate::units::{Size, count};

/// Unless `read-data` says otherwise, all data is read once in this time.
const FULL_ROUND: Duration = Duration::from_hours(30 * 24);
const USUAL_EVERY: Duration = Duration::from_hours(24);

pub fn check_and_heal(job: &Job, repo: &Repository, copies: &[Copy], journal: &Journal) {
    let config = &job.session.config;
    let usual_percent = 100.0 * config.every.unwrap_or(USUAL_EVERY).div_duration_f64(FULL_ROUND).min(1.0);
    let read_data_percent = config.read_data.unwrap_or(usual_percent);
    let Some((report, damaged_files)) = journal.unless_failed("check", check(repo, read_data_percent)) else { return };

    let extent = format!("read {} of {} ({})", report.packs_read, count(report.packs, "pack"), Size(report.read_bytes));
    if report.ok && damaged_files == 0 {
        return journal.note("check", Verdict::Done, format!("{extent}, and found no damage"));
    }
    let hit = count((report.lost.len() + report.missing_snapshots.len()) as u64, "snapshot");
    let finding = format!("{} and {hit} that lost data", count(damaged_files, "damaged file"));
    journal.note("check", Verdict::Done, format!("{extent}, and found {finding}"));
    job.session.terminal.start_afresh();
    if let Some(detail) = journal.unless_failed("repair", heal(repo, copies)) {
        // A disk that has begun to fail is worth hearing of, even with --quiet.
        job.session.terminal.warn(&format!("{} had {finding}, and was healed", repo.location()));
        journal.note("repair", Verdict::Done, detail);
    }
}

/// Also returns how many files are known to be damaged, with those that earlier checks have found.
fn check(repo: &Repository, read_data_percent: f64) -> Result<(CheckReport, u64)> {
    let report = repo.check(&CheckOptions { read_data_percent })?;
    // The run's own report fails for the same reason, and says so.
    let _ = repo.report_check(&report, read_data_percent, Checker::Job);
    let damaged_files = repo.last_check()?.damaged.len().max(report.damaged.len());
    Ok((report, damaged_files as u64))
}

/// A repair uses parity first in any case, so one with a copy to draw on does all that one without would.
fn heal(repo: &Repository, copies: &[Copy]) -> Result<String> {
    let mut failure = None;
    for copy in copies {
        let Some(from) = &copy.repo else { continue };
        match repair(repo, Some(from)) {
            Ok(()) => return Ok(format!("all is whole again, from parity or from {}", escaped(&copy.record.name))),
            Err(error) => failure = Some(error),
        }
    }
    match failure {
        Some(error) => Err(error),
        None => repair(repo, None).map(|()| "all is whole again".into()),
    }
}

fn repair(repo: &Repository, from: Option<&Repository>) -> Result<()> {
    let report = repo.repair(&RepairOptions { from })?;
    let _ = repo.report_repair(Checker::Job);
    ensure!(report.is_all_intact(), "some damage stays; `cdcbak check` names what is hit");
    Ok(())
}

pub fn try_restoring(repo: &Repository, copies: &[Copy], saved: &[Saved], journal: &Journal) {
    if saved.is_empty() {
        return journal.note("restore", Verdict::Skipped, "nothing was saved");
    }
    let up_to_date = copies.iter().filter(|copy| copy.is_complete);
    let places =
        up_to_date.filter_map(|copy| Some((copy.repo.as_ref()?, format!(" from {}", escaped(&copy.record.name)))));
    let origins: Vec<Id> = saved.iter().map(|saved| saved.info.origin).collect();
    for (repo, from) in [(repo, String::new())].into_iter().chain(places) {
        if let Some(trial) =
            journal.unless_failed("restore", repo.trial_restore(&origins).with_context(|| repo.location()))
        {
            let detail = format!("{} ({}) came back intact{from}", count(trial.files, "file"), Size(trial.bytes));
            if trial.files == 0 {
                return journal.note("restore", Verdict::Skipped, "there is no file to try");
            }
            journal.note("restore", Verdict::Done, detail);
        }
    }
}
