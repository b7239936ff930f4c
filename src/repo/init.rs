//! Creating a repository.

use std::ffi::OsStr;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::files::{CONFIG, KEYS, LOCKS, NOTICES, PACKS, SNAPSHOTS, with_spare};
use super::{Failure, OpenOptions, Repository};
use crate::chunker;
use crate::format::config::{Config, Settings};
use crate::format::record::Record;
use crate::format::seal::{Keys, MasterKey};
use crate::format::{Id, key_file, parity, random_bytes};
use crate::store::{Store, TEMP_DIR};

/// The choices that a repository keeps for life.
#[derive(Clone)]
#[non_exhaustive]
pub struct InitOptions<'a> {
    pub encrypt: bool,
    pub chunker: chunker::Settings,
    pub parity_percent: u8,
    /// The memory that Argon2id spends on the password.
    pub kdf_memory_bytes: u64,
    /// How long a lock lasts without being refreshed.
    pub lock_life: Duration,
    /// A repository to dedup alike with: its chunker is the default, and its id and chunker keys are shared.
    pub like: Option<&'a Repository>,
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
        }
    }
}

impl InitOptions<'_> {
    fn settings(&self) -> Result<Settings> {
        if self.parity_percent > parity::MAX_PERCENT {
            return Err(Failure::usage(format!("--parity must be from 0 to {}", parity::MAX_PERCENT)));
        }
        let lock_life_seconds = u32::try_from(self.lock_life.as_secs()).ok().filter(|&seconds| seconds >= 2);
        Ok(Settings {
            chunker: self.like.map_or_else(|| self.chunker.solve(), |like| self.chunker.solve_over(&like.chunker()))?,
            parity_percent: self.parity_percent,
            lock_life_seconds: lock_life_seconds
                .ok_or_else(|| Failure::usage("--lock-life must be from 2 seconds to 100 years"))?,
        })
    }

    fn master_key(&self) -> Result<MasterKey> {
        let mut master = MasterKey::generate()?;
        if let Some(like) = self.like.and_then(|like| like.files.keys.master()) {
            master.naming = like.naming.clone();
        }
        Ok(master)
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
        let settings = choices.settings()?;
        let mut files = options.connect(location.as_ref())?;
        files.keys = Keys::new(choices.encrypt.then(|| choices.master_key()).transpose()?);
        files.keys.chunker(settings.chunker)?;

        let location = &files.location;
        for name in with_spare(CONFIG) {
            ensure!(
                files.store.read(&name, 0..1)?.is_none(),
                "there is already a repository, or a file named {name}, at {location}"
            );
        }
        for dir in [PACKS, SNAPSHOTS] {
            ensure!(
                files.store.list(dir)?.is_empty(),
                "{location} holds {dir} but no config; put the config back from a copy"
            );
        }
        let password = choices.encrypt.then(|| options.need_password()).transpose()?;
        files.store.prepare(&[KEYS, PACKS, SNAPSHOTS, NOTICES, LOCKS, TEMP_DIR])?;
        // An interrupted init may have left the key of a repository that never came to be.
        for stale in files.key_ids()? {
            with_spare(&super::keyring::key_name(&stale)).iter().try_for_each(|name| files.store.remove(name))?;
        }

        let key = files.keys.master().zip(password.as_ref());
        let key_id =
            key.map(|(master, password)| files.add_key(master, password, choices.kdf_memory_bytes)).transpose()?;
        let id = Id(random_bytes()?);
        files.write_with_spare(CONFIG, parity::protect(&Config::new(id, &files.keys, &settings)?.encode()?)?.into())?;
        Repository::assemble(files, id, settings, key_id, options)
    }
}
