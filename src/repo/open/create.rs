//! Creating a repository.

use std::ffi::OsStr;

use anyhow::Result;

use super::{OpenOptions, Opened, encrypted_mark};
use crate::format::config::{Config, Format, Settings};
use crate::format::seal::{Keys, MasterKey};
use crate::format::{Id, random_bytes};
use crate::repo::safety::Vacancy;
use crate::repo::storage::Storage;

/// All that is chosen about a new repository.
pub struct Blueprint {
    pub format: Format,
    pub settings: Settings,
    /// `None` for a plain repository.
    pub master: Option<MasterKey>,
    pub kdf_memory_bytes: u64,
}

/// The config comes last, so that a run that is cut short leaves no repository, and can be repeated.
pub fn create(location: &OsStr, blueprint: Blueprint, options: &OpenOptions) -> Result<Opened> {
    let Blueprint { format, settings, master, kdf_memory_bytes } = blueprint;
    let files = options.connect(location)?;
    let keys = Keys::new(master);
    // Not every chunker can be keyed.
    keys.chunker(settings.chunker)?;
    files.ensure_not_append_only("init")?;
    Vacancy::check(&files)?;
    let master_and_password = match keys.master() {
        Some(master) => Some((master, options.need_password()?)),
        None => None,
    };

    // A prompt may have waited for long.
    let vacancy = Vacancy::check(&files)?;
    files.prepare()?;
    let key_id = match master_and_password {
        Some((master, password)) => Some(files.add_key(master, &password, kdf_memory_bytes)?),
        None => None,
    };
    let config = Config::new(format, Id(random_bytes()?), &keys, &settings)?;
    vacancy.claim(&config)?;

    let opened = Opened { storage: Storage::new(files, keys, config)?, key_id };
    encrypted_mark::remember(options.cache_dir.as_deref(), &opened);
    Ok(opened)
}
