//! Reading a file's content, holes and extended attributes.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::ops::Range;
use std::path::Path;

use rustix::fs::{FileType, Mode, OFlags, SeekFrom};
use rustix::io::Errno;
use xattr::FileExt;

use super::Stat;
use super::dir::path_through;
use crate::format::tree::Kind;
use crate::format::{ByteString, RawPath};

pub type Xattrs = Vec<(ByteString, ByteString)>;

/// Opens a file or directory without following a symlink, waiting on a FIFO or changing its atime.
pub fn open(dir: &File, name: &RawPath) -> io::Result<File> {
    let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::NOCTTY | OFlags::CLOEXEC;
    let open_with = |flags| rustix::fs::openat(dir, name.as_path(), flags, Mode::empty());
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
    let mut names = Vec::new();
    for entry in rustix::fs::Dir::new(dir)? {
        names.push(RawPath(entry?.file_name().to_bytes().to_vec()));
    }
    names.retain(RawPath::is_valid_name);
    names.sort_unstable();
    names.dedup();
    Ok(names)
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

pub fn xattrs(file: &File) -> io::Result<Xattrs> {
    collect_xattrs(file.list_xattr(), |name| file.get_xattr(name))
}

/// For what cannot be opened, such as a symlink.
pub fn xattrs_at(dir: &File, name: &RawPath) -> io::Result<Xattrs> {
    let path = path_through(dir, name);
    match collect_xattrs(xattr::list(path.as_path()), |name| xattr::get(path.as_path(), name)) {
        // A chroot may have no /proc.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        result => result,
    }
}

fn collect_xattrs(
    names: io::Result<xattr::XAttrs>,
    get: impl Fn(&OsStr) -> io::Result<Option<Vec<u8>>>,
) -> io::Result<Xattrs> {
    let names = match names {
        Err(error) if error.kind() == ErrorKind::Unsupported => return Ok(Vec::new()),
        names => names?,
    };
    let mut xattrs = Vec::new();
    for name in names {
        if let Some(value) = get(&name)? {
            xattrs.push((ByteString::of(&name), ByteString(value)));
        }
    }
    xattrs.sort_unstable();
    Ok(xattrs)
}
