//! Opening a repository.

use std::cell::Cell;
use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::blocks::Blocks;
use super::files::{CONFIG, Files, Missing, SNAPSHOTS};
use super::{Failure, Monitor, Password, Reader, Repository, cache_dir};
use crate::format::config::{Config, Settings};
use crate::format::record::Record;
use crate::format::seal::Keys;
use crate::format::{Id, escaped};
use crate::fs::system;
use crate::index::{self, Index};
use crate::store::{self, Location, Metered, Store};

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
    /// Bytes a second.
    pub upload_limit: Option<u64>,
    pub download_limit: Option<u64>,
    /// How long to wait for another process's lock.
    pub lock_wait: Duration,
    pub monitor: Arc<dyn Monitor>,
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
            store: None,
        }
    }
}

impl OpenOptions {
    pub(super) fn connect(&self, location: &OsStr) -> Result<Files> {
        let location = Location::parse(location).map_err(|error| Failure::usage(format!("{error:#}")))?;
        let store = self.store.clone().map_or_else(|| store::connect(&location, self.ssh_command.as_deref()), Ok)?;
        let store = Metered::new(store, self.upload_limit, self.download_limit);
        Ok(Files { location, store, keys: Keys::new(None), monitor: self.monitor.clone(), healed: Default::default() })
    }

    pub(super) fn need_password(&self) -> Result<Password> {
        let prompt = || self.password_prompt.as_ref().context("the repository needs a password")?();
        self.password.clone().map_or_else(prompt, Ok)
    }
}

impl Repository {
    /// Opens the repository at a path, an `s3://` URL or an `sftp://` URL.
    pub fn open(location: impl AsRef<OsStr>, options: &OpenOptions) -> Result<Repository> {
        let mut files = options.connect(location.as_ref())?;
        let location = files.location.clone();
        let config = match files.read_with_spare(CONFIG, None, Config::decode) {
            Err(error) if error.is::<Missing>() && files.list_ids(SNAPSHOTS)?.is_empty() => {
                return Err(Failure::NoRepository(location.to_string()).into());
            }
            config => config.with_context(|| format!("cannot open {location}"))?,
        };

        let mark = options.cache_dir.as_ref().and_then(|dir| cache_dir::known_encrypted(dir, &location));
        let mut key_id = None;
        if config.is_encrypted() {
            let (id, master) = files.unlock(&options.need_password()?)?;
            (key_id, files.keys) = (Some(id), Keys::new(Some(master)));
        } else if let Some(mark) = mark {
            bail!(
                "{location} used to be encrypted and now is not, so it may have been replaced. If you did that, delete {}",
                escaped(mark)
            );
        } else if options.password.is_some() {
            bail!(
                "a password was given, but {location} is not encrypted. If that is as it should be, leave the password out"
            );
        }
        let settings =
            config.settings(&files.keys).with_context(|| format!("the config of {location} has been altered"))?;
        Repository::assemble(files, config.id, settings, key_id, options)
    }

    pub(super) fn assemble(
        files: Files,
        id: Id,
        settings: Settings,
        key_id: Option<Id>,
        options: &OpenOptions,
    ) -> Result<Repository> {
        if let Some(dir) = &options.cache_dir {
            cache_dir::remember_encryption(dir, &files.location, key_id.is_some());
        }
        let own_dir = options.cache_dir.as_ref().map(|dir| cache_dir::dir_for(dir, &id, &files.location));
        let (index, index_dir) = match own_dir.as_deref().map(cache_dir::open_index) {
            Some(Ok(index)) => (index, None),
            failed => {
                if let Some(Err(error)) = failed {
                    files.monitor.warn_of(&error.context("using a temporary index, which is slower"));
                }
                cache_dir::temporary_index(None).map(|(index, dir)| (index, Some(dir)))?
            }
        };
        let disk_cache = own_dir.filter(|_| files.location.is_remote() && index_dir.is_none());
        let files = Arc::new(files);
        Ok(Repository {
            blocks: Blocks::new(files.clone(), disk_cache.as_deref(), options.cache_bytes),
            files,
            settings,
            id,
            key_id,
            index,
            _index_dir: index_dir,
            cache_dir: options.cache_dir.clone(),
            lock_wait: options.lock_wait,
            state: Default::default(),
        })
    }

    /// The same repository through a new index and no caches, for work that must take nothing on trust.
    pub(crate) fn afresh(&self, for_saving: bool) -> Result<Repository> {
        let (mut index, dir) = cache_dir::temporary_index(self.cache_dir.as_deref())?;
        index.keeps_sketches = for_saving;
        let fresh = Repository {
            files: self.files.clone(),
            settings: self.settings.clone(),
            id: self.id,
            key_id: self.key_id,
            index,
            _index_dir: Some(dir),
            cache_dir: self.cache_dir.clone(),
            blocks: Blocks::new(self.files.clone(), None, 0),
            lock_wait: self.lock_wait,
            state: Default::default(),
        };
        fresh.sync()?;
        Ok(fresh)
    }

    /// Runs `operation`, and once more on a temporary index if the lasting one turns out damaged or
    /// out of room. A damaged one is deleted, so that the next run rebuilds it.
    pub(crate) fn despite_index<T>(&self, operation: impl Fn(&Repository) -> Result<T>) -> Result<T> {
        operation(self).or_else(|error| {
            if !index::is_at_fault(&error) {
                return Err(error);
            }
            self.discard_index_if_corrupt(&error);
            self.monitor().warn_of(&error.context("going on with a temporary index"));
            operation(&self.afresh(true)?)
        })
    }

    /// Like [`despite_index`](Self::despite_index), after a sync, for an operation that reads or
    /// writes a stream and so can start only once.
    pub(crate) fn once_synced<T>(&self, operation: impl FnOnce(&Repository) -> Result<T>) -> Result<T> {
        let operation = Cell::new(Some(operation));
        self.despite_index(|repo| {
            repo.sync()?;
            repo.index.view()?.snapshots()?;
            operation.take().context("the index failed midway; run the command again")?(repo)
        })
    }

    /// For an operation that streams its results. It takes no lock: a reader that misses a pack syncs again.
    pub(crate) fn streaming<T>(&self, operation: impl FnOnce(&Reader) -> Result<T>) -> Result<T> {
        self.once_synced(|repo| operation(&repo.reader()?))
    }

    pub(crate) fn discard_index_if_corrupt(&self, error: &anyhow::Error) {
        if index::is_corrupt(error) {
            Index::delete(self.index.path());
        }
    }

    /// The directories that a snapshot must leave out.
    pub(crate) fn own_dirs(&self) -> Vec<PathBuf> {
        let local = self.files.location.local_path();
        [local, self.cache_dir.as_deref(), self.index.path().parent()]
            .into_iter()
            .flatten()
            .map(PathBuf::from)
            .collect()
    }
}
