//! Opening a repository that exists.

use std::ffi::OsStr;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::{OpenOptions, Opened, encrypted_mark};
use crate::error::{Failure, NameObject, is_missing};
use crate::format::config::Config;
use crate::format::record::Record;
use crate::format::seal::Keys;
use crate::repo::storage::names::{CONFIG, with_spare};
use crate::repo::storage::{Files, Storage};

/// Whether a local directory has a config, without asking for a password or reading anything.
pub fn exists_at_path(dir: &Path) -> bool {
    with_spare(CONFIG).iter().any(|name| dir.join(name).exists())
}

pub fn existing(location: &OsStr, options: &OpenOptions) -> Result<Opened> {
    let files = options.connect(location)?;
    let location = &files.location;
    let config = read_config(&files)?;
    let (key_id, keys) = if config.is_encrypted() {
        let (key_id, keys) = files.unlock(&options.need_password()?, &config)?;
        (Some(key_id), keys)
    } else {
        encrypted_mark::refuse_if_once_encrypted(options.cache_dir.as_deref(), location)?;
        ensure!(
            options.password.is_none(),
            "a password was given, but {location} is not encrypted. If that is as it should be, leave the password out"
        );
        (None, Keys::new(None))
    };
    let storage = Storage::new(files.clone(), keys, config).naming(CONFIG);
    let storage = storage.with_context(|| format!("the config of {location} has been altered"))?;

    let opened = Opened { storage, key_id };
    encrypted_mark::remember(options.cache_dir.as_deref(), &opened);
    Ok(opened)
}

/// Where there are snapshots, a missing config is a loss, and not a wrong location.
fn read_config(files: &Files) -> Result<Config> {
    match files.read_with_spare(CONFIG, None, Config::decode) {
        Err(error) if is_missing(&error) && files.list_snapshots()?.is_empty() => {
            Err(Failure::NoRepository(files.location.to_string()).into())
        }
        config => config.with_context(|| format!("cannot open {}", files.location)),
    }
}
