//! What this host remembers of a job between runs, and the lock that keeps two runs of it apart.

use std::fs::{File, TryLockError};
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use crate::format::record::Record;
use crate::format::report::{JobName, RunReport};
use crate::format::{Id, escaped};
use crate::fs::{small_file, system};

#[derive(Serialize, Deserialize)]
pub struct LastRun {
    pub report: RunReport,
    /// Only failures count that another try could mend.
    pub failures_in_a_row: u32,
    /// The repository has the report.
    pub is_reported: bool,
    /// Until the run ends: its process. The report then says that it was killed, in case it is.
    pub process: Option<String>,
}

impl Record for LastRun {
    const NAME: &'static str = "job's last run";
}

impl LastRun {
    pub fn is_running(&self) -> bool {
        self.process.as_deref().is_some_and(system::is_running)
    }
}

pub struct State {
    dir: PathBuf,
    lock_file: PathBuf,
    last_run_file: PathBuf,
}

/// The system lets go of it however the process ends.
pub struct Turn(#[expect(dead_code, reason = "closing it is what lets go")] File);

impl State {
    /// A run that was told to use another `repository` is no run of the job as its timer knows it.
    pub fn of(job: &JobName, repository: &str) -> Result<State> {
        let dir = system::xdg_dir("XDG_STATE_HOME", ".local/state").context("there is no home directory")?;
        let config = job.config.as_path().canonicalize().unwrap_or_else(|_| job.config.as_path().into());
        // Hosts may share a home directory.
        let name = Id::of(format!("{:?}", (system::host_name(), config, &job.profile)).as_bytes()).hex_prefix();
        let lock_file = dir.join(format!("job-{name}.lock"));
        let last_run_file = dir.join(format!("job-{name}-{}", Id::of(repository.as_bytes()).hex_prefix()));
        Ok(State { dir, lock_file, last_run_file })
    }

    /// `None` if the job is running.
    pub fn take_turn(&self) -> Result<Option<Turn>> {
        let take = || {
            system::make_dir_for_owner(&self.dir)?;
            // Root may have made the file, and reading is enough to lock it on a local disk.
            let writable = File::options().create(true).append(true).open(&self.lock_file);
            let file = writable.or_else(|error| File::open(&self.lock_file).map_err(|_| error))?;
            match file.try_lock() {
                Ok(()) => Ok(Some(Turn(file))),
                Err(TryLockError::WouldBlock) => Ok(None),
                Err(TryLockError::Error(error)) => Err(error),
            }
        };
        take().with_context(|| {
            format!("cannot lock {}; set XDG_STATE_HOME to a local directory", escaped(&self.lock_file))
        })
    }

    /// `None` also if it cannot be read, which makes the job due.
    pub fn last_run(&self) -> Option<LastRun> {
        LastRun::decode(&std::fs::read(&self.last_run_file).ok()?).ok()
    }

    pub fn remember(&self, run: &LastRun) -> Result<()> {
        small_file::replace(&self.last_run_file, &run.encode()?, small_file::PRIVATE)
    }
}
