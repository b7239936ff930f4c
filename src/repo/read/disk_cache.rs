//! Local copies of a remote repository's blocks, sealed as they are stored. It is all best effort:
//! whatever is missing or wrong here is fetched again.

use std::fs::{self, File};
use std::io::Read;
use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::SystemTime;

use crate::format::Id;
use crate::fs::system::make_private_dir;

pub struct DiskCache {
    dir: PathBuf,
    limit_bytes: u64,
    added_bytes: AtomicU64,
}

impl DiskCache {
    pub fn new(dir: PathBuf, limit_bytes: u64) -> DiskCache {
        let _ = make_private_dir(&dir);
        DiskCache { dir, limit_bytes, added_bytes: AtomicU64::new(0) }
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
        let before = self.added_bytes.fetch_add(frame.len() as u64, Ordering::Relaxed);
        let after = before + frame.len() as u64;
        // Past this, one run would only push out its own blocks.
        if after > self.limit_bytes {
            return;
        }
        let _ = fs::write(self.path(pack, offset), frame);
        let bytes_between_trims = (self.limit_bytes / 8).max(1);
        if before / bytes_between_trims != after / bytes_between_trims {
            self.trim();
        }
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
        if *self.added_bytes.get_mut() > 0 {
            self.trim();
        }
    }
}
