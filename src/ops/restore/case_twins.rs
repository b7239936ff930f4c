//! Names of one directory that differ only in case. Where a file system ignores case, the second would overwrite the
//! first.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fs::File;

use crate::format::RawPath;
use crate::fs::{Dir, DirCache, Stat, read};

pub const IS_CASE_TWIN: &str = "differs only in case from another name of the snapshot, and this file system takes the \
                                two for one; restore it alone to another directory";

/// For one directory that was there before.
#[derive(Default)]
pub struct CaseTwins {
    /// The names so far, by their lower case.
    first_names: HashMap<String, RawPath>,
    /// `None` until two such names have shown it.
    ignores_case: Option<bool>,
}

impl CaseTwins {
    /// Whether `name` would stand for the same file as one that came before.
    pub fn clashes(&mut self, dirs: &mut DirCache, dir: &Dir, name: &RawPath) -> bool {
        let Ok(text) = str::from_utf8(name.as_bytes()) else { return false };
        let first = match self.first_names.entry(text.to_lowercase()) {
            Entry::Occupied(first) => first.into_mut(),
            Entry::Vacant(slot) => {
                slot.insert(name.clone());
                return false;
            }
        };
        if self.ignores_case.is_none() {
            self.ignores_case = dirs.open(dir).ok().and_then(|dir| ignores_case(&dir, [first, name]));
        }
        self.ignores_case == Some(true)
    }
}

/// It does if a name exists that it does not list. `None` if neither exists yet, and then neither is overwritten.
fn ignores_case(dir: &File, twins: [&RawPath; 2]) -> Option<bool> {
    let existing: Vec<_> = twins.into_iter().filter(|name| Stat::at(dir, name).is_ok()).collect();
    if existing.is_empty() {
        return None;
    }
    let listed = read::open(dir, &RawPath::of(".")).and_then(read::names).ok()?;
    Some(existing.into_iter().any(|name| !listed.contains(name)))
}
