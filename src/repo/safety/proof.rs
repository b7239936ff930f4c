//! Listings that can be trusted with a removal. `storage/probes.rs` says what a probe proves.

use anyhow::Result;
use bytes::Bytes;

use super::lock_names::has_expired;
use super::{Lock, LockKind, Safety};
use crate::format::config::Format;
use crate::format::nonce;
use crate::parallel;
use crate::repo::storage::names::{FORGOTTEN, NOTICES, PACKS, RECEIPTS, SNAPSHOTS};
use crate::store::PROBE_PREFIX;

impl Safety {
    /// Runs `look`, in which each listing of a directory that a sync lists fails unless it is whole and new.
    pub fn with_proof<T>(&self, lock: &Lock, look: impl FnOnce() -> Result<T>) -> Result<T> {
        let mut dirs = vec![SNAPSHOTS, NOTICES, PACKS];
        if self.storage.format() != Format::One {
            dirs.extend([RECEIPTS, FORGOTTEN]);
        }
        self.with_proof_of(&dirs, lock, look)
    }

    /// The same for just these directories.
    pub(super) fn with_proof_of<T>(&self, dirs: &[&str], lock: &Lock, look: impl FnOnce() -> Result<T>) -> Result<T> {
        let files = &self.storage.files;
        files.end_haste();
        let threads = files.parallel_reads();
        let nonce = nonce()?;
        let mut probes: Vec<String> = dirs.iter().map(|dir| format!("{dir}/{PROBE_PREFIX}{nonce}")).collect();
        let result = parallel::for_each(threads, &probes, |probe| files.add(probe, Bytes::new())).and_then(|()| {
            probes.iter().for_each(|probe| files.probes.expect(probe));
            look()
        });
        probes.iter().for_each(|probe| files.probes.stop_expecting(probe));

        for (stranger, written_at) in files.probes.take_strangers() {
            // Under a shared lock, it may be that of a prune that is still reading trailers.
            if lock.kind() != LockKind::Shared && has_expired(written_at, lock.renewed_at(), self.storage.lock_life()) {
                probes.push(stranger);
            }
        }
        // One that stays does no harm, and a later prune removes it.
        let _ = parallel::for_each(threads, &probes, |probe| self.eraser.remove(probe));
        // The likeliest reason for a probe to go is that another prune took its turn while this process slept.
        if result.is_err() && lock.kind() != LockKind::Shared {
            lock.confirm()?;
        }
        result
    }
}
