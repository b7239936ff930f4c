//! Lists of paths, as people and programs write them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::fs::text;

pub fn read(list: &Path) -> Result<Vec<PathBuf>> {
    text::read_with(&text::expand_home(list), |bytes| {
        // Names of one letter, separated by NULs, look like UTF-16.
        let all_exist = |paths: &Vec<PathBuf>| paths.iter().all(|path| path.symlink_metadata().is_ok());
        let as_it_stands = bytes.ends_with(&[0]).then(|| paths_in(bytes)).filter(all_exist);
        as_it_stands.map_or_else(|| Ok(paths_in(&text::decode(bytes)?)), Ok)
    })
}

/// A line is taken as it stands if that names a file. Otherwise spaces, quotes, comments and `~` mean what people expect.
fn paths_in(list: &[u8]) -> Vec<PathBuf> {
    let as_path = |bytes| Path::new(OsStr::from_bytes(bytes));
    if list.contains(&0) {
        return list
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty())
            .map(|name| as_path(name).into())
            .collect();
    }
    let read = |line| {
        if as_path(line).symlink_metadata().is_ok() {
            return Some(as_path(line).into());
        }
        let bare = Some(line.trim_ascii()).filter(|bare| bare.first().is_some_and(|&first| first != b'#'))?;
        let unquoted = [b"\"", b"'"].iter().find_map(|quote| bare.strip_prefix(*quote)?.strip_suffix(*quote));
        Some(text::expand_home(as_path(unquoted.unwrap_or(bare))))
    };
    list.split(|&byte| byte == b'\n').filter_map(read).collect()
}
