//! How to reach a repository.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};

use crate::error::Failure;
use crate::fs::system;
use crate::monitor::Monitor;
use crate::repo::storage::{Files, Password};
use crate::store::{ConnectOptions, Location, Metered, S3Settings, Store};

type Prompt = dyn Fn() -> Result<Password> + Send + Sync;

/// How to reach a repository.
#[derive(Clone)]
#[non_exhaustive]
pub struct OpenOptions {
    /// With a password, an unencrypted repository is refused.
    pub password: Option<Password>,
    /// Asked when a password is needed and none was given.
    pub password_prompt: Option<Arc<Prompt>>,
    /// Holds the index. `None` uses a temporary one.
    pub cache_dir: Option<PathBuf>,
    /// The most that is cached of a remote repository's blocks.
    pub cache_bytes: u64,
    /// The program and its first arguments, in place of `ssh`.
    pub ssh_command: Option<Vec<String>>,
    /// The most to send, on average, in bytes a second.
    pub upload_limit: Option<u64>,
    /// The most to fetch, on average, in bytes a second.
    pub download_limit: Option<u64>,
    /// How long to wait for another process's lock, and the least for a remote store that is out of reach.
    pub lock_wait: Duration,
    /// Hears of the warnings and the progress of every operation on the repository.
    pub monitor: Arc<dyn Monitor>,
    /// In place of `lock_wait`, for a store that is out of reach.
    pub(crate) store_wait: Option<Duration>,
    pub(crate) s3: S3Settings,
    /// Stands in for the location's store, so that tests can make it fail.
    pub(crate) store: Option<Arc<dyn Store>>,
}

impl Default for OpenOptions {
    fn default() -> OpenOptions {
        OpenOptions {
            password: None,
            password_prompt: None,
            cache_dir: system::xdg_dir("XDG_CACHE_HOME", ".cache"),
            cache_bytes: 2 << 30,
            ssh_command: None,
            upload_limit: None,
            download_limit: None,
            lock_wait: Duration::ZERO,
            monitor: Arc::new(()),
            store_wait: None,
            s3: S3Settings::default(),
            store: None,
        }
    }
}

impl OpenOptions {
    pub(super) fn connect(&self, location: &OsStr) -> Result<Arc<Files>> {
        let location = Location::parse(location).map_err(|error| Failure::usage(format!("{error:#}")))?;
        let location = location.with_s3_settings(&self.s3);
        let store = match &self.store {
            Some(stand_in) => stand_in.clone(),
            None => location.connect(&ConnectOptions {
                ssh_command: self.ssh_command.clone(),
                wait: self.store_wait.unwrap_or(self.lock_wait),
                monitor: self.monitor.clone(),
            })?,
        };
        let store = Metered::new(store, self.upload_limit, self.download_limit);
        Ok(Arc::new(Files::new(location, store, self.monitor.clone())))
    }

    pub(super) fn need_password(&self) -> Result<Password> {
        match (&self.password, &self.password_prompt) {
            (Some(password), _) => Ok(password.clone()),
            (None, Some(prompt)) => prompt(),
            (None, None) => bail!("the repository needs a password"),
        }
    }
}
