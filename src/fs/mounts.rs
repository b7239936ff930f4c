//! What kind of file system a directory is on.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::OnceLock;

use crate::format::RawPath;

const MOUNT_TABLE: &str = "/proc/self/mountinfo";
const BTRFS_MAGIC: u32 = 0x9123_683e;
const FUSE_MAGIC: u32 = 0x6573_5546;
const FAT_MAGIC: u32 = 0x4d44;
const EXFAT_MAGIC: u32 = 0x2011_bab0;

/// FUSE file systems that only ever show a local disk: a container's root, and Unraid's shares.
const LOCAL_FUSE_TYPES: [&str; 2] = ["fuse.fuse-overlayfs", "fuse.shfs"];
/// File systems that only one host can have mounted. The list errs on the short side.
const ONE_HOST_TYPES: [&str; 17] = [
    "bcachefs", "btrfs", "ecryptfs", "exfat", "ext2", "ext3", "ext4", "f2fs", "fuseblk", "jfs", "ntfs3", "overlay",
    "ramfs", "tmpfs", "vfat", "xfs", "zfs",
];

/// sshfs, rclone and their kin answer from a cache that may be minutes old. A FUSE layer such as mergerfs or
/// gocryptfs may lie on top of one of those, so it counts too. One on a block device is `fuseblk`, and does not.
pub fn may_cache_listings(dir: &Path) -> bool {
    type_of_dir(dir).is_some_and(|name| is_caching_type(&name))
}

/// Whether other hosts may have the directory mounted too, as with a home directory on NFS. When in doubt, they may.
pub fn may_be_shared_by_hosts(dir: &Path) -> bool {
    match type_of_dir(dir) {
        Some(name) => !ONE_HOST_TYPES.contains(&name.as_str()) && !LOCAL_FUSE_TYPES.contains(&name.as_str()),
        // The device of a btrfs subvolume is not in the table.
        None => File::open(dir).ok().and_then(|dir| magic_of(&dir)) != Some(BTRFS_MAGIC),
    }
}

fn type_of_dir(dir: &Path) -> Option<String> {
    let metadata = dir.metadata().ok()?;
    let device = format!("{}:{}", rustix::fs::major(metadata.dev()), rustix::fs::minor(metadata.dev()));
    let mounts = std::fs::read(MOUNT_TABLE).unwrap_or_default();
    type_of(&device, &String::from_utf8_lossy(&mounts)).map(str::to_owned)
}

/// Each line of `mounts` has the device as its third field, and the type after a lone dash.
pub fn type_of<'a>(device: &str, mounts: &'a str) -> Option<&'a str> {
    let line = mounts.lines().find(|line| line.split(' ').nth(2) == Some(device))?;
    line.split_once(" - ")?.1.split(' ').next()
}

fn is_caching_type(name: &str) -> bool {
    (name == "fuse" || name.starts_with("fuse.")) && !LOCAL_FUSE_TYPES.contains(&name)
}

/// The kernel does not pass a sync of a whole file system on to FUSE, so there each file needs its own.
pub fn needs_sync_of_each_file(dir: &File) -> bool {
    magic_of(dir) == Some(FUSE_MAGIC)
}

/// Whether a file keeps its inode number for as long as it exists.
pub fn has_lasting_inodes(dir: &File) -> bool {
    !matches!(magic_of(dir), Some(FUSE_MAGIC | FAT_MAGIC | EXFAT_MAGIC))
}

/// The number that stands for the type of its file system.
fn magic_of(dir: &File) -> Option<u32> {
    rustix::fs::fstatfs(dir).ok().map(|stat| stat.f_type as u32)
}

/// The type of what is mounted on each directory, read when it is first needed.
#[derive(Default)]
pub struct MountPoints(OnceLock<HashMap<RawPath, RawPath>>);

impl MountPoints {
    /// In words, what a directory is whose device differs from that of its `parent`.
    pub fn describe(&self, on_disk: &RawPath, parent: &File) -> String {
        if let Some(mount) = self.describe_mount(on_disk) {
            return mount;
        }
        let is_btrfs = magic_of(parent) == Some(BTRFS_MAGIC);
        if is_btrfs { "a btrfs subvolume".into() } else { "on another file system".into() }
    }

    /// `None` if nothing is mounted there.
    pub fn describe_mount(&self, on_disk: &RawPath) -> Option<String> {
        let types = self.0.get_or_init(|| types_by_dir(&std::fs::read(MOUNT_TABLE).unwrap_or_default()));
        Some(format!("a mount of type {}", types.get(on_disk)?))
    }
}

/// The directory is the fifth field of a line. Of two mounts on one directory, the later hides the earlier.
pub fn types_by_dir(mounts: &[u8]) -> HashMap<RawPath, RawPath> {
    let dir_and_type = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        let dir = fields.nth(4)?;
        let kind = fields.skip_while(|field| *field != b"-").nth(1)?;
        Some((unescaped(dir), unescaped(kind)))
    };
    mounts.split(|&byte| byte == b'\n').filter_map(dir_and_type).collect()
}

/// What is mounted on the directory that holds `path`, such as `/dev/sda2`. The path must have no symlinks on the way.
pub fn source_of_mount(path: &Path) -> Option<RawPath> {
    let dir_and_source = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        let dir = unescaped(fields.nth(4)?);
        Some((dir, unescaped(fields.skip_while(|field| *field != b"-").nth(2)?)))
    };
    let mounts = std::fs::read(MOUNT_TABLE).ok()?;
    let above = mounts
        .split(|&byte| byte == b'\n')
        .filter_map(dir_and_source)
        .filter(|(dir, _)| path.starts_with(dir.as_path()));
    above.max_by_key(|(dir, _)| dir.as_bytes().len()).map(|(_, source)| source)
}

/// The kernel writes white space and backslashes in octal, as in `\040`.
fn unescaped(mut field: &[u8]) -> RawPath {
    let mut bytes = Vec::new();
    loop {
        let (byte, rest) = match field {
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', rest @ ..] => {
                ((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'), rest)
            }
            [byte, rest @ ..] => (*byte, rest),
            [] => return RawPath(bytes),
        };
        bytes.push(byte);
        field = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_fuse_without_a_block_device_may_cache() {
        let mounts = "\
            25 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n\
            40 25 8:17 / /mnt/usb rw - fuseblk /dev/sdb1 rw\n\
            41 25 0:51 / /mnt/my\\040nas rw shared:7 master:2 - fuse.sshfs nas:/srv rw\n\
            42 25 0:5 / /mnt/user rw - fuse.shfs shfs rw\n";
        let may_cache = |device| type_of(device, mounts).is_some_and(is_caching_type);
        assert_eq!(["8:1", "8:17", "0:51", "0:5", "9:9"].map(may_cache), [false, false, true, false, false]);
    }
}
