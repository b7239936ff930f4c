//! Making, naming and removing files. Nothing here follows a symlink.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::{self as sys, AtFlags, FileType, Mode, OFlags, RenameFlags};
use rustix::io::Errno;

use super::{Stat, system};
use crate::format::tree::Kind;
use crate::format::{Id, RawPath, random_bytes};

const OWNER_ONLY: Mode = Mode::RUSR.union(Mode::WUSR);

/// A directory has this mode, which nobody would choose, until a restore has finished with it.
pub const UNFINISHED_DIR_MODE: u32 = 0o1700;

/// The names under which one restore's files wait until they are finished. They hold the snapshot's id,
/// which no name in that snapshot can, and the process, so that two restores never share a file.
pub struct TempNames {
    prefix: String,
    own: String,
    next: AtomicU64,
}

impl TempNames {
    pub fn new(snapshot: &Id) -> anyhow::Result<TempNames> {
        let own = format!("{}-{}", system::process_token(), hex::encode(random_bytes::<4>()?));
        Ok(TempNames { prefix: format!(".cdcbak-{snapshot:.16}-"), own, next: AtomicU64::new(0) })
    }

    pub fn next(&self) -> RawPath {
        RawPath::of(format!("{}{}-{}", self.prefix, self.own, self.next.fetch_add(1, Ordering::Relaxed)))
    }

    /// Whether a killed restore of the same snapshot left this behind.
    pub fn is_leftover(&self, name: &RawPath) -> bool {
        system::is_left_by_ended_process(name.as_path().as_os_str(), &self.prefix)
    }
}

fn open_for_writing(dir: &File, temp: &RawPath, flags: OFlags) -> Result<File, Errno> {
    let always = OFlags::WRONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    sys::openat(dir, temp.as_path(), flags | always, OWNER_ONLY).map(File::from)
}

pub fn create_file(dir: &File, temp: &RawPath) -> io::Result<File> {
    Ok(open_for_writing(dir, temp, OFlags::CREATE | OFlags::EXCL)?)
}

/// Opens a file that [`create_file`] made, unless something else has taken its name.
pub fn reopen_file(dir: &File, temp: &RawPath, inode: u64) -> io::Result<File> {
    let file = open_for_writing(dir, temp, OFlags::empty())?;
    if Stat::of(&file)?.inode == inode {
        Ok(file)
    } else {
        Err(io::Error::other("it was replaced while being written"))
    }
}

pub fn create_special(dir: &File, temp: &RawPath, kind: &Kind) -> io::Result<()> {
    let node =
        |file_type, major, minor| sys::mknodat(dir, temp.as_path(), file_type, OWNER_ONLY, sys::makedev(major, minor));
    let made = match *kind {
        Kind::Symlink { ref target } => sys::symlinkat(target.as_path(), dir, temp.as_path()),
        Kind::Fifo => node(FileType::Fifo, 0, 0),
        Kind::CharDevice { major, minor } => node(FileType::CharacterDevice, major, minor),
        Kind::BlockDevice { major, minor } => node(FileType::BlockDevice, major, minor),
        Kind::File { .. } | Kind::Dir { .. } => Err(Errno::INVAL),
    };
    Ok(made?)
}

pub fn create_link(from_dir: &File, from: &RawPath, dir: &File, temp: &RawPath) -> io::Result<()> {
    Ok(sys::linkat(from_dir, from.as_path(), dir, temp.as_path(), AtFlags::empty())?)
}

/// It stays private until it gets its own mode.
pub fn create_dir(dir: &File, name: &RawPath) -> io::Result<()> {
    Ok(sys::mkdirat(dir, name.as_path(), Mode::from_raw_mode(UNFINISHED_DIR_MODE))?)
}

pub fn remove(dir: &File, name: &RawPath) -> io::Result<()> {
    Ok(sys::unlinkat(dir, name.as_path(), AtFlags::empty())?)
}

/// Fails unless the directory is empty.
pub fn remove_dir(dir: &File, name: &RawPath) -> io::Result<()> {
    Ok(sys::unlinkat(dir, name.as_path(), AtFlags::REMOVEDIR)?)
}

/// Gives a finished file its name.
pub fn publish(dir: &File, temp: &RawPath, name: &RawPath, replace: bool) -> io::Result<()> {
    let rename = |flags| sys::renameat_with(dir, temp.as_path(), dir, name.as_path(), flags);
    match rename(if replace { RenameFlags::empty() } else { RenameFlags::NOREPLACE }) {
        // NFS and some FUSE file systems lack the flag.
        Err(Errno::INVAL | Errno::NOSYS) if !replace && Stat::at(dir, name).is_ok() => {
            Err(ErrorKind::AlreadyExists.into())
        }
        Err(Errno::INVAL | Errno::NOSYS) => Ok(sys::renameat(dir, temp.as_path(), dir, name.as_path())?),
        renamed => Ok(renamed?),
    }
}
