//! Judging one job: its last run, and its copies.

use super::judge::max_age_for;
use super::survey::{Job, Survey};
use super::{CopyStatus, JobStatus, Problem, ProblemKind, StatusOptions};
use crate::format::report::{JobName, RunReport};
use crate::format::{escaped, printable, shell_word};
use crate::repo::StoredSnapshot;
use crate::units::{Span, count, local_time};

pub fn judge(
    survey: &Survey,
    job: &Job,
    snapshots: &[StoredSnapshot],
    options: &StatusOptions,
) -> (JobStatus, Vec<Problem>) {
    let JobName { host, user, config, profile } = job.name.clone();
    let status = JobStatus {
        host,
        user,
        config,
        profile,
        every_seconds: job.every.map(|every| every.as_secs()),
        last_run_time: job.last_run.as_ref().map(|run| run.ended.timestamp()),
        failures: job.last_run.iter().flat_map(|run| &run.failures).map(printable).collect(),
        copies: job.copies.iter().map(|name| copy_status(survey, job, name, snapshots)).collect(),
    };
    let max_age = options.max_age.or(job.every.map(max_age_for));
    let name = describe(&job.name);
    let advice = advice_for(&job.name);

    let mut problems = Vec::from_iter(job.last_run.as_ref().and_then(failure_of));
    if let Some(age) = status.last_run_time.map(|time| survey.age_of(time))
        && max_age.is_some_and(|max_age| age > max_age)
    {
        let message = format!("{name} has finished no run for {}", Span(age));
        let host = shell_word(&job.name.host);
        let dismissing = format!("If it is retired, run `{} status --dismiss --host {host}`.", options.program);
        problems.push(ProblemKind::Overdue.problem(message, format!("{advice} {dismissing}")));
    }
    for copy in &status.copies {
        let behind = count(copy.snapshots_behind, "snapshot");
        let is_late = max_age.is_some_and(|max_age| copy.lag_seconds > max_age.as_secs());
        if copy.complete_time.is_none() && status.failures.is_empty() {
            let message = format!("{name} has never copied to {}", copy.name);
            problems.push(ProblemKind::Missing.problem(message, &advice));
        } else if is_late {
            let message = format!("the copy {} of {name} is {behind} behind", copy.name);
            problems.push(ProblemKind::Overdue.problem(message, &advice));
        }
    }
    (status, problems)
}

pub fn failure_of(run: &RunReport) -> Option<Problem> {
    if run.failures.is_empty() {
        return None;
    }
    let time = local_time(run.ended.timestamp());
    let message = format!("{} failed at {time}: {}", describe(&run.job), printable(run.failures.join("; ")));
    Some(ProblemKind::Failed.problem(message, advice_for(&run.job)))
}

fn describe(job: &JobName) -> String {
    let profile = job.profile.as_ref().map(|name| format!(" {}", escaped(name))).unwrap_or_default();
    format!("the job{profile} of {}@{}", escaped(&job.user), escaped(&job.host))
}

fn advice_for(job: &JobName) -> String {
    let mut words = vec!["cdcbak".to_owned(), "run".into()];
    if !job.config.as_path().ends_with(".config/cdcbak/config.toml") {
        words.extend(["--config".into(), shell_word(job.config.as_path())]);
    }
    words.extend(job.profile.iter().flat_map(|name| ["-P".into(), shell_word(name)]));
    format!("On that host, see to the cause, and run `{}`.", words.join(" "))
}

fn copy_status(survey: &Survey, job: &Job, name: &str, snapshots: &[StoredSnapshot]) -> CopyStatus {
    let record = job.last_run.iter().flat_map(|run| &run.copies).find(|copy| copy.name == name);
    let complete_at = record.and_then(|record| record.complete_at);
    let is_lacking = |snapshot: &&StoredSnapshot| {
        Some(snapshot.time) > complete_at && job.makes(&snapshot.host, &snapshot.sources) && !snapshot.is_in_future()
    };
    let lacking: Vec<&StoredSnapshot> = snapshots.iter().filter(is_lacking).collect();
    CopyStatus {
        name: escaped(name),
        complete_time: complete_at.map(|time| time.timestamp()),
        snapshots_behind: lacking.len() as u64,
        lag_seconds: lacking.first().map_or(0, |oldest| survey.age_of(oldest.time.timestamp()).as_secs()),
    }
}
