//! One connection, which all of a store's requests share.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::store::{StoreError, StoreResult};

pub struct KeptConnection<C>(Mutex<Option<Arc<C>>>);

impl<C> KeptConnection<C> {
    pub fn unopened() -> KeptConnection<C> {
        KeptConnection(Mutex::new(None))
    }

    /// Other threads wait while one opens it.
    pub fn get_or_open(&self, open: impl FnOnce() -> StoreResult<C>) -> StoreResult<Arc<C>> {
        let mut current = self.0.lock();
        if let Some(connection) = &*current {
            return Ok(connection.clone());
        }
        Ok(current.insert(Arc::new(open()?)).clone())
    }

    /// After a passing trouble on `used`, the next attempt opens another, unless some thread has done so already.
    pub fn drop_if_broken<T>(&self, used: &Arc<C>, result: &StoreResult<T>) {
        if result.as_ref().is_err_and(StoreError::is_transient) {
            self.0.lock().take_if(|current| Arc::ptr_eq(current, used));
        }
    }

    pub fn close(&self) {
        self.0.lock().take();
    }
}
