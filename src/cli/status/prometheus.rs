//! The status in Prometheus's text format. Times are given, and not ages, so that a file which has gone stale tells
//! no lie.

use std::collections::BTreeMap;

use jiff::Timestamp;

use crate::format::{Id, RawPath};
use crate::ops::sources_text;
use crate::ops::status::{HistoryStatus, JobStatus, ProblemKind, Status};

type Labels = Vec<(&'static str, String)>;

/// The format wants all samples of a metric together, after its help.
#[derive(Default)]
struct Gauges(BTreeMap<&'static str, String>);

impl Gauges {
    fn set(&mut self, name: &'static str, help: &str, labels: &Labels, value: impl Into<i128>) {
        let header = || format!("# HELP cdcbak_{name} {help}\n# TYPE cdcbak_{name} gauge\n");
        let labels: Vec<String> = labels.iter().map(|(label, text)| format!("{label}=\"{}\"", quoted(text))).collect();
        *self.0.entry(name).or_insert_with(header) +=
            &format!("cdcbak_{name}{{{}}} {}\n", labels.join(","), value.into());
    }

    /// What has never happened is given as 0, so that a rule on its age fires.
    fn set_time(&mut self, name: &'static str, help: &str, labels: &Labels, time: Option<Timestamp>) {
        self.set(name, help, labels, time.map_or(0, Timestamp::as_second));
    }
}

fn quoted(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

fn with(labels: &Labels, more: impl IntoIterator<Item = (&'static str, String)>) -> Labels {
    labels.iter().cloned().chain(more).collect()
}

pub fn metrics(status: &Status) -> String {
    let mut gauges = Gauges::default();
    let labels = vec![("repository", status.location.clone())];
    gauges.set("ok", "Whether status found no problem.", &labels, status.ok);
    gauges.set_time("status_timestamp_seconds", "When these figures were taken.", &labels, Some(Timestamp::now()));
    for kind in ProblemKind::ALL {
        let problems = status.problems.iter().filter(|problem| problem.kind == kind).count() as u64;
        gauges.set("problems", "The problems of each kind.", &with(&labels, [("kind", kind.word().into())]), problems);
    }
    if status.problems.iter().all(|problem| problem.kind != ProblemKind::Unreachable) {
        gauges.set("snapshots", "The snapshots in the repository.", &labels, status.snapshots);
        gauges.set("damaged_files", "The files known to be damaged.", &labels, status.damaged_files.len() as u64);
        gauges.set_time("read_back_timestamp_seconds", "When data was last read back.", &labels, status.read_back_time);
    }
    status.histories.iter().for_each(|history| add_history(&mut gauges, &labels, history));
    status.jobs.iter().for_each(|job| add_job(&mut gauges, &labels, job));
    gauges.0.into_values().collect()
}

fn add_history(gauges: &mut Gauges, labels: &Labels, history: &HistoryStatus) {
    // A long list of sources is cut short, and no two samples may have the same labels.
    let id = Id::of(&history.sources.iter().map(RawPath::as_bytes).collect::<Vec<_>>().join(&0)).short();
    let labels =
        with(labels, [("host", history.host.clone()), ("sources", sources_text(&history.sources)), ("id", id)]);
    gauges.set("source_ok", "Whether these sources have no problem.", &labels, history.problem.is_none());
    gauges.set_time(
        "last_good_timestamp_seconds",
        "The time of the last good snapshot.",
        &labels,
        history.last_good_time,
    );
    gauges.set("unusual_snapshots", "The unusual snapshots not yet accepted.", &labels, history.unusual.len() as u64);
    if let Some(seconds) = history.max_age_seconds {
        gauges.set("max_age_seconds", "The age at which these sources are overdue.", &labels, seconds);
    }
}

fn add_job(gauges: &mut Gauges, labels: &Labels, job: &JobStatus) {
    let profile = job.profile.clone().unwrap_or_default();
    let own = [
        ("host", job.host.clone()),
        ("user", job.user.clone()),
        ("config", job.config.to_string()),
        ("profile", profile),
    ];
    let labels = with(labels, own);
    gauges.set_time("last_run_timestamp_seconds", "When the job's last run ended.", &labels, job.last_run_time);
    gauges.set("last_run_failures", "The steps that failed in that run.", &labels, job.failures.len() as u64);
    for copy in &job.copies {
        let labels = with(&labels, [("copy", copy.name.clone())]);
        gauges.set("copy_lag_seconds", "The age of the oldest snapshot that a copy lacks.", &labels, copy.lag_seconds);
        gauges.set("copy_lag_snapshots", "The snapshots that a copy lacks.", &labels, copy.snapshots_behind);
    }
}
