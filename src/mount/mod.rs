//! The snapshots as a read-only FUSE file system.

mod filesystem;
mod nodes;
mod read_ahead;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, anyhow, ensure};
use fuser::{BackgroundSession, Config, MountOption};

use crate::format::escaped;
use crate::repo::LongLived;
use crate::select::Filter;

pub struct Mounted {
    session: BackgroundSession,
    dir: PathBuf,
    has_ended: Arc<AtomicBool>,
}

pub fn mount(repo: Arc<LongLived>, filter: Filter, dir: &Path) -> Result<Mounted> {
    let failed = || format!("cannot mount at {}", escaped(dir));
    let dir = std::fs::create_dir_all(dir).and_then(|()| dir.canonicalize()).with_context(failed)?;
    // Hiding the repository or its index would make the mount wait on itself.
    let is_empty = dir.read_dir().with_context(failed)?.next().is_none();
    ensure!(is_empty, "{}: it is not empty", failed());

    let mut config = Config::default();
    config.mount_options =
        vec![MountOption::RO, MountOption::NoSuid, MountOption::NoDev, MountOption::FSName("cdcbak".into())];
    config.n_threads = Some(repo.as_it_is().files().parallel_reads().min(8));
    let snapshots = filesystem::Snapshots::new(repo, filter);
    let has_ended = snapshots.has_ended.clone();
    let session = fuser::spawn_mount(snapshots, &dir, &config).map_err(|error| {
        let advice = match error.kind() {
            ErrorKind::PermissionDenied => {
                "this user may not use FUSE there; a container needs /dev/fuse and CAP_SYS_ADMIN"
            }
            _ => "this needs FUSE: install the fuse3 package, and see that /dev/fuse exists (`modprobe fuse`)",
        };
        anyhow!("{}: {error}; {advice}", failed())
    })?;
    Ok(Mounted { session, dir, has_ended })
}

impl Mounted {
    /// Whether someone else has unmounted it.
    pub fn has_ended(&self) -> bool {
        self.has_ended.load(Ordering::Relaxed)
    }

    pub fn unmount(self) -> Result<()> {
        match self.session.umount_and_join() {
            // A program is still inside. The mount is detached, and ends with this process.
            Err(error) if error.kind() == ErrorKind::ResourceBusy => Ok(()),
            ended => ended.with_context(|| format!("cannot unmount {0}; run `fusermount3 -u {0}`", escaped(&self.dir))),
        }
    }
}
