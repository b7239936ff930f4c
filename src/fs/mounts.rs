//! What kind of file system a directory is on.

use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// FUSE file systems that only ever show a local disk: a container's root, and Unraid's shares.
const LOCAL_FUSE_TYPES: [&str; 2] = ["fuse.fuse-overlayfs", "fuse.shfs"];

/// sshfs, rclone and their kin answer from a cache that may be minutes old. A FUSE layer such as mergerfs or
/// gocryptfs may lie on top of one of those, so it counts too. One on a block device is `fuseblk`, and does not.
pub fn may_cache_listings(dir: &Path) -> bool {
    let Ok(metadata) = dir.metadata() else { return false };
    let device = format!("{}:{}", rustix::fs::major(metadata.dev()), rustix::fs::minor(metadata.dev()));
    let mounts = std::fs::read("/proc/self/mountinfo").unwrap_or_default();
    type_of(&device, &String::from_utf8_lossy(&mounts)).is_some_and(is_caching_type)
}

/// Each line of `mounts` has the device as its third field, and the type after a lone dash.
pub fn type_of<'a>(device: &str, mounts: &'a str) -> Option<&'a str> {
    let line = mounts.lines().find(|line| line.split(' ').nth(2) == Some(device))?;
    line.split_once(" - ")?.1.split(' ').next()
}

fn is_caching_type(name: &str) -> bool {
    (name == "fuse" || name.starts_with("fuse.")) && !LOCAL_FUSE_TYPES.contains(&name)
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
