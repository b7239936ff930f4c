//! Making files and giving them their metadata. Nothing here follows a symlink.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::{self as sys, AtFlags, FileType, Gid, Mode, OFlags, RenameFlags, Timespec, Timestamps, Uid};
use rustix::io::Errno;
use xattr::FileExt;

use super::acl::XATTR_NAMES as ACL_NAMES;
use super::dir::path_through;
use super::owners::Owner;
use super::{Stat, read, system};
use crate::format::tree::{Kind, Metadata};
use crate::format::{ByteString, Id, RawPath, random_bytes};

const OWNER_ONLY: Mode = Mode::RUSR.union(Mode::WUSR);

/// A directory has this mode, which nobody would choose, until a restore has finished with it.
pub const UNFINISHED_DIR_MODE: u32 = 0o1700;

/// The names under which one restore's files wait until they are whole. They hold the snapshot's id,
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
        let rest = name.as_path().to_str().and_then(|name| name.strip_prefix(&self.prefix));
        rest.and_then(|rest| rest.split_once('-')).is_some_and(|(token, _)| !system::is_running(token))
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

/// Changes the mode of what `name` is now, which must not be a symlink.
pub fn set_mode_at(dir: &File, name: &RawPath, mode: u32) -> io::Result<()> {
    let pinned =
        File::from(sys::openat(dir, name.as_path(), OFlags::PATH | OFlags::NOFOLLOW | OFlags::CLOEXEC, Mode::empty())?);
    if Stat::of(&pinned)?.file_type == FileType::Symlink {
        return Err(Errno::LOOP.into());
    }
    match sys::chmod(path_through(&pinned, &RawPath::default()).as_path(), Mode::from_raw_mode(mode)) {
        // A chroot may have no /proc.
        Err(Errno::NOENT) => Ok(sys::chmodat(dir, name.as_path(), Mode::from_raw_mode(mode), AtFlags::empty())?),
        changed => Ok(changed?),
    }
}

/// Whether new files in this directory would inherit an ACL.
pub fn has_default_acl(dir: &File) -> bool {
    xattr::get(path_through(dir, &RawPath::of(".")).as_path(), ACL_NAMES[1]).is_ok_and(|acl| acl.is_some())
}

pub enum Target<'a> {
    Open(&'a File),
    Special { dir: &'a File, name: &'a RawPath, is_symlink: bool },
}

/// Applies metadata, and counts the files on which some could not be set.
#[derive(Default)]
pub struct MetadataWriter {
    pub numeric_owners: bool,
    pub owners_lost: AtomicU64,
    pub xattrs_lost: AtomicU64,
    pub modes_or_times_lost: AtomicU64,
}

impl MetadataWriter {
    fn owner(&self, metadata: &Metadata) -> (u32, u32) {
        let Metadata { uid, gid, user, group, .. } = metadata;
        if self.numeric_owners {
            (*uid, *gid)
        } else {
            (Owner::User.local_number(user, *uid), Owner::Group.local_number(group, *gid))
        }
    }

    /// Whether applying `metadata` would change nothing that this user may change.
    pub fn matches(&self, dir: &File, name: &RawPath, stat: &Stat, metadata: &Metadata) -> bool {
        (stat.mode, stat.mtime) == (metadata.mode, metadata.mtime)
            && (!system::is_root() || (stat.uid, stat.gid) == self.owner(metadata))
            && read::xattrs_at(dir, name).is_ok_and(|xattrs| xattrs == metadata.xattrs)
    }

    /// The order matters: chown clears setuid bits and capabilities, user xattrs need write
    /// permission, and an ACL rewrites the mode.
    pub fn apply(&self, target: &Target, metadata: &Metadata, may_have_acl: bool) {
        let tally = |counter: &AtomicU64, kept: bool| counter.fetch_add(u64::from(!kept), Ordering::Relaxed);
        let (uid, gid) = self.owner(metadata);
        let mut mode = metadata.mode & 0o7777;
        if !target.chown(Some(uid), Some(gid)) {
            tally(&self.owners_lost, false);
            // These bits must not lend out the wrong owner's rights.
            mode &= if target.chown(Some(uid), None) { !0 } else { !0o4000 };
            mode &= if target.chown(None, Some(gid)) { !0 } else { !0o2000 };
        }
        for inherited in ACL_NAMES.iter().filter(|_| may_have_acl) {
            let _ = target.set_xattr(&ByteString::of(inherited), None);
        }
        let (acls, others): (Vec<_>, Vec<_>) =
            metadata.xattrs.iter().partition(|(name, _)| name.as_bytes().starts_with(b"system."));
        let failed = others.iter().chain(&acls).filter(|(name, value)| target.set_xattr(name, Some(value)).is_err());
        tally(&self.xattrs_lost, failed.count() == 0);

        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: sys::UTIME_OMIT },
            last_modification: Timespec { tv_sec: metadata.mtime.seconds, tv_nsec: metadata.mtime.nanos.into() },
        };
        let kept = match *target {
            Target::Open(file) => {
                sys::fchmod(file, Mode::from_raw_mode(mode)).is_ok() & sys::futimens(file, &times).is_ok()
            }
            Target::Special { dir, name, is_symlink } => {
                (is_symlink || set_mode_at(dir, name, mode).is_ok())
                    & sys::utimensat(dir, name.as_path(), &times, AtFlags::SYMLINK_NOFOLLOW).is_ok()
            }
        };
        tally(&self.modes_or_times_lost, kept);
    }
}

impl Target<'_> {
    fn chown(&self, uid: Option<u32>, gid: Option<u32>) -> bool {
        let real = |number: &u32| *number != u32::MAX;
        let (uid, gid) = (uid.filter(real).map(Uid::from_raw), gid.filter(real).map(Gid::from_raw));
        match *self {
            Target::Open(file) => sys::fchown(file, uid, gid).is_ok(),
            Target::Special { dir, name, .. } => {
                sys::chownat(dir, name.as_path(), uid, gid, AtFlags::SYMLINK_NOFOLLOW).is_ok()
            }
        }
    }

    /// Without a value, removes it.
    fn set_xattr(&self, xattr: &ByteString, value: Option<&ByteString>) -> io::Result<()> {
        let xattr = xattr.as_os_str();
        match (self, value) {
            (Target::Open(file), Some(value)) => file.set_xattr(xattr, value.as_bytes()),
            (Target::Open(file), None) => file.remove_xattr(xattr),
            (Target::Special { dir, name, .. }, Some(value)) => {
                xattr::set(path_through(dir, name).as_path(), xattr, value.as_bytes())
            }
            (Target::Special { dir, name, .. }, None) => xattr::remove(path_through(dir, name).as_path(), xattr),
        }
    }
}
