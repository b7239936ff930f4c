//! How the repository is doing, which every page must know so as not to pass a loss off as an absence.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use parking_lot::Mutex;

use crate::format::Id;
use crate::ops::status::{Problem, ProblemKind, Reach, Status, StatusOptions};
use crate::ops::{SnapshotInfo, Trace};
use crate::repo::Repository;
use crate::select::Filter;

/// What takes longer than this to find out is not found out again for each page.
const QUICK: Duration = Duration::from_millis(200);
const LONGEST_LIFE: Duration = Duration::from_secs(30);

/// Gives what this host knows, as of now.
pub type AskOwnHost = Box<dyn Fn() -> StatusOptions + Send + Sync>;

pub struct Health {
    pub status: Status,
    /// Oldest first.
    pub snapshots: Vec<SnapshotInfo>,
    positions: HashMap<Id, usize>,
    /// Until then it serves every page but the overview.
    good_until: Instant,
}

impl Health {
    /// The problems that can make any page show less than there should be.
    pub fn problems_with_data(&self) -> Vec<&Problem> {
        let concerns_data = |problem: &&Problem| match problem.kind {
            ProblemKind::Unreachable | ProblemKind::Damaged => true,
            ProblemKind::Missing => !self.status.damaged_snapshots.is_empty(),
            ProblemKind::Unusual | ProblemKind::Failed | ProblemKind::Overdue => false,
        };
        self.status.problems.iter().filter(concerns_data).collect()
    }

    /// `None` for one that has come since.
    pub fn snapshot(&self, id: &Id) -> Option<&SnapshotInfo> {
        self.snapshots.get(*self.positions.get(id)?)
    }
}

pub struct Watcher {
    ask_own_host: AskOwnHost,
    last: Mutex<Option<Arc<Health>>>,
    /// Of every snapshot that there has been since the start, and so of every one that a link can name.
    traces: Mutex<HashMap<Id, Trace>>,
}

impl Watcher {
    pub fn new(ask_own_host: AskOwnHost) -> Watcher {
        Watcher { ask_own_host, last: Mutex::default(), traces: Mutex::default() }
    }

    pub fn recent(&self, repo: &Repository) -> Result<Arc<Health>> {
        let last = self.last.lock().clone();
        match last {
            Some(last) if Instant::now() < last.good_until => Ok(last),
            Some(_) | None => self.fresh(repo),
        }
    }

    pub fn fresh(&self, repo: &Repository) -> Result<Arc<Health>> {
        let started = Instant::now();
        // If this fails, the last answer is no longer true.
        self.last.lock().take();
        repo.catalog.expire_last_sync();
        let traces = repo.traces()?;
        self.traces.lock().extend(traces);
        let snapshots = repo.list(&Filter::default())?;
        let options = StatusOptions { reach: Reach::All, wants_nights: true, ..(self.ask_own_host)() };
        // What keeps `status` from answering need not keep anyone from their files.
        let status =
            repo.status(&options).unwrap_or_else(|error| Status::unreachable(repo.location(), &error, &options));

        let positions = snapshots.iter().enumerate().map(|(position, snapshot)| (snapshot.id, position)).collect();
        let took = started.elapsed();
        let is_slow = repo.is_remote() || took > QUICK;
        let good_until = if is_slow {
            Instant::now() + repo.catalog.sync_interval().max((10 * took).min(LONGEST_LIFE))
        } else {
            started
        };
        let health = Arc::new(Health { status, snapshots, positions, good_until });
        *self.last.lock() = Some(health.clone());
        Ok(health)
    }

    pub fn traces_of(&self, prefix: &str) -> Vec<(Id, Trace)> {
        self.traces.lock().iter().filter(|(id, _)| id.starts_with(prefix)).map(|(id, trace)| (*id, *trace)).collect()
    }
}
