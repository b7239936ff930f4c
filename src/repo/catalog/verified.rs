//! The index that one prune leaves for the next, which then need not fetch every trailer again.
//!
//! A pack never changes, so what its trailer said stays true. But a prune cannot go by the lasting index, which many
//! processes write to, and in which a changed byte would go unnoticed. So its own is put away under the hash of its file,
//! and is taken out again only if that still fits. A prune that fails leaves none, and the next starts from nothing.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};

use crate::index::Index;

const NAME_PREFIX: &str = "verified-";

/// Moves the file of `index` into `dir`. The index must not be used afterwards.
pub fn put_away(index: &Index, dir: &Path) -> Result<()> {
    let view = index.view()?;
    // Damage may be mended, so it is looked for anew each time.
    let is_sound = view.damaged_blocks()?.is_empty() && view.packs()?.iter().all(|pack| pack.salvaged_at.is_none());
    ensure!(is_sound, "the index has met damage");
    // So that the next prune reads the snapshots' own files.
    let snapshots = view.snapshot_ids()?;
    drop(view);
    index.update_snapshots(&[], &snapshots)?;
    index.write_all_to_its_file()?;
    Ok(fs::rename(index.path(), dir.join(name_for(index.path())?))?)
}

/// Moves the one that was put away in `dir` to `path`, if there is one and it is intact.
pub fn take_out(dir: &Path, path: &Path) {
    for kept in kept_in(dir) {
        // Moving it first settles which of two processes gets it.
        if fs::rename(&kept, path).is_ok() && !name_for(path).is_ok_and(|name| kept.ends_with(name)) {
            Index::delete(path);
        }
    }
}

fn kept_in(dir: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(dir).into_iter().flatten().flatten();
    let kept = entries.filter(|entry| entry.file_name().as_encoded_bytes().starts_with(NAME_PREFIX.as_bytes()));
    kept.map(|entry| entry.path()).collect()
}

fn name_for(path: &Path) -> Result<String> {
    let hash = blake3::Hasher::new().update_reader(File::open(path)?)?.finalize();
    Ok(format!("{NAME_PREFIX}{hash}.sqlite"))
}
