//! `init`: creates a repository.

use std::ffi::OsStr;
use std::time::Duration;

use anyhow::Result;

use crate::chunker;
use crate::error::Failure;
use crate::format::config::{Format, Settings};
use crate::format::extras::Extras;
use crate::format::seal::MasterKey;
use crate::format::{key_file, parity};
use crate::repo::{Blueprint, OpenOptions, Repository};

/// The choices that a repository keeps for life.
#[derive(Clone)]
#[non_exhaustive]
pub struct InitOptions<'a> {
    /// Encrypt it, under the password that the [`OpenOptions`] give or ask for.
    pub encrypt: bool,
    /// How files are cut into chunks. What is not set takes its default.
    pub chunker: chunker::Settings,
    /// The share of each pack to spend on parity, up to 50.
    pub parity_percent: u8,
    /// The memory that Argon2id spends on the password.
    pub kdf_memory_bytes: u64,
    /// How long a lock lasts without being refreshed.
    pub lock_life: Duration,
    /// A repository to dedup alike with: its chunker is the default, and its id and chunker keys are shared.
    pub like: Option<&'a Repository>,
    /// An earlier format lets hosts with an earlier release use it.
    pub format: Format,
}

impl Default for InitOptions<'_> {
    fn default() -> Self {
        InitOptions {
            encrypt: false,
            chunker: chunker::Settings::default(),
            parity_percent: parity::DEFAULT_PERCENT,
            kdf_memory_bytes: key_file::DEFAULT_MEMORY_BYTES,
            lock_life: Duration::from_secs(15 * 60),
            like: None,
            format: Format::default(),
        }
    }
}

impl InitOptions<'_> {
    fn settings(&self) -> Result<Settings> {
        if self.parity_percent > parity::MAX_PERCENT {
            return Err(Failure::usage(format!("--parity must be from 0 to {}", parity::MAX_PERCENT)));
        }
        let chunker = match self.like {
            Some(like) => self.chunker.solve_over(&like.chunker())?,
            None => self.chunker.solve()?,
        };
        let Ok(lock_life_seconds @ 2..) = u32::try_from(self.lock_life.as_secs()) else {
            return Err(Failure::usage("--lock-life must be from 2 seconds to 100 years"));
        };
        Ok(Settings { chunker, parity_percent: self.parity_percent, lock_life_seconds, extras: Extras::default() })
    }

    fn master_key(&self) -> Result<Option<MasterKey>> {
        if !self.encrypt {
            return Ok(None);
        }
        let mut master = MasterKey::generate()?;
        if let Some(like) = self.like.and_then(|like| like.storage.keys.master()) {
            master.naming = like.naming.clone();
        }
        Ok(Some(master))
    }
}

impl Repository {
    /// Creates a repository where there is none.
    pub fn init(location: impl AsRef<OsStr>, choices: &InitOptions, options: &OpenOptions) -> Result<Repository> {
        if !choices.encrypt && options.password.is_some() {
            return Err(Failure::usage(
                "a password was given for an unencrypted repository; leave it out, or use --encrypt",
            ));
        }
        let blueprint = Blueprint {
            format: choices.format,
            settings: choices.settings()?,
            master: choices.master_key()?,
            kdf_memory_bytes: choices.kdf_memory_bytes,
        };
        Repository::create(location.as_ref(), blueprint, options)
    }
}
