//! The rules that leave files out of a snapshot.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result};

use super::patterns::{Matcher, Patterns};
use super::{Stat, read, text};
use crate::format::{RawPath, escaped};
use crate::units::Size;

const CACHE_SIGNATURE: &[u8] = b"Signature: 8a477f597d28d172789f06886806bc55";

/// What to leave out. `.cdcbakignore` files are always honoured.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Excludes {
    pub(crate) patterns: Patterns,
    /// Honour `.gitignore` files too.
    pub gitignore: bool,
    /// Leave out directories that hold a valid `CACHEDIR.TAG`.
    pub caches: bool,
    /// Leave out directories that hold one of these names.
    pub if_present: Vec<OsString>,
    /// Leave out files of more bytes than this.
    pub larger_than: Option<u64>,
    /// Save mount points as empty directories.
    pub one_file_system: bool,
}

impl Excludes {
    /// Adds a pattern in gitignore syntax. Later ones win.
    pub fn add_pattern(&mut self, pattern: &str) -> Result<()> {
        self.patterns.add(pattern, "--exclude")
    }

    /// Adds the patterns in a file, one a line.
    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let faults = self.patterns.add_lines(text::read(path)?, &RawPath::of(path))?;
        match faults.into_iter().next() {
            Some(fault) => Err(fault),
            None => Ok(()),
        }
    }

    pub(crate) fn size_rule(&self, file_bytes: u64) -> Option<String> {
        self.larger_than.filter(|&limit| file_bytes > limit).map(|limit| format!("larger than {}", Size(limit)))
    }

    /// Why a directory is left out for what it holds.
    pub(super) fn marker_rule(&self, dir: &File) -> Option<String> {
        if let Some(marker) = self.if_present.iter().find(|marker| Stat::at(dir, &RawPath::of(marker)).is_ok()) {
            return Some(format!("holds {}", escaped(marker)));
        }
        if self.caches && has_cache_tag(dir) { Some("holds CACHEDIR.TAG".into()) } else { None }
    }

    /// The rules of the ignore files among a directory's sorted `names`.
    pub(super) fn rules_in(&self, dir: &File, path: &RawPath, names: &[RawPath]) -> Result<Option<Matcher>> {
        let ignore_files: &[&str] = if self.gitignore { &[".gitignore", ".cdcbakignore"] } else { &[".cdcbakignore"] };
        let mut patterns = None::<Patterns>;
        for name in ignore_files.iter().map(RawPath::of) {
            if names.binary_search(&name).is_err() || !is_regular_file(dir, &name) {
                continue;
            }
            let file_path = path.join(&name);
            let text = read_text(dir, &name).with_context(|| format!("cannot read {file_path}"))?;
            // As in git, a line that is not a pattern matches nothing.
            patterns.get_or_insert_default().add_lines(text, &file_path)?;
        }
        patterns.map(|patterns| patterns.in_dir(path)).transpose()
    }
}

fn has_cache_tag(dir: &File) -> bool {
    let name = RawPath::of("CACHEDIR.TAG");
    if !is_regular_file(dir, &name) {
        return false;
    }
    let Ok(mut tag) = read::open(dir, &name) else { return false };
    let mut start = [0; CACHE_SIGNATURE.len()];
    tag.read_exact(&mut start).is_ok() && start == CACHE_SIGNATURE
}

fn is_regular_file(dir: &File, name: &RawPath) -> bool {
    Stat::at(dir, name).is_ok_and(|stat| stat.is_file())
}

fn read_text(dir: &File, name: &RawPath) -> Result<Vec<u8>> {
    text::read_from(read::open(dir, name)?)
}
