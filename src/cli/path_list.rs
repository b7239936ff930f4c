//! Lists of paths, as people and programs write them.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::Result;

use crate::fs::text;

pub fn read(list: &Path) -> Result<Vec<PathBuf>> {
    text::read_with(&text::expand_home(list), decode)
}

fn decode(bytes: &[u8]) -> Result<Vec<PathBuf>> {
    // Names of one letter, separated by NULs, look like UTF-16.
    if bytes.ends_with(&[0]) {
        let as_it_stands = paths_in(bytes);
        if as_it_stands.iter().all(|path| exists(path)) {
            return Ok(as_it_stands);
        }
    }
    Ok(paths_in(&text::decode(bytes)?))
}

fn paths_in(list: &[u8]) -> Vec<PathBuf> {
    if list.contains(&0) {
        list.split(|&byte| byte == 0).filter(|name| !name.is_empty()).map(|name| as_path(name).into()).collect()
    } else {
        list.split(|&byte| byte == b'\n').filter_map(path_on_line).collect()
    }
}

/// A line is taken as it stands if that names a file. Otherwise spaces, quotes, comments and `~` mean what people
/// expect.
fn path_on_line(line: &[u8]) -> Option<PathBuf> {
    if exists(as_path(line)) {
        return Some(as_path(line).into());
    }
    let trimmed = line.trim_ascii();
    if trimmed.is_empty() || trimmed.starts_with(b"#") {
        return None;
    }
    let unquoted = [b"\"", b"'"].iter().find_map(|quote| trimmed.strip_prefix(*quote)?.strip_suffix(*quote));
    Some(text::expand_home(as_path(unquoted.unwrap_or(trimmed))))
}

fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// A symlink exists even if it leads nowhere.
fn exists(path: &Path) -> bool {
    path.symlink_metadata().is_ok()
}
