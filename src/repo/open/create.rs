//! Creating a repository.

use std::ffi::OsStr;

use anyhow::Result;

use super::{OpenOptions, Opened, encrypted_mark};
use crate::format::config::{Config, Settings};
use crate::format::record::Record;
use crate::format::seal::{Keys, MasterKey};
use crate::format::{Id, parity, random_bytes};
use crate::repo::safety::Vacancy;
use crate::repo::storage::Storage;

/// All that is chosen about a new repository.
pub struct Blueprint {
    pub settings: Settings,
    /// `None` for a plain repository.
    pub master: Option<MasterKey>,
    pub kdf_memory_bytes: u64,
}

/// The config comes last, so that a run that is cut short leaves no repository, and can be repeated.
pub fn create(location: &OsStr, blueprint: Blueprint, options: &OpenOptions) -> Result<Opened> {
    let Blueprint { settings, master, kdf_memory_bytes } = blueprint;
    let files = options.connect(location)?;
    let keys = Keys::new(master);
    // Not every chunker can be keyed.
    keys.chunker(settings.chunker)?;
    let vacancy = Vacancy::check(&files)?;
    let master_and_password = match keys.master() {
        Some(master) => Some((master, options.need_password()?)),
        None => None,
    };

    files.prepare()?;
    vacancy.clear_stale_keys()?;
    let key_id = match master_and_password {
        Some((master, password)) => Some(files.add_key(master, &password, kdf_memory_bytes)?),
        None => None,
    };
    let repository_id = Id(random_bytes()?);
    let config = Config::new(repository_id, &keys, &settings)?;
    vacancy.write_config(parity::protect(&config.encode()?)?.into())?;

    let opened = Opened { storage: Storage { files, keys, repository_id, settings }, key_id };
    encrypted_mark::remember(options.cache_dir.as_deref(), &opened);
    Ok(opened)
}
