//! What jobs and checks leave in the repository, so that any host can tell how they went.

use serde::{Deserialize, Serialize};

use super::record::Record;
use super::tree::Time;
use super::{Id, RawPath};

/// Reports form **series**: one for each job, and one for all checks. Only the last of a series counts.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Report {
    Run(RunReport),
    Check(CheckRecord),
}

impl Record for Report {
    const NAME: &'static str = "report";
}

/// What a series is about.
#[derive(Clone, Copy)]
pub enum Series<'a> {
    Runs(&'a JobName),
    Checks,
}

impl Report {
    pub fn series(&self) -> Series<'_> {
        match self {
            Report::Run(run) => Series::Runs(&run.job),
            Report::Check(_) => Series::Checks,
        }
    }
}

impl Series<'_> {
    /// They differ for any two series.
    pub fn to_bytes(self) -> Vec<u8> {
        let Series::Runs(JobName { host, user, config, profile }) = self else { return b"checks".into() };
        let mut parts = vec![b"runs", host.as_bytes(), user.as_bytes(), config.as_bytes()];
        parts.extend(profile.as_deref().map(str::as_bytes));
        parts.join(&0)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct JobName {
    pub host: String,
    pub user: String,
    /// The config file's path.
    pub config: RawPath,
    /// `None` for that file's top level.
    pub profile: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RunReport {
    pub job: JobName,
    pub every_seconds: Option<u64>,
    pub started: Time,
    pub ended: Time,
    /// The sources of each snapshot that the job is to make.
    pub histories: Vec<Vec<RawPath>>,
    /// The origins of the snapshots that stood for new ones, since nothing had changed.
    pub unchanged: Vec<Id>,
    pub copies: Vec<CopyRecord>,
    /// In words. The run went well if there are none.
    pub failures: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CopyRecord {
    /// That in the config file.
    pub name: String,
    /// When a run last copied all the job's snapshots there.
    pub complete_at: Option<Time>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CheckRecord {
    /// When file data was last read back, and what percentage of it.
    pub last_reading: Option<(Time, f64)>,
    /// The files that were found damaged, and that have been neither repaired nor found intact since.
    pub damaged: Vec<String>,
}
