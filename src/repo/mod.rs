//! A repository: opening, locking and syncing it, and reading and writing its blobs.

mod bases;
mod block_cache;
mod blocks;
mod cache_dir;
mod content;
mod disk_cache;
mod failure;
pub mod files;
mod init;
pub mod keyring;
mod lock;
mod monitor;
mod notices;
mod open;
pub mod packs;
pub mod parallel;
mod pending;
mod reader;
mod repack;
mod sink;
mod snapshots;
mod sync;
mod traverse;
mod tree_writer;
mod trees;
mod uploader;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

pub use bases::{Base, worthwhile_delta};
pub use failure::Failure;
pub use init::InitOptions;
pub use keyring::Password;
pub use lock::{Lock, LockKind};
pub use monitor::Monitor;
pub use open::OpenOptions;
pub use reader::Reader;
pub use repack::BlockRun;
pub use sink::Sink;
pub use snapshots::{Filter, Selected, Selection, StoredSnapshot};
pub use traverse::{Role, Visitor};
pub use tree_writer::{ListWriter, TreeWriter};
pub use trees::{DirReader, Pieces, TreeWalk, Visit};
pub use uploader::Written;
pub use writer::{DeltaMode, WriteOptions, Writer};

use crate::chunker::Params;
use crate::format::Id;
use crate::format::config::Settings;
use crate::index::Index;
use crate::store::Traffic;

/// An open repository, which threads can share.
pub struct Repository {
    pub(crate) files: Arc<files::Files>,
    pub(crate) settings: Settings,
    pub(crate) id: Id,
    /// The key that the password opened.
    pub(crate) key_id: Option<Id>,
    pub(crate) index: Index,
    /// Holds a temporary index. It comes after `index`, so that it is dropped later.
    _index_dir: Option<tempfile::TempDir>,
    cache_dir: Option<PathBuf>,
    blocks: blocks::Blocks,
    lock_wait: Duration,
    state: Mutex<SyncState>,
}

#[derive(Default)]
struct SyncState {
    synced_at: Option<Instant>,
    /// How long a sync stays good; only long-lived readers set it.
    interval: Duration,
    unreadable_snapshots: Vec<(Id, String)>,
    snapshot_bytes: u64,
}

impl Repository {
    /// The path or URL, for messages.
    pub fn location(&self) -> String {
        self.files.location.to_string()
    }

    pub fn is_remote(&self) -> bool {
        self.files.location.is_remote()
    }

    pub fn is_encrypted(&self) -> bool {
        self.files.keys.master().is_some()
    }

    /// The chunker that snapshots use unless told otherwise.
    pub fn chunker(&self) -> Params {
        self.settings.chunker
    }

    pub fn parity_percent(&self) -> u8 {
        self.settings.parity_percent
    }

    pub fn traffic(&self) -> Traffic {
        self.files.store.traffic()
    }

    pub(crate) fn monitor(&self) -> &dyn Monitor {
        &*self.files.monitor
    }
}
