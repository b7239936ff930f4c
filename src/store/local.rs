//! A store in a directory.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use bytes::Bytes;
use rustix::io::Errno;

use super::{Listed, Store, parents, temp_name};
use crate::format::escaped;
use crate::units::Size;

pub struct Local {
    root: PathBuf,
}

impl Local {
    pub fn new(root: PathBuf) -> Local {
        Local { root }
    }

    /// Never makes the root, which may be a disk that has gone.
    fn make_parents(&self, name: &str) -> io::Result<()> {
        for dir in parents(name).map(|dir| self.root.join(dir)) {
            match DirBuilder::new().mode(0o700).create(&dir) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
                made => made.and_then(|()| sync_parent(&dir))?,
            }
        }
        Ok(())
    }

    fn write_durably(&self, name: &str, temp: &str, bytes: &[u8]) -> io::Result<()> {
        let create = |name| {
            self.make_parents(name)?;
            File::options().write(true).create(true).truncate(true).mode(0o600).open(self.root.join(name))
        };
        // An empty file cannot be torn, and must be writable on a full disk.
        if bytes.is_empty() {
            create(name)?.sync_all()?;
        } else {
            let mut file = create(temp)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            self.make_parents(name)?;
            fs::rename(self.root.join(temp), self.root.join(name))?;
        }
        sync_parent(&self.root.join(name))
    }
}

fn sync_parent(path: &Path) -> io::Result<()> {
    match File::open(path.parent().unwrap_or(path))?.sync_all() {
        // Some network file systems cannot sync a directory, and need not.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        result => result,
    }
}

fn read_range(mut file: File, range: Range<usize>) -> io::Result<Vec<u8>> {
    let len = range.end.min(file.metadata()?.len() as usize).saturating_sub(range.start);
    let mut bytes = Vec::with_capacity(len);
    file.seek(SeekFrom::Start(range.start as u64))?;
    match (&file).take(len as u64).read_to_end(&mut bytes) {
        Err(error) if Errno::from_io_error(&error) == Some(Errno::IO) => {
            // Bad sectors read as zeros, which checksums then find and parity mends.
            const PAGE_BYTES: usize = 4096;
            bytes = vec![0; len];
            let (mut done, mut any_read) = (0, false);
            while done < len {
                let end = len.min((range.start + done + 1).next_multiple_of(PAGE_BYTES) - range.start);
                any_read |= file.read_exact_at(&mut bytes[done..end], (range.start + done) as u64).is_ok();
                done = end;
            }
            if any_read || len <= 2 * PAGE_BYTES { Ok(bytes) } else { Err(error) }
        }
        result => result.map(|_| bytes),
    }
}

impl Store for Local {
    fn prepare(&self, dirs: &[&str]) -> Result<()> {
        let failed = || format!("cannot create {}", escaped(&self.root));
        DirBuilder::new().recursive(true).mode(0o700).create(&self.root).with_context(failed)?;
        for entry in fs::read_dir(&self.root).with_context(failed)? {
            let name = entry.with_context(failed)?.file_name();
            let harmless = name == "lost+found" || dirs.iter().any(|dir| name == *dir);
            ensure!(
                harmless,
                "{} is not empty: it holds {}. Choose a new directory",
                escaped(&self.root),
                escaped(name)
            );
        }
        // An outer directory may be closed to us, and then we did not make it.
        self.root.ancestors().for_each(|dir| drop(sync_parent(dir)));
        dirs.iter().try_for_each(|dir| self.make_parents(&format!("{dir}/"))).with_context(failed)
    }

    fn list(&self, dir: &str) -> Result<Vec<Listed>> {
        let dir = self.root.join(dir);
        let mut files = Vec::new();
        for entry in walkdir::WalkDir::new(&dir).min_depth(1).max_depth(2).follow_links(true) {
            match entry.and_then(|entry| Ok((entry.metadata()?, entry))) {
                Ok((metadata, entry)) => {
                    if let Some(name) = entry.path().strip_prefix(&dir)?.to_str().filter(|_| metadata.is_file()) {
                        files.push(Listed { name: name.into(), size: metadata.len(), modified: metadata.mtime() });
                    }
                }
                Err(error) if error.io_error().is_some_and(|error| error.kind() == ErrorKind::NotFound) => {}
                Err(error) => {
                    return Err(io::Error::from(error)).with_context(|| format!("cannot list {}", escaped(&dir)));
                }
            }
        }
        Ok(files)
    }

    fn read(&self, name: &str, range: Range<usize>) -> Result<Option<Bytes>> {
        let path = self.root.join(name);
        match File::open(&path).and_then(|file| read_range(file, range)) {
            Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(None),
            result => Ok(Some(result.with_context(|| format!("cannot read {}", escaped(&path)))?.into())),
        }
    }

    fn write(&self, name: &str, bytes: Bytes) -> Result<()> {
        let temp = temp_name()?;
        let write = || self.write_durably(name, &temp, &bytes);
        // A prune that ran while this process slept has cleared its unfinished file.
        write().or_else(|error| if error.kind() == ErrorKind::NotFound { write() } else { Err(error) }).map_err(
            |error| {
                let _ = fs::remove_file(self.root.join(&temp));
                let path = escaped(self.root.join(name));
                match error.kind() {
                    ErrorKind::StorageFull | ErrorKind::QuotaExceeded => anyhow!(error).context(format!(
                        "the disk is full: {path} needs {}. Nothing saved earlier is lost; free some space, or forget \
                     snapshots and prune",
                        Size(bytes.len() as u64)
                    )),
                    _ => anyhow!(error).context(format!("cannot write {path}")),
                }
            },
        )
    }

    fn remove(&self, name: &str) -> Result<()> {
        let path = self.root.join(name);
        match fs::remove_file(&path).and_then(|()| sync_parent(&path)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            result => result.with_context(|| format!("cannot remove {}", escaped(&path))),
        }
    }

    fn lacks_dir(&self, dir: &str) -> Result<bool> {
        Ok(!self.root.join(dir).is_dir())
    }

    fn try_rename(&self, from: &str, to: &str) -> bool {
        let (old, new) = (self.root.join(from), self.root.join(to));
        let renamed = self.make_parents(to).and_then(|()| fs::rename(&old, &new)).is_ok();
        // If these fail, a crash may undo the move, which loses nothing.
        let _ = (sync_parent(&new), sync_parent(&old));
        renamed
    }
}
