//! What the file system says about a file.

use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use rustix::fs::{AtFlags, FileType, StatxAttributes, StatxFlags, StatxTimestamp};

use super::owners::Owner;
use crate::format::tree::{Kind, Metadata, Time};
use crate::format::{ByteString, RawPath};

#[derive(Clone, Copy)]
pub struct Stat {
    pub file_type: FileType,
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub size: u64,
    pub allocated_bytes: u64,
    pub mtime: Time,
    pub ctime: Time,
    pub device: u64,
    pub inode: u64,
    pub has_other_names: bool,
    /// The device that a device file stands for.
    pub major_minor: (u32, u32),
}

impl From<rustix::fs::Stat> for Stat {
    #[allow(clippy::unnecessary_cast, reason = "the fields' types differ between platforms")]
    fn from(stat: rustix::fs::Stat) -> Stat {
        Stat {
            file_type: FileType::from_raw_mode(stat.st_mode),
            mode: stat.st_mode as u32 & 0o7777,
            uid: stat.st_uid,
            gid: stat.st_gid,
            size: stat.st_size as u64,
            allocated_bytes: (stat.st_blocks as u64).saturating_mul(512),
            mtime: Time { seconds: stat.st_mtime as i64, nanos: stat.st_mtime_nsec as u32 },
            ctime: Time { seconds: stat.st_ctime as i64, nanos: stat.st_ctime_nsec as u32 },
            device: stat.st_dev as u64,
            inode: stat.st_ino as u64,
            has_other_names: stat.st_nlink > 1,
            major_minor: (rustix::fs::major(stat.st_rdev), rustix::fs::minor(stat.st_rdev)),
        }
    }
}

impl Stat {
    pub fn of(file: &File) -> io::Result<Stat> {
        Ok(rustix::fs::fstat(file)?.into())
    }

    /// Never follows a symlink.
    pub fn at(dir: &File, name: &RawPath) -> io::Result<Stat> {
        Ok(rustix::fs::statat(dir, name.as_path(), AtFlags::SYMLINK_NOFOLLOW)?.into())
    }

    /// What the kernel last knew, without asking a server or mounting anything. Never follows a symlink.
    pub fn remembered_at(dir: &File, name: &RawPath) -> io::Result<Stat> {
        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT | AtFlags::STATX_DONT_SYNC;
        let stat = rustix::fs::statx(dir, name.as_path(), flags, StatxFlags::BASIC_STATS)?;
        let time = |time: StatxTimestamp| Time { seconds: time.tv_sec, nanos: time.tv_nsec };
        Ok(Stat {
            file_type: FileType::from_raw_mode(stat.stx_mode.into()),
            mode: u32::from(stat.stx_mode) & 0o7777,
            uid: stat.stx_uid,
            gid: stat.stx_gid,
            size: stat.stx_size,
            allocated_bytes: stat.stx_blocks.saturating_mul(512),
            mtime: time(stat.stx_mtime),
            ctime: time(stat.stx_ctime),
            device: rustix::fs::makedev(stat.stx_dev_major, stat.stx_dev_minor),
            inode: stat.stx_ino,
            has_other_names: stat.stx_nlink > 1,
            major_minor: (stat.stx_rdev_major, stat.stx_rdev_minor),
        })
    }

    pub fn of_path(path: &RawPath) -> io::Result<Stat> {
        Ok(rustix::fs::stat(path.as_path())?.into())
    }

    /// Of the symlink itself, if the path ends in one.
    pub fn of_link(path: &RawPath) -> io::Result<Stat> {
        Ok(rustix::fs::lstat(path.as_path())?.into())
    }

    /// The same for all names of one file.
    pub fn identity(&self) -> (u64, u64) {
        (self.device, self.inode)
    }

    pub fn is_symlink(&self) -> bool {
        self.file_type == FileType::Symlink
    }

    pub fn is_dir(&self) -> bool {
        self.file_type == FileType::Directory
    }

    pub fn is_file(&self) -> bool {
        self.file_type == FileType::RegularFile
    }

    /// Changes whenever the file does. The device is left out, since its number changes between mounts.
    pub fn fingerprint(&self) -> [u64; 6] {
        let Stat { size, inode, mtime, ctime, .. } = *self;
        [size, inode, mtime.seconds as u64, mtime.nanos.into(), ctime.seconds as u64, ctime.nanos.into()]
    }

    /// Whether any edit after `moment` must change the fingerprint. One in the same clock tick as the
    /// last need not, and a file system without nanoseconds ticks as slowly as every two seconds.
    pub fn is_settled_at(&self, moment: SystemTime) -> bool {
        let tick = Duration::from_millis(if self.ctime.nanos == 0 { 2100 } else { 25 });
        jiff::Timestamp::try_from(moment - tick).is_ok_and(|earlier| self.ctime < earlier.into())
    }

    pub fn metadata(&self, xattrs: Vec<(ByteString, ByteString)>) -> Metadata {
        let Stat { mode, uid, gid, mtime, .. } = *self;
        let user = Owner::User.name(uid);
        let group = Owner::Group.name(gid);
        Metadata { mode, uid, gid, user, group, mtime, xattrs, ..Metadata::default() }
    }
}

/// Whether something is mounted on `name`, or it starts a btrfs subvolume. A bind mount keeps its device, so the kernel
/// is asked too.
pub fn is_mount_point(dir: &File, name: &RawPath, stat: &Stat) -> bool {
    let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT;
    let status = rustix::fs::statx(dir, name.as_path(), flags, StatxFlags::empty());
    status.is_ok_and(|status| status.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
        // In an overlay, files have the devices of their layers.
        || (stat.is_dir() && !Stat::of(dir).is_ok_and(|parent| parent.device == stat.device))
}

/// The device and inode of each of these paths that exists.
pub fn identities(paths: &[std::path::PathBuf]) -> Vec<(u64, u64)> {
    paths.iter().flat_map(|path| Stat::of_path(&RawPath::of(path))).map(|stat| stat.identity()).collect()
}

/// The device with this number, as Linux has it in `st_rdev`.
pub fn device_kind(file_type: FileType, number: u64) -> Kind {
    let (major, minor) = (rustix::fs::major(number), rustix::fs::minor(number));
    if file_type == FileType::BlockDevice {
        Kind::BlockDevice { major, minor }
    } else {
        Kind::CharDevice { major, minor }
    }
}
