//! Giving files their owner, mode, time and extended attributes. Nothing here follows a symlink.

use std::fs::File;
use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::fs::{self as sys, AtFlags, FileType, Gid, Mode, OFlags, Timespec, Timestamps, Uid};
use rustix::io::Errno;
use xattr::FileExt;

use super::acl::XATTR_NAMES as ACL_NAMES;
use super::dir::path_through;
use super::owners::Owner;
use super::{Mismatch, Stat, read, system};
use crate::format::tree::{Metadata, Time};
use crate::format::{ByteString, RawPath};

const SETUID: u32 = 0o4000;
const SETGID: u32 = 0o2000;
const SELINUX_LABEL: &[u8] = b"security.selinux";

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
    let [_, default_acl] = ACL_NAMES;
    xattr::get(path_through(dir, &RawPath::of(".")).as_path(), default_acl).is_ok_and(|acl| acl.is_some())
}

/// Takes from an open directory the user's attributes that `metadata` lacks. The others belong to the system.
pub fn remove_other_xattrs(dir: &File, metadata: &Metadata) {
    for name in dir.list_xattr().into_iter().flatten() {
        let name = ByteString::of(name);
        if name.as_bytes().starts_with(b"user.") && metadata.xattrs.iter().all(|(saved, _)| *saved != name) {
            let _ = dir.remove_xattr(name.as_os_str());
        }
    }
}

fn is_acl(name: &ByteString) -> bool {
    name.as_bytes().starts_with(b"system.")
}

/// Whether this user may make a file that has this owner.
fn may_give_to(uid: u32, gid: u32) -> bool {
    let (own_uid, own_gid) = system::uid_and_gid();
    let is_in_group =
        || rustix::process::getgroups().is_ok_and(|groups| groups.contains(&Gid::from_raw_unchecked(gid)));
    system::is_root() || (uid == own_uid && (gid == own_gid || is_in_group()))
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

    /// How what is on disk differs from `metadata`.
    pub fn mismatch(&self, dir: &File, name: &RawPath, stat: &Stat, metadata: &Metadata) -> Mismatch {
        let (uid, gid) = self.owner(metadata);
        let mut mismatch = Mismatch {
            // A symlink's mode means nothing, and cannot be set.
            mode: stat.mode != metadata.mode && !stat.is_symlink(),
            owner: (stat.uid, stat.gid) != (uid, gid),
            time: stat.mtime != metadata.mtime,
            ..Mismatch::default()
        };
        mismatch.is_owner_out_of_reach = mismatch.owner && !may_give_to(uid, gid);
        let Ok(mut on_disk) = read::xattrs_at(dir, name) else { return Mismatch { xattrs: true, ..mismatch } };
        // The system labels every file by itself.
        if metadata.xattrs.iter().all(|(name, _)| name.as_bytes() != SELINUX_LABEL) {
            on_disk.retain(|(name, _)| name.as_bytes() != SELINUX_LABEL);
        }
        let (acls, others): (Vec<_>, Vec<_>) = on_disk.iter().partition(|(name, _)| is_acl(name));
        let (saved_acls, saved_others): (Vec<_>, Vec<_>) = metadata.xattrs.iter().partition(|(name, _)| is_acl(name));
        Mismatch { acl: acls != saved_acls, xattrs: others != saved_others, ..mismatch }
    }

    /// The order matters: chown clears setuid bits and capabilities, user xattrs need write
    /// permission, and an ACL rewrites the mode.
    pub fn apply(&self, target: &Target, metadata: &Metadata, may_have_acl: bool) {
        let (uid, gid) = self.owner(metadata);
        let mut mode = metadata.mode & 0o7777;
        if !target.chown(Some(uid), Some(gid)) {
            self.owners_lost.fetch_add(1, Ordering::Relaxed);
            // These bits must not lend out the wrong owner's rights.
            if !target.chown(Some(uid), None) {
                mode &= !SETUID;
            }
            if !target.chown(None, Some(gid)) {
                mode &= !SETGID;
            }
        }
        if may_have_acl {
            for inherited in ACL_NAMES {
                let _ = target.remove_xattr(&ByteString::of(inherited));
            }
        }
        if !target.set_xattrs(&metadata.xattrs) {
            self.xattrs_lost.fetch_add(1, Ordering::Relaxed);
        }
        let has_mode = target.set_mode(mode);
        let has_mtime = target.set_mtime(metadata.mtime);
        if !has_mode || !has_mtime {
            self.modes_or_times_lost.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// Each method that returns a `bool` says whether it succeeded.
impl Target<'_> {
    fn chown(&self, uid: Option<u32>, gid: Option<u32>) -> bool {
        // To the system call, the largest number means "leave it as it is".
        let is_real = |number: &u32| *number != u32::MAX;
        let uid = uid.filter(is_real).map(Uid::from_raw);
        let gid = gid.filter(is_real).map(Gid::from_raw);
        match *self {
            Target::Open(file) => sys::fchown(file, uid, gid).is_ok(),
            Target::Special { dir, name, .. } => {
                sys::chownat(dir, name.as_path(), uid, gid, AtFlags::SYMLINK_NOFOLLOW).is_ok()
            }
        }
    }

    fn set_mode(&self, mode: u32) -> bool {
        match *self {
            Target::Open(file) => sys::fchmod(file, Mode::from_raw_mode(mode)).is_ok(),
            Target::Special { dir, name, is_symlink } => is_symlink || set_mode_at(dir, name, mode).is_ok(),
        }
    }

    fn set_mtime(&self, mtime: Time) -> bool {
        let times = Timestamps {
            last_access: Timespec { tv_sec: 0, tv_nsec: sys::UTIME_OMIT },
            last_modification: Timespec { tv_sec: mtime.seconds, tv_nsec: mtime.nanos.into() },
        };
        match *self {
            Target::Open(file) => sys::futimens(file, &times).is_ok(),
            Target::Special { dir, name, .. } => {
                sys::utimensat(dir, name.as_path(), &times, AtFlags::SYMLINK_NOFOLLOW).is_ok()
            }
        }
    }

    /// Tries them all. ACLs come last, since they may take away the write permission that the others need.
    fn set_xattrs(&self, xattrs: &[(ByteString, ByteString)]) -> bool {
        let (acls, others): (Vec<_>, Vec<_>) = xattrs.iter().partition(|(name, _)| is_acl(name));
        let mut has_all = true;
        for (name, value) in others.into_iter().chain(acls) {
            if self.set_xattr(name, value).is_err() {
                has_all = false;
            }
        }
        has_all
    }

    fn set_xattr(&self, xattr: &ByteString, value: &ByteString) -> io::Result<()> {
        match *self {
            Target::Open(file) => file.set_xattr(xattr.as_os_str(), value.as_bytes()),
            Target::Special { dir, name, .. } => {
                xattr::set(path_through(dir, name).as_path(), xattr.as_os_str(), value.as_bytes())
            }
        }
    }

    fn remove_xattr(&self, xattr: &ByteString) -> io::Result<()> {
        match *self {
            Target::Open(file) => file.remove_xattr(xattr.as_os_str()),
            Target::Special { dir, name, .. } => xattr::remove(path_through(dir, name).as_path(), xattr.as_os_str()),
        }
    }
}
