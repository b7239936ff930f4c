//! How much memory a container, or systemd, allows this process.

use std::fs::read_to_string;
use std::path::Path;

/// The lowest limit of its control group and of those above it. `None` if none can be read.
pub fn memory_limit() -> Option<u64> {
    lowest_limit(&read_to_string("/proc/self/cgroup").ok()?, Path::new("/sys/fs/cgroup"))
}

/// Each line of `groups` is a number, the controllers and a path, with colons between them.
fn lowest_limit(groups: &str, mounted_at: &Path) -> Option<u64> {
    let mut limits = Vec::new();
    for line in groups.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (root, files) = match controllers {
            "" => (mounted_at.to_owned(), &["memory.max", "memory.high"][..]),
            "memory" => (mounted_at.join("memory"), &["memory.limit_in_bytes"][..]),
            _ => continue,
        };
        // A container may have its own group mounted as the root, so every level is tried.
        for level in Path::new(group.trim_start_matches('/')).ancestors() {
            let texts = files.iter().filter_map(|file| read_to_string(root.join(level).join(file)).ok());
            limits.extend(texts.filter_map(|text| text.trim().parse::<u64>().ok()));
        }
    }
    limits.into_iter().min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_on_the_way_up_counts_in_both_versions_of_cgroups() {
        let dir = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("a/b/memory.max", "max\n"),
            ("a/b/memory.high", "900\n"),
            ("a/memory.max", "700\n"),
            ("other/memory.max", "1\n"),
            ("memory/memory.limit_in_bytes", "300\n"),
        ] {
            let path = dir.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        assert_eq!(lowest_limit("0::/a/b\n", dir.path()), Some(700));
        assert_eq!(lowest_limit("5:cpu:/other\n4:memory:/docker/1234\n", dir.path()), Some(300));
        assert_eq!(lowest_limit("0::/\nnonsense", dir.path()), None);
    }
}
