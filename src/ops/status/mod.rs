//! `status`: whether all that the repository should hold is there, recent and sound.
//!
//! A **history** is one host's snapshots of one set of sources. All that is judged comes from the repository, so any
//! host can ask. The asking host may add what its own config file and its own last runs tell.

mod damage;
mod histories;
mod jobs;
mod judge;
mod marks;
mod nights;
mod options;
mod partial;
mod report;
mod run;
mod snapshot_files;
mod sources;
mod survey;

pub use judge::max_age_for;
pub use options::{ExpectedJob, Reach, StatusOptions};
pub use report::{CopyStatus, HistoryStatus, JobStatus, Night, NightKind, Problem, ProblemKind, SourceStatus, Status};
