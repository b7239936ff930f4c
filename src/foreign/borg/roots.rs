//! Where an archive's items were on disk.
//!
//! borg records a path as it was typed, less any `/` or `../` in front. A **root** is an item that borg was given by
//! name. The archive's command line tells how it was typed.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::items::Item;
use crate::foreign::path::from_root;
use crate::format::RawPath;
use crate::format::tree::MAX_DEPTH;
use crate::fs::{absolute, outermost};

pub struct Roots {
    /// Each root's path in the archive, with a slash in front, and its path on disk.
    on_disk: HashMap<RawPath, RawPath>,
    pub doubt: Option<Doubt>,
}

/// Why a root may not be where it was. Each has its path in the archive.
pub enum Doubt {
    /// It was typed as a relative path, and is put below `/` for lack of a working directory.
    Relative(RawPath),
    /// It came from a list, a pattern or a tar file, and is taken to have been absolute.
    NotTyped(RawPath),
    /// It may have been a root of its own, but is taken to lie in the root `.`.
    InDot(RawPath),
}

/// Where borg was run, as the archive says and as the user does.
#[derive(Clone, Copy)]
pub struct WorkingDirs<'a> {
    pub recorded: Option<&'a Path>,
    pub given: Option<&'a Path>,
}

/// The same with a slash in front and no needless parts. `None` if no file can have it.
fn in_archive(path: &RawPath) -> Option<RawPath> {
    let names: Vec<RawPath> = path.names().filter(|name| name.as_bytes() != b".").collect();
    let is_possible = names.len() < MAX_DEPTH && names.iter().all(RawPath::is_valid_name);
    is_possible.then(|| from_root(&names))
}

/// Each word of a command line, by the path that it would have in the archive.
fn words_by_root(command_line: &[String]) -> HashMap<RawPath, &str> {
    let mut words: HashMap<RawPath, &str> = HashMap::new();
    for word in command_line.iter().skip(2).filter(|word| !word.is_empty()) {
        // Since 1.4, borg drops all before this mark.
        let after_mark = word.split_once("/./").map(|(_, rest)| rest);
        for spelling in [Some(word.as_str()), after_mark].into_iter().flatten() {
            let Ok(root) = absolute(&Path::new("/").join(spelling)) else { continue };
            // Of two such words, the relative one is likelier to be the value of an option.
            if !words.get(&root).is_some_and(|earlier| earlier.starts_with('/')) {
                words.insert(root, word);
            }
        }
    }
    words
}

fn leads_elsewhere(word: &str) -> bool {
    word.starts_with('/') || word.starts_with("../")
}

impl Roots {
    pub fn of(items: &[Item], command_line: &[String], dirs: WorkingDirs) -> Roots {
        let paths: BTreeSet<RawPath> = items.iter().filter_map(|item| in_archive(&item.path)).collect();
        let words = words_by_root(command_line);
        let dot = RawPath::root();
        let has_dot = paths.contains(&dot) && words.get(&dot).is_some_and(|word| !word.starts_with('/'));

        let mut roots = Roots { on_disk: HashMap::new(), doubt: None };
        for path in &paths {
            let word = words.get(path).copied();
            // Every path seems to lie in `.`, so only its parent tells a root that was given beside that.
            let may_be_beside_dot = has_dot && *path != dot && word.is_some_and(leads_elsewhere);
            if path.ancestors().skip(1).all(|dir| !paths.contains(&dir))
                || (may_be_beside_dot && !paths.contains(&path.parent()))
            {
                roots.add(path, word, dirs);
            } else if may_be_beside_dot {
                roots.doubt.get_or_insert(Doubt::InDot(path.clone()));
            }
        }
        roots
    }

    fn add(&mut self, root: &RawPath, word: Option<&str>, dirs: WorkingDirs) {
        let on_disk = match (word, dirs.recorded.or(dirs.given), dirs.given) {
            (Some(word), ..) if word.starts_with('/') => absolute(Path::new(word)).ok(),
            (Some(word), Some(dir), _) => absolute(&dir.join(word)).ok(),
            (None, _, Some(dir)) => absolute(&dir.join(root.relative_to(&RawPath::root()).as_path())).ok(),
            (Some(word), None, _) => {
                self.doubt = Some(Doubt::Relative(RawPath::of(word)));
                None
            }
            (None, _, None) => {
                self.doubt.get_or_insert(Doubt::NotTyped(root.clone()));
                None
            }
        };
        self.on_disk.insert(root.clone(), on_disk.unwrap_or_else(|| root.clone()));
    }

    /// An item's path on disk, and that of its root.
    pub fn place(&self, path: &RawPath) -> Option<(RawPath, &RawPath)> {
        let path = in_archive(path)?;
        let (root, on_disk) = path.ancestors().find_map(|dir| self.on_disk.get_key_value(&dir))?;
        Some((on_disk.join(&path.relative_to(root)), on_disk))
    }

    pub fn sources(&self) -> Vec<RawPath> {
        outermost(self.on_disk.values().cloned().collect())
    }
}
