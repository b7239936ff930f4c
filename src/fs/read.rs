//! Reading a file's content and holes, and a directory's entries.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::os::fd::AsFd;
use std::path::Path;

use rustix::fs::{CWD, FileType, Mode, OFlags, SeekFrom, openat};
use rustix::io::{Errno, retry_on_intr};

use super::Stat;
use super::attributes::{Attributes, Xattrs};
use super::dir::path_through;
use crate::format::RawPath;
use crate::format::tree::Kind;

/// An entry as its directory lists it.
pub struct Listed {
    pub name: RawPath,
    /// `None` if the file system does not say.
    pub is_dir: Option<bool>,
}

/// Opens a file or directory without following a symlink, waiting on a FIFO or changing its atime.
pub fn open(dir: &File, name: &RawPath) -> io::Result<File> {
    match open_to_read(dir, name, OFlags::NOFOLLOW | OFlags::NONBLOCK) {
        Err(Errno::WOULDBLOCK) => open_leased(dir, name),
        opened => Ok(opened?),
    }
}

/// A file server may hold a lease on a file, so that its client can cache writes. An open that blocks asks it to write
/// them out, and the kernel ends that wait after `fs.lease-break-time`, which is 45 seconds as a rule.
fn open_leased(dir: &File, name: &RawPath) -> io::Result<File> {
    // The open goes through a handle on the file itself, since its name could pass to a FIFO and block for ever.
    let flags = OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC;
    let handle = File::from(openat(dir, name.as_path(), flags, Mode::empty())?);
    if !Stat::of(&handle)?.is_file() {
        return Err(Errno::WOULDBLOCK.into());
    }
    match open_to_read(CWD, &path_through(&handle, &RawPath::default()), OFlags::empty()) {
        Err(Errno::NOENT) => Err(io::Error::other("it is leased, and cannot be waited for unless /proc is mounted")),
        opened => Ok(opened?),
    }
}

fn open_to_read(dir: impl AsFd, name: &RawPath, flags: OFlags) -> Result<File, Errno> {
    let flags = flags | OFlags::RDONLY | OFlags::NOCTTY | OFlags::CLOEXEC;
    let open_with = |flags| retry_on_intr(|| openat(&dir, name.as_path(), flags, Mode::empty()));
    // Only a file's owner may spare its atime.
    match open_with(flags | OFlags::NOATIME) {
        Err(Errno::PERM) => Ok(open_with(flags)?.into()),
        opened => Ok(opened?.into()),
    }
}

/// Opens a file that the user named; `-` is standard input.
pub fn file_or_stdin(path: &Path) -> io::Result<Box<dyn Read>> {
    Ok(if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) })
}

/// A directory's names, sorted.
pub fn names(dir: File) -> io::Result<Vec<RawPath>> {
    Ok(entries(&dir)?.into_iter().map(|entry| entry.name).collect())
}

/// The entries of a directory that has just been opened, sorted by name.
pub fn entries(dir: &File) -> io::Result<Vec<Listed>> {
    let mut entries = Vec::new();
    for entry in rustix::fs::Dir::new(dir.try_clone()?)? {
        let entry = entry?;
        let is_dir = match entry.file_type() {
            FileType::Unknown => None,
            file_type => Some(file_type == FileType::Directory),
        };
        entries.push(Listed { name: RawPath(entry.file_name().to_bytes().to_vec()), is_dir });
    }
    entries.retain(|entry| entry.name.is_valid_name());
    entries.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    entries.dedup_by(|a, b| a.name == b.name);
    Ok(entries)
}

/// The next stretch of data at or after `offset`, with the file positioned at its start. What lies
/// between stretches is a hole. The last stretch may be open-ended.
pub fn next_data(file: &File, stat: &Stat, offset: u64) -> io::Result<Option<Range<u64>>> {
    let to_the_end = Some(offset..u64::MAX);
    if offset == 0 && stat.allocated_bytes >= stat.size {
        return Ok(to_the_end);
    }
    let stretch = match rustix::fs::seek(file, SeekFrom::Data(offset)) {
        Ok(start) => Some(start..rustix::fs::seek(file, SeekFrom::Hole(start))?.max(start + 1)),
        Err(Errno::NXIO) => None,
        Err(Errno::INVAL | Errno::OPNOTSUPP) => to_the_end,
        Err(error) => return Err(error.into()),
    };
    if let Some(stretch) = &stretch {
        rustix::fs::seek(file, SeekFrom::Start(stretch.start))?;
    }
    Ok(stretch)
}

/// What a symlink, FIFO or device is; `None` for anything else.
pub fn special(dir: &File, name: &RawPath, stat: &Stat) -> io::Result<Option<Kind>> {
    let (major, minor) = stat.major_minor;
    Ok(Some(match stat.file_type {
        FileType::Symlink => {
            Kind::Symlink { target: RawPath(rustix::fs::readlinkat(dir, name.as_path(), Vec::new())?.into_bytes()) }
        }
        FileType::Fifo => Kind::Fifo,
        FileType::CharacterDevice => Kind::CharDevice { major, minor },
        FileType::BlockDevice => Kind::BlockDevice { major, minor },
        _ => return Ok(None),
    }))
}

/// All the extended attributes of what need not be opened, such as a symlink.
pub fn xattrs_at(dir: &File, name: &RawPath) -> io::Result<Xattrs> {
    Attributes::at(dir, name).all()
}
