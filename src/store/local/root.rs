//! A store's directory, and the way from it to each file. The way is walked one open directory at a time, so that a
//! symlink can be refused wherever it stands, and a new file lands in the very directory that was looked at.

use std::fs::{File, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::PathBuf;
use std::sync::OnceLock;

use rustix::fs::{AtFlags, FileType, Mode, OFlags, mkdirat, openat, statat};
use rustix::io::Errno;

use crate::fs::system;
use crate::store::interface::split_name;
use crate::store::sharing::{
    GROUP_BITS, GROUP_WRITE_BIT, MODEL_DIR, MODEL_FILE, Ownership, PRIVATE_DIR_MODE, PRIVATE_FILE_MODE, Sharing,
};

/// What to do about a symlink below the root. The root itself may always be one.
#[derive(Clone, Copy, PartialEq)]
pub enum Links {
    Follow,
    Refuse,
}

pub struct Root {
    pub path: PathBuf,
    pub links: Links,
    /// `None` inside if new files stay private.
    sharing: OnceLock<Option<Sharing>>,
}

impl Root {
    pub fn new(path: PathBuf, links: Links) -> Root {
        Root { path, links, sharing: OnceLock::new() }
    }

    pub fn open_dir(&self, dir: &str) -> io::Result<File> {
        let mut current = File::open(&self.path)?;
        for part in dir.split_terminator('/') {
            current = self.open_in(&current, part, OFlags::DIRECTORY)?;
        }
        Ok(current)
    }

    /// Never makes the root, which may be a disk that has gone.
    pub fn open_or_make_dir(&self, dir: &str) -> io::Result<File> {
        let mut current = File::open(&self.path)?;
        for part in dir.split_terminator('/') {
            current = match self.open_in(&current, part, OFlags::DIRECTORY) {
                Err(error) if error.kind() == ErrorKind::NotFound => self.make_dir_in(&current, part)?,
                opened => opened?,
            };
        }
        Ok(current)
    }

    pub fn open_file(&self, name: &str) -> io::Result<File> {
        if self.links == Links::Follow {
            return File::open(self.path.join(name));
        }
        let (dir, leaf) = split_name(name);
        // Without this flag, a FIFO would keep us waiting.
        self.open_in(&self.open_dir(dir)?, leaf, OFlags::NONBLOCK)
    }

    fn open_in(&self, dir: &File, name: &str, flags: OFlags) -> io::Result<File> {
        let mut flags = flags | OFlags::RDONLY | OFlags::CLOEXEC;
        flags.set(OFlags::NOFOLLOW, self.links == Links::Refuse);
        match openat(dir, name, flags, Mode::empty()) {
            Ok(opened) => Ok(opened.into()),
            Err(Errno::LOOP | Errno::NOTDIR) if self.links == Links::Refuse && is_link(dir, name) => {
                Err(link_refused(name))
            }
            Err(error) => Err(error.into()),
        }
    }

    fn make_dir_in(&self, parent: &File, name: &str) -> io::Result<File> {
        let sharing = self.sharing();
        let dir = match mkdirat(parent, name, Mode::from_raw_mode(PRIVATE_DIR_MODE)) {
            Err(Errno::EXIST) => self.open_in(parent, name, OFlags::DIRECTORY)?,
            made => {
                made?;
                let dir = self.open_in(parent, name, OFlags::DIRECTORY | OFlags::NOFOLLOW)?;
                if let Some(sharing) = sharing {
                    share(&dir, sharing.dirs, parent);
                }
                dir
            }
        };
        sync_dir(parent)?;
        Ok(dir)
    }

    /// Fails if the name is taken. `home` is the directory in which the file is to end up.
    pub fn create_in(&self, dir: &File, name: &str, home: &File, access: OFlags) -> io::Result<File> {
        let flags = access | OFlags::CREATE | OFlags::EXCL | OFlags::CLOEXEC;
        let file = File::from(openat(dir, name, flags, Mode::from_raw_mode(PRIVATE_FILE_MODE))?);
        if let Some(sharing) = self.sharing() {
            share(&file, sharing.files, home);
        }
        Ok(file)
    }

    fn sharing(&self) -> Option<Sharing> {
        *self.sharing.get_or_init(|| {
            let ownership = |name: &str| self.path.join(name).metadata().ok().as_ref().map(ownership_of);
            match ownership(MODEL_DIR) {
                Some(dir) => Some(Sharing::like(dir, ownership(MODEL_FILE).map(|file| file.mode))),
                None => Sharing::of_new_repository(ownership("")?),
            }
        })
    }
}

fn ownership_of(metadata: &Metadata) -> Ownership {
    Ownership { uid: metadata.uid(), gid: metadata.gid(), mode: metadata.mode() & 0o7777 }
}

/// Gives a new file or directory in `parent` what it can of the `wanted` ownership. Many file systems have no owners
/// or modes, so a failure is no error.
fn share(new: &File, wanted: Ownership, parent: &File) {
    let Ok(now) = new.metadata().map(|metadata| ownership_of(&metadata)) else { return };
    if now == wanted {
        return;
    }
    if system::is_root() {
        // A symlink may have led out of the repository, to where its owner must not be given a file.
        let Ok(parent) = parent.metadata().map(|metadata| ownership_of(&metadata)) else { return };
        let is_groups = parent.gid == wanted.gid && parent.mode & GROUP_WRITE_BIT != 0;
        if parent.uid != wanted.uid && !is_groups {
            return;
        }
        let _ = fchown(new, Some(wanted.uid), None);
    }
    let mut mode = wanted.mode;
    if now.gid != wanted.gid && fchown(new, None, Some(wanted.gid)).is_err() {
        // They would go to a group that they were not meant for.
        mode &= !GROUP_BITS;
    }
    let _ = new.set_permissions(Permissions::from_mode(mode));
}

fn is_link(dir: &File, name: &str) -> bool {
    statat(dir, name, AtFlags::SYMLINK_NOFOLLOW).is_ok_and(|stat| FileType::from_raw_mode(stat.st_mode).is_symlink())
}

pub fn link_refused(name: &str) -> io::Error {
    let message = format!("{name} is a symlink, which the server does not follow; move what it leads to in its place");
    io::Error::new(ErrorKind::PermissionDenied, message)
}

pub fn sync_dir(dir: &File) -> io::Result<()> {
    match dir.sync_all() {
        // Some network file systems cannot sync a directory, and need not.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::Unsupported) => Ok(()),
        result => result,
    }
}
