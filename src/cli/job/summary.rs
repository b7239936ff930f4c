//! What a run did, step by step.

use std::fmt::{self, Display};

use anyhow::Result;
use jiff::Timestamp;
use parking_lot::Mutex;
use serde::Serialize;

use crate::error::for_expected_repository;
use crate::ops::SnapshotReport;

/// A report has room for this much of each failure.
const MAX_DETAIL_CHARS: usize = 1000;

/// How a step or a whole run went. The worst comes last.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// There was good reason not to do it.
    Skipped,
    Done,
    /// The last run failed, and it is too early to try again.
    Waiting,
    /// Done, but some files could not be read.
    Partial,
    /// A snapshot is unusual, and nobody has accepted it.
    Unusual,
    Failed,
    Interrupted,
}

impl Verdict {
    pub fn word(self) -> &'static str {
        match self {
            Verdict::Skipped => "skipped",
            Verdict::Done => "done",
            Verdict::Waiting => "waiting",
            Verdict::Partial => "partial",
            Verdict::Unusual => "unusual",
            Verdict::Failed => "failed",
            Verdict::Interrupted => "interrupted",
        }
    }

    pub fn is_well(self) -> bool {
        self <= Verdict::Done
    }
}

#[derive(Clone, Serialize)]
pub struct Step {
    pub step: &'static str,
    pub result: Verdict,
    /// In words that are safe to print.
    pub detail: String,
}

#[derive(Clone, Serialize)]
pub struct Summary {
    pub profile: Option<String>,
    /// What the job is called in a sentence.
    #[serde(skip)]
    pub title: String,
    pub host: String,
    pub location: String,
    pub time: Timestamp,
    /// That of its worst step.
    pub result: Verdict,
    pub steps: Vec<Step>,
    pub snapshots: Vec<SnapshotReport>,
}

impl Summary {
    /// An alarm is not among them: `status` finds that for itself, and for as long as it is open.
    pub fn failures(&self) -> Vec<String> {
        let failed = self.steps.iter().filter(|step| !step.result.is_well() && step.result != Verdict::Unusual);
        failed.map(|step| format!("{}: {}", step.step, step.detail).chars().take(MAX_DETAIL_CHARS).collect()).collect()
    }
}

impl Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ending = match self.result {
            Verdict::Skipped | Verdict::Waiting => "was not run",
            Verdict::Done => "went well",
            Verdict::Partial => "could not read all its files",
            Verdict::Unusual => "has an unusual snapshot",
            Verdict::Failed => "failed",
            Verdict::Interrupted => "was interrupted",
        };
        write!(f, "cdcbak on {}: {} {ending}", crate::format::escaped(&self.host), self.title)?;
        for Step { step, result, detail } in &self.steps {
            let mark = if *result == Verdict::Done { String::new() } else { format!("{}: ", result.word()) };
            write!(f, "\n  {step:<9} {mark}{detail}")?;
        }
        Ok(())
    }
}

/// The summary of a run that is under way. The thread that ends a stuck run reads it too.
pub struct Journal(Mutex<Summary>);

impl Journal {
    pub fn new(summary: Summary) -> Journal {
        Journal(Mutex::new(summary))
    }

    pub fn summary(&self) -> Summary {
        self.0.lock().clone()
    }

    pub fn note(&self, step: &'static str, result: Verdict, detail: impl Into<String>) {
        let mut summary = self.0.lock();
        if result == Verdict::Interrupted && summary.result == Verdict::Interrupted {
            return;
        }
        summary.result = summary.result.max(result);
        summary.steps.push(Step { step, result, detail: detail.into() });
    }

    /// From now on all has gone well, until a step says otherwise.
    pub fn note_start(&self) {
        self.0.lock().result = Verdict::Done;
    }

    pub fn note_interruption(&self) {
        self.note("run", Verdict::Interrupted, "a signal stopped it");
    }

    /// Notes the failure, if there is one.
    pub fn unless_failed<T>(&self, step: &'static str, result: Result<T>) -> Option<T> {
        result.map_err(|error| self.note(step, Verdict::Failed, for_expected_repository(&error))).ok()
    }

    pub fn add_snapshot(&self, report: SnapshotReport) {
        self.0.lock().snapshots.push(report);
    }
}
