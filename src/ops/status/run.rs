//! Putting the verdicts together.

use anyhow::{Error, Result};

use super::histories::Inquiry;
use super::sources::SourceAccounts;
use super::survey::Survey;
use super::{ProblemKind, Status, StatusOptions, damage, jobs};
use crate::error::for_expected_repository;
use crate::repo::{Repository, SnapshotList};
use crate::save::Restorable;

impl Repository {
    pub(crate) fn status(&self, options: &StatusOptions) -> Result<Status> {
        self.with_index_fallback(|repo, list| judge_all(repo, &list, options))
    }
}

impl Status {
    /// For a repository that cannot be asked.
    pub fn unreachable(location: String, error: &Error, options: &StatusOptions) -> Status {
        let advice = "Check the disk or the server, and the password. If you have no backups yet, run `cdcbak setup`.";
        let mut problems = vec![ProblemKind::Unreachable.problem(for_expected_repository(error), advice)];
        problems.extend(options.unsent.iter().filter_map(jobs::failure_of));
        Status { location, problems, ..Status::default() }
    }
}

fn judge_all(repo: &Repository, list: &SnapshotList, options: &StatusOptions) -> Result<Status> {
    let survey = Survey::take(repo, list, options)?;
    let mut restorable = Restorable::new(repo)?;
    let damage = damage::find(repo, list, &survey.last_check, options, &mut restorable)?;
    let mut status = Status {
        location: repo.location(),
        snapshots: list.readable.len() as u64,
        read_back_time: survey.last_check.last_reading.map(|(time, _)| time.timestamp()),
        read_back_percent: survey.last_check.last_reading.map(|(_, percent)| percent),
        damaged_files: damage.files,
        damaged_snapshots: damage.snapshots,
        dismissed: survey.dismissed_histories,
        problems: damage.problems,
        ..Status::default()
    };
    let damaged = status.damaged_snapshots.iter().copied().collect();
    let mut inquiry = Inquiry { survey: &survey, options, repo, list, restorable, damaged };
    let mut sources = SourceAccounts::default();
    for history in &survey.histories {
        let Some(verdict) = inquiry.judge(history)? else { continue };
        status.histories.push(verdict.history);
        status.problems.extend(verdict.problems);
        let last_tried = history.newest().map(|snapshot| snapshot.time);
        verdict.sources.into_iter().for_each(|source| sources.add(source, last_tried));
    }
    status.each_source = sources.stalest_first();
    for job in &survey.jobs {
        let (verdict, problems) = jobs::judge(&survey, job, &list.readable, options);
        status.jobs.push(verdict);
        status.problems.extend(problems);
    }
    if let Some(error) = survey.unreadable_reports.first() {
        let message = format!("it is not known how a job or a check went: {error:#}");
        let advice = "The next run replaces that report. If its job is retired, delete the file.";
        status.problems.push(ProblemKind::Missing.problem(message, advice));
    }
    if status.histories.is_empty() {
        let message = match (status.dismissed, options.filter.is_given()) {
            (0, false) => "there is no snapshot",
            (0, true) => "no snapshot fits --host and --path",
            _ => "there is no snapshot but those that were dismissed",
        };
        status.problems.push(ProblemKind::Missing.problem(message, "Run `cdcbak setup`, or `cdcbak snapshot PATH`."));
    }
    status.problems.sort_by_key(|problem| problem.kind);
    status.ok = status.problems.is_empty();
    Ok(status)
}
