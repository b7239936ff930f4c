//! What `status` has found. Every text in it but `host` and `profile` is safe to print.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::Serialize;

use crate::format::{Id, RawPath};

#[derive(Default, Serialize)]
pub struct Status {
    /// There is no problem.
    pub ok: bool,
    pub location: String,
    pub snapshots: u64,
    #[serde(rename = "sources")]
    pub histories: Vec<HistoryStatus>,
    /// The one whose last good snapshot is the oldest comes first.
    pub each_source: Vec<SourceStatus>,
    pub jobs: Vec<JobStatus>,
    /// When file data was last read back, and how much of it.
    pub read_back_time: Option<Timestamp>,
    pub read_back_percent: Option<f64>,
    pub damaged_files: Vec<String>,
    /// Those that are missing, cannot be read, or are known to lack data.
    pub damaged_snapshots: Vec<Id>,
    /// How many histories are left out, since they were dismissed.
    pub dismissed: u64,
    pub problems: Vec<Problem>,
}

#[derive(Serialize)]
pub struct HistoryStatus {
    pub host: String,
    pub sources: Vec<RawPath>,
    /// Its worst problem.
    pub problem: Option<ProblemKind>,
    pub snapshots: u64,
    /// The newest that is complete, can be restored, and comes before any open alarm.
    pub last_good_id: Option<Id>,
    /// When that was made, or last found to be no different from the sources.
    pub last_good_time: Option<Timestamp>,
    pub age_seconds: Option<u64>,
    pub max_age_seconds: Option<u64>,
    /// The unusual snapshots that nobody has accepted, oldest first.
    pub unusual: Vec<Id>,
    /// The last few weeks, up to today, if the options ask for them.
    #[serde(skip)]
    pub nights: Vec<Night>,
}

/// One source of one host, in whichever histories it is saved.
#[derive(Clone, Serialize)]
pub struct SourceStatus {
    pub host: String,
    pub path: RawPath,
    pub problem: Option<ProblemKind>,
    /// It was empty or missing in its newest snapshot, which is partial for that.
    pub empty: bool,
    /// A partial snapshot counts too, if it was other sources that were empty.
    pub last_good_id: Option<Id>,
    pub last_good_time: Option<Timestamp>,
}

/// One day of a history, by this host's calendar.
pub struct Night {
    pub date: Date,
    pub kind: NightKind,
    /// The one that decided the kind.
    pub snapshot: Option<Id>,
}

/// Of a day's snapshots, the one whose kind comes first here decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum NightKind {
    Unusual,
    Good,
    Damaged,
    Partial,
    Missed,
    /// It has no snapshot, but that may have been forgotten, or skipped since nothing had changed.
    Unknown,
    /// The history had not begun, the schedule asked for none, or the day is not over.
    NotDue,
}

#[derive(Serialize)]
pub struct JobStatus {
    pub host: String,
    pub user: String,
    pub config: RawPath,
    pub profile: Option<String>,
    pub every_seconds: Option<u64>,
    /// When the last run ended.
    pub last_run_time: Option<Timestamp>,
    pub failures: Vec<String>,
    pub copies: Vec<CopyStatus>,
}

#[derive(Serialize)]
pub struct CopyStatus {
    pub name: String,
    /// When a run last found it to have all the job's snapshots.
    pub complete_time: Option<Timestamp>,
    pub snapshots_behind: u64,
    /// The age of the oldest snapshot that it lacks.
    pub lag_seconds: u64,
}

impl CopyStatus {
    /// A sentence without its full stop. `lag` says how far behind it is, if it is.
    pub fn in_words(&self, lag: &str) -> String {
        match (self.complete_time, self.snapshots_behind) {
            (None, _) => format!("{} has never been brought up to date", self.name),
            (Some(_), 0) => format!("{} is up to date", self.name),
            (Some(_), _) => format!("{} is {lag} behind", self.name),
        }
    }
}

#[derive(Serialize)]
pub struct Problem {
    pub kind: ProblemKind,
    pub message: String,
    /// What to do.
    pub advice: String,
}

/// The worst comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ProblemKind {
    /// The repository cannot be opened or read.
    Unreachable,
    Unusual,
    Damaged,
    Missing,
    Failed,
    Overdue,
}

impl ProblemKind {
    pub const ALL: [ProblemKind; 6] = {
        use ProblemKind::*;
        [Unreachable, Unusual, Damaged, Missing, Failed, Overdue]
    };

    pub fn word(self) -> &'static str {
        match self {
            ProblemKind::Unreachable => "unreachable",
            ProblemKind::Unusual => "unusual",
            ProblemKind::Damaged => "damaged",
            ProblemKind::Missing => "missing",
            ProblemKind::Failed => "failed",
            ProblemKind::Overdue => "overdue",
        }
    }

    pub fn problem(self, message: impl Into<String>, advice: impl Into<String>) -> Problem {
        Problem { kind: self, message: message.into(), advice: advice.into() }
    }
}
