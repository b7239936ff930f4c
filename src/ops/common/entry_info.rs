//! An entry of a snapshot, as reports show it.

use jiff::Timestamp;
use serde::Serialize;

use crate::format::RawPath;
use crate::format::tree::{Entry, Kind};
use crate::units::FileTime;

/// What kind of thing an entry is. Sockets are not saved.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum FileType {
    /// A regular file.
    File,
    /// A directory.
    Dir,
    /// A symbolic link.
    Symlink,
    /// A named pipe.
    Fifo,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
}

impl FileType {
    pub(crate) fn of(kind: &Kind) -> FileType {
        match kind {
            Kind::File { .. } => FileType::File,
            Kind::Dir { .. } => FileType::Dir,
            Kind::Symlink { .. } => FileType::Symlink,
            Kind::Fifo => FileType::Fifo,
            Kind::CharDevice { .. } => FileType::CharDevice,
            Kind::BlockDevice { .. } => FileType::BlockDevice,
        }
    }

    fn letter(self) -> char {
        match self {
            FileType::File => '-',
            FileType::Dir => 'd',
            FileType::Symlink => 'l',
            FileType::Fifo => 'p',
            FileType::CharDevice => 'c',
            FileType::BlockDevice => 'b',
        }
    }
}

/// One file, directory or other entry of a snapshot.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct EntryInfo {
    /// Absolute, as it was saved.
    pub path: RawPath,
    /// Where a restore puts it, below the target.
    pub relative_path: RawPath,
    /// The last name of its path.
    pub name: RawPath,
    /// What kind of thing it is.
    #[serde(rename = "type")]
    pub file_type: FileType,
    /// For a directory, that of all files below it.
    pub size: u64,
    /// Its permission bits, with setuid, setgid and sticky.
    pub mode: u32,
    /// Its owner's number.
    pub uid: u32,
    /// Its group's number.
    pub gid: u32,
    /// Its owner's name. Empty if the number had none.
    pub user: RawPath,
    /// Its group's name. Empty if the number had none.
    pub group: RawPath,
    /// When it was last modified. Outside the years -9999 to 9999, this is the nearest time that the type can hold.
    #[serde(skip)]
    pub mtime: Timestamp,
    /// The whole seconds from 1970 to when it was last modified, in any year.
    #[serde(skip)]
    pub mtime_seconds: i64,
    /// For showing, in any year.
    #[serde(rename = "mtime")]
    pub(crate) modified: FileTime,
    /// Where a symlink leads.
    pub link_target: Option<RawPath>,
    /// It kept changing while it was read.
    pub unstable: bool,
}

impl EntryInfo {
    /// As `ls -l` writes it.
    pub(crate) fn mode_text(&self) -> String {
        let mut text = String::from(self.file_type.letter());
        // The owner, the group and the others each have three bits, and one more that shares the place of `x`.
        for (shift, special_bit, special_letter) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
            let bits = self.mode >> shift;
            text.push(if bits & 0o4 != 0 { 'r' } else { '-' });
            text.push(if bits & 0o2 != 0 { 'w' } else { '-' });
            text.push(match (bits & 0o1 != 0, self.mode & special_bit != 0) {
                (true, true) => special_letter,
                (false, true) => special_letter.to_ascii_uppercase(),
                (true, false) => 'x',
                (false, false) => '-',
            });
        }
        text
    }

    /// `base` is the directory that a restore leaves out.
    pub(crate) fn new(base: &RawPath, path: &RawPath, entry: &Entry) -> EntryInfo {
        let Entry { name, metadata, kind, .. } = entry;
        EntryInfo {
            path: path.clone(),
            relative_path: path.relative_to(base),
            name: name.clone(),
            file_type: FileType::of(kind),
            size: entry.size(),
            mode: metadata.mode,
            uid: metadata.uid,
            gid: metadata.gid,
            user: RawPath::of(metadata.user.as_os_str()),
            group: RawPath::of(metadata.group.as_os_str()),
            mtime: metadata.mtime.timestamp(),
            mtime_seconds: metadata.mtime.seconds,
            modified: FileTime::new(metadata.mtime.seconds, metadata.mtime.nanos),
            link_target: if let Kind::Symlink { target } = kind { Some(target.clone()) } else { None },
            unstable: matches!(kind, Kind::File { unstable: true, .. }),
        }
    }
}
