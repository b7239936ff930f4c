//! What the asking host knows, and what it wants to hear of.

use std::time::Duration;

use crate::format::RawPath;
use crate::format::report::{JobName, RunReport};
use crate::select::Filter;

#[derive(Clone, Default)]
pub struct StatusOptions {
    /// How the commands in advice start: `cdcbak`, with the flags that lead to this repository.
    pub program: String,
    /// Only its hosts and its paths count.
    pub filter: Filter,
    /// For every history and job, whatever its own schedule.
    pub max_age: Option<Duration>,
    /// For the histories that no job with a schedule makes.
    pub usual_every: Option<Duration>,
    pub expected: Vec<ExpectedJob>,
    /// The last runs of this host's jobs, where the repository never heard of them.
    pub unsent: Vec<RunReport>,
    pub reach: Reach,
    /// Whether each history is to get its `nights`.
    pub wants_nights: bool,
}

/// Which snapshots are looked at for losses that no command has reported.
#[derive(Clone, Copy, Default, PartialEq)]
pub enum Reach {
    /// The last good one of each history. All, once this host has met such a loss.
    #[default]
    Newest,
    /// After a prune, this reads every listing once.
    All,
}

/// A job of this host's config file that saves to this repository.
#[derive(Clone)]
pub struct ExpectedJob {
    pub name: JobName,
    pub every: Option<Duration>,
    pub histories: Vec<Vec<RawPath>>,
    pub copies: Vec<String>,
}
