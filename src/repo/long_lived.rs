//! A repository that stays open for days, as under `mount` and `serve`. Anyone may clear the cache meanwhile.

use std::sync::Arc;

use anyhow::Result;
use parking_lot::Mutex;

use super::repository::Repository;
use crate::index;

pub struct LongLived(Mutex<Arc<Repository>>);

impl LongLived {
    pub fn new(repo: Repository) -> LongLived {
        repo.blocks.use_large_cache();
        LongLived(Mutex::new(Arc::new(repo)))
    }

    /// The repository as it is, for what needs no index.
    pub fn as_it_is(&self) -> Arc<Repository> {
        self.0.lock().clone()
    }

    /// The repository, with a new index if the file of the old one has been deleted.
    pub fn current(&self) -> Result<Arc<Repository>> {
        let mut current = self.0.lock();
        if !current.index().is_in_its_place() {
            let reopened = current.reopened()?;
            reopened.blocks.use_large_cache();
            reopened.catalog.set_sync_interval(current.catalog.sync_interval());
            // They are kept under their ids, which no index changes.
            if let Some(listings) = current.blocks.listings.get() {
                reopened.blocks.listings.get_or_init(|| listings.clone());
            }
            reopened.catalog.sync()?;
            *current = Arc::new(reopened);
        }
        Ok(current.clone())
    }

    /// Runs `read`, and once more if the index failed under it.
    pub fn read<T>(&self, read: impl Fn(&Repository) -> Result<T>) -> Result<T> {
        match self.current().and_then(|repo| read(&repo)) {
            Err(error) if index::is_at_fault(&error) => read(&*self.current()?),
            result => result,
        }
    }
}
