//! The status on one screen: first the facts, and last what is wrong and what to do.

use std::time::Duration;

use jiff::Timestamp;

use crate::cli::job::Job;
use crate::cli::output::Text;
use crate::format::escaped;
use crate::ops::sources_text;
use crate::ops::status::{CopyStatus, HistoryStatus, JobStatus, Problem, Status};
use crate::units::{Span, count, local_time, percent};

pub fn show(text: &mut Text, status: &Status, jobs_elsewhere: &[Job]) {
    if !status.histories.is_empty() {
        text.table(["host", "sources", "last good snapshot", "age", "state"], status.histories.iter().map(history_row));
        show_emptied_sources(text, status);
        text.line("");
        if !status.jobs.is_empty() {
            text.table(["job", "last run", "copies"], status.jobs.iter().map(job_row));
            text.line("");
        }
        show_repository(text, status);
    }
    if status.dismissed > 0 {
        text.line(format!("{} left out, as dismissed.", count(status.dismissed, "retired source")));
    }
    for job in jobs_elsewhere {
        text.line(format!("Not covered here: {}. See `cdcbak status{}`.", job.title(), job.flag()));
    }
    for Problem { kind, message, advice } in &status.problems {
        text.line(format!("{}: {message}", kind.word().to_uppercase()));
        advice.lines().for_each(|line| text.line(format!("  {line}")));
    }
    if status.ok {
        text.line("All is well.");
        if status.histories.iter().any(|history| history.max_age_seconds.is_none()) {
            text.line("But what has no schedule is never overdue, however old; --max-age sets a limit.");
        }
    }
}

fn history_row(history: &HistoryStatus) -> [String; 5] {
    let last_good = history.last_good_id.zip(history.last_good_time);
    let state = match (history.problem, history.max_age_seconds) {
        (Some(kind), _) => kind.word().to_uppercase(),
        (None, Some(_)) => "ok".into(),
        (None, None) => "no schedule".into(),
    };
    [
        escaped(&history.host),
        sources_text(&history.sources),
        last_good.map_or("none".into(), |(id, time)| format!("{} {}", id.short(), local_time(time))),
        history.age_seconds.map(|seconds| Span(Duration::from_secs(seconds)).to_string()).unwrap_or_default(),
        state,
    ]
}

fn show_emptied_sources(text: &mut Text, status: &Status) {
    const MAX_SHOWN: usize = 10;
    for source in status.each_source.iter().filter(|source| source.empty).take(MAX_SHOWN) {
        let last_good = source.last_good_time.map_or("never".into(), ago);
        text.line(format!(
            "{} of {} is empty or missing; its last good backup: {last_good}.",
            source.path,
            escaped(&source.host)
        ));
    }
}

fn job_row(job: &JobStatus) -> [String; 3] {
    let profile = job.profile.as_ref().map(|name| format!(" {}", escaped(name))).unwrap_or_default();
    let result = if job.failures.is_empty() { "no step failed" } else { "FAILED" };
    let copies: Vec<String> = job.copies.iter().map(lag_of).collect();
    [
        format!("{}@{}{profile}", escaped(&job.user), escaped(&job.host)),
        job.last_run_time.map_or("never".into(), |time| format!("{}, {result}", ago(time))),
        if copies.is_empty() { "none".into() } else { copies.join("; ") },
    ]
}

fn lag_of(copy: &CopyStatus) -> String {
    let lag = Span(Duration::from_secs(copy.lag_seconds));
    copy.in_words(&format!("{} and {lag}", count(copy.snapshots_behind, "snapshot")))
}

fn show_repository(text: &mut Text, status: &Status) {
    let is_sound = status.damaged_files.is_empty() && status.damaged_snapshots.is_empty();
    let damage = if is_sound { "no known damage" } else { "DAMAGE" };
    text.line(format!("{} has {}, and {damage}.", status.location, count(status.snapshots, "snapshot")));
    text.line(match status.read_back_time.zip(status.read_back_percent) {
        Some((time, share)) => format!("Data was last read back {}: {} of it.", ago(time), percent(share / 100.0)),
        None => "No data is known to have been read back; `cdcbak check --read-data` does that.".into(),
    });
}

fn ago(time: Timestamp) -> String {
    match Timestamp::now().duration_since(time).try_into() {
        Ok(age) => format!("{} ago", Span(age)),
        Err(_) => format!("at {}", local_time(time)),
    }
}
