//! Reading the index, and when its read transactions end.
//!
//! A transaction for each query would cost several system calls each. But one that lasts sees nothing new, and
//! keeps SQLite from recycling its log, in every process that shares the index. So a view starts a transaction at
//! its first query, and the index ends it: after each update in this process, and otherwise after a moment. That
//! happens even while the view's thread is busy or blocked elsewhere.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use parking_lot::Mutex;
use rusqlite::Connection;

use super::connections::Connections;
use super::sql::Sql;

const TRANSACTION_LIFE: Duration = Duration::from_millis(100);

/// A view's connection, where the index can reach it too. It is empty once the view is dropped.
type Slot = Arc<Mutex<Option<Connection>>>;

/// One thread's way to query the index.
///
/// A query sees every update that this process has made, and every one that any process made before the view was
/// opened. It sees later updates by other processes a moment late. Two queries may see different states.
pub struct View<'i> {
    slot: Slot,
    connections: &'i Connections,
    open_views: &'i Arc<OpenViews>,
}

/// All the views of one index.
#[derive(Default)]
pub struct OpenViews {
    slots: Mutex<Vec<Slot>>,
    has_timer: AtomicBool,
}

impl<'i> View<'i> {
    pub(super) fn open(connections: &'i Connections, open_views: &'i Arc<OpenViews>) -> Result<View<'i>> {
        let slot = Arc::new(Mutex::new(Some(connections.take()?)));
        open_views.slots.lock().push(slot.clone());
        Ok(View { slot, connections, open_views })
    }

    /// All the statements that `ask` runs see one state of the index.
    pub(super) fn query<T>(&self, ask: impl FnOnce(Sql) -> Result<T>) -> Result<T> {
        let slot = self.slot.lock();
        let connection = slot.as_ref().context("the index is closed")?;
        if connection.is_autocommit() {
            Sql(connection).execute("BEGIN", [])?;
            self.open_views.end_transactions_soon();
        }
        ask(Sql(connection))
    }
}

impl Drop for View<'_> {
    fn drop(&mut self) {
        self.open_views.slots.lock().retain(|slot| !Arc::ptr_eq(slot, &self.slot));
        if let Some(connection) = self.slot.lock().take() {
            self.connections.give_back(connection);
        }
    }
}

impl OpenViews {
    /// Waits only for the queries that are running.
    pub fn end_transactions(&self) {
        let slots = self.slots.lock().clone();
        for slot in slots {
            if let Some(connection) = &*slot.lock()
                && !connection.is_autocommit()
            {
                // This fails only for a broken connection, which the view's next query then reports.
                let _ = Sql(connection).execute("ROLLBACK", []);
            }
        }
    }

    fn end_transactions_soon(self: &Arc<Self>) {
        if self.has_timer.swap(true, Ordering::SeqCst) {
            return;
        }
        let views = self.clone();
        let timer = std::thread::Builder::new().spawn(move || {
            std::thread::sleep(TRANSACTION_LIFE);
            views.has_timer.store(false, Ordering::SeqCst);
            views.end_transactions();
        });
        // The next transaction tries again. Until then updates still end this one.
        if timer.is_err() {
            self.has_timer.store(false, Ordering::SeqCst);
        }
    }
}
