//! Which disks a path lies on.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::mounts::source_of_mount;

/// Encryption, volumes and RAID stack no deeper than this.
const MAX_LAYERS: usize = 8;

/// Whether one disk's death would hit both. A path that is not there yet counts as its nearest directory that is.
/// When in doubt, it would not.
pub fn share_a_disk(one: &Path, other: &Path) -> bool {
    let Some((one, other)) = Place::of(one).zip(Place::of(other)) else { return false };
    one.device == other.device || one.disks.iter().any(|disk| other.disks.contains(disk))
}

struct Place {
    device: u64,
    /// Their directories in `/sys`.
    disks: Vec<PathBuf>,
}

impl Place {
    fn of(path: &Path) -> Option<Place> {
        let real = std::path::absolute(path).ok()?.ancestors().find_map(|dir| dir.canonicalize().ok())?;
        let device = real.metadata().ok()?.dev();
        // A btrfs subvolume has a device number of its own, and only its mount says where it lies.
        let mounted = source_of_mount(&real).filter(|source| source.as_path().starts_with("/dev"));
        let mounted_device = mounted.and_then(|source| source.as_path().metadata().ok()).map(|node| node.rdev());
        let mut disks = Vec::new();
        for device in [Some(device), mounted_device].into_iter().flatten() {
            let dir = format!("/sys/dev/block/{}:{}", rustix::fs::major(device), rustix::fs::minor(device));
            add_disks_below(dir.as_ref(), MAX_LAYERS, &mut disks);
        }
        Some(Place { device, disks })
    }
}

fn add_disks_below(block_device: &Path, layers_left: usize, disks: &mut Vec<PathBuf>) {
    let Ok(mut dir) = block_device.canonicalize() else { return };
    if dir.join("partition").exists() {
        dir.pop();
    }
    if layers_left > 0 {
        for lower in dir.join("slaves").read_dir().into_iter().flatten().flatten() {
            add_disks_below(&lower.path(), layers_left - 1, disks);
        }
    }
    disks.push(dir);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_volume_and_a_partition_lead_to_the_disk_below_them() {
        let sys = tempfile::tempdir().unwrap();
        let root = sys.path().canonicalize().unwrap();
        for dir in ["sda/sda1", "sda/sda2", "dm-0/slaves"] {
            std::fs::create_dir_all(root.join(dir)).unwrap();
        }
        std::fs::write(root.join("sda/sda2/partition"), "2").unwrap();
        std::os::unix::fs::symlink("../../sda/sda2", root.join("dm-0/slaves/sda2")).unwrap();
        let mut disks = Vec::new();
        add_disks_below(&root.join("dm-0"), MAX_LAYERS, &mut disks);
        assert_eq!(disks, [root.join("sda"), root.join("dm-0")]);
    }
}
