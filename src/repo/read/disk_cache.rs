//! Local copies of a remote repository's blocks, sealed as they are stored. It is all best effort:
//! whatever is missing or wrong here is fetched again.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use parking_lot::Mutex;

use crate::format::Id;
use crate::fs::system::make_private_dir;

/// A process that has filled the whole cache would only push out its own blocks, so it stops adding for this long. It
/// does not stop for good, since `serve` and `mount` live on and are asked for other things.
const PAUSE_WHEN_FULL: Duration = Duration::from_mins(5);

pub struct DiskCache {
    dir: PathBuf,
    limit_bytes: u64,
    intake: Mutex<Intake>,
}

/// What this process has added since it began, or since its last pause.
#[derive(Default)]
struct Intake {
    bytes: u64,
    paused_at: Option<Instant>,
}

impl DiskCache {
    pub fn new(dir: PathBuf, limit_bytes: u64) -> DiskCache {
        let _ = make_private_dir(&dir);
        DiskCache { dir, limit_bytes, intake: Mutex::default() }
    }

    fn path(&self, pack: &Id, offset: u32) -> PathBuf {
        self.dir.join(format!("{pack}-{offset}"))
    }

    pub fn contains(&self, pack: &Id, offset: u32) -> bool {
        self.path(pack, offset).exists()
    }

    pub fn get(&self, pack: &Id, offset: u32) -> Option<Vec<u8>> {
        let mut file = File::open(self.path(pack, offset)).ok()?;
        // Its time is that of its last use, which `trim` goes by.
        let _ = file.set_modified(SystemTime::now());
        let mut frame = Vec::new();
        file.read_to_end(&mut frame).ok()?;
        Some(frame)
    }

    pub fn put(&self, pack: &Id, offset: u32, frame: &[u8]) {
        let Some(after) = self.admit(frame.len() as u64, Instant::now()) else { return };
        let before = after - frame.len() as u64;
        let _ = fs::write(self.path(pack, offset), frame);
        let bytes_between_trims = (self.limit_bytes / 8).max(1);
        if before / bytes_between_trims != after / bytes_between_trims {
            self.trim();
        }
    }

    /// `None` if these bytes are not to be added. Otherwise the intake with them.
    fn admit(&self, bytes: u64, now: Instant) -> Option<u64> {
        let mut intake = self.intake.lock();
        if intake.paused_at.is_some_and(|paused_at| now.duration_since(paused_at) >= PAUSE_WHEN_FULL) {
            *intake = Intake::default();
        }
        if intake.bytes + bytes > self.limit_bytes {
            intake.paused_at.get_or_insert(now);
            return None;
        }
        intake.bytes += bytes;
        Some(intake.bytes)
    }

    /// Removes the blocks that were used longest ago.
    fn trim(&self) {
        let Ok(entries) = fs::read_dir(&self.dir) else { return };
        let mut files = Vec::new();
        for entry in entries.flatten() {
            if let Ok(metadata) = entry.metadata()
                && let Ok(last_used) = metadata.modified()
            {
                files.push((last_used, metadata.len(), entry.path()));
            }
        }
        files.sort_unstable();
        let mut kept_bytes = 0;
        for (_, size, path) in files.into_iter().rev() {
            kept_bytes += size;
            if kept_bytes > self.limit_bytes {
                let _ = fs::remove_file(path);
            }
        }
    }
}

impl Drop for DiskCache {
    fn drop(&mut self) {
        if self.intake.get_mut().bytes > 0 {
            self.trim();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_cache_takes_blocks_again_after_a_pause() {
        let dir = tempfile::tempdir().unwrap();
        let cache = DiskCache::new(dir.path().into(), 100);
        let start = Instant::now();
        let admit_after = |pauses: f32| cache.admit(60, start + PAUSE_WHEN_FULL.mul_f32(pauses)).is_some();
        assert_eq!(
            [0.0, 0.0, 0.9, 1.1, 1.1, 2.0, 2.2].map(admit_after),
            [true, false, false, true, false, false, true]
        );
    }
}
