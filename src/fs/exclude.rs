//! The rules that leave files out of a snapshot.

use std::ffi::OsString;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::Result;

use super::dir::open_child;
use super::patterns::Patterns;
use super::{Stat, read, text};
use crate::format::scope::ExcludeRules;
use crate::format::{ByteString, RawPath, escaped};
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

    /// As a snapshot keeps them. Which file systems were passed over is marked in its directories.
    pub(crate) fn to_record(&self) -> ExcludeRules {
        ExcludeRules {
            patterns: self.patterns.to_lines().into_iter().map(ByteString).collect(),
            if_present: self.if_present.iter().map(ByteString::of).collect(),
            larger_than: self.larger_than,
            caches: self.caches,
            gitignore: self.gitignore,
        }
    }

    pub(crate) fn from_record(rules: &ExcludeRules) -> Result<Excludes> {
        let lines: Vec<Vec<u8>> = rules.patterns.iter().map(|line| line.0.clone()).collect();
        Ok(Excludes {
            patterns: Patterns::from_lines(&lines, "an exclude of the snapshot")?,
            if_present: rules.if_present.iter().map(|name| name.as_os_str().into()).collect(),
            larger_than: rules.larger_than,
            caches: rules.caches,
            gitignore: rules.gitignore,
            ..Excludes::default()
        })
    }

    pub(crate) fn size_rule(&self, file_bytes: u64) -> Option<String> {
        self.larger_than.filter(|&limit| file_bytes > limit).map(|limit| format!("larger than {}", Size(limit)))
    }

    /// Why an entry is left out for its size, or for a name that it holds.
    pub(super) fn rule_by_content(&self, parent: &File, name: &RawPath, stat: &Stat) -> Option<String> {
        if stat.is_file() {
            return self.size_rule(stat.size);
        }
        if !stat.is_dir() || (self.if_present.is_empty() && !self.caches) {
            return None;
        }
        let dir = open_child(parent, name).ok()?;
        if let Some(marker) = self.if_present.iter().find(|marker| Stat::at(&dir, &RawPath::of(marker)).is_ok()) {
            return Some(format!("holds {}", escaped(marker)));
        }
        if self.caches && has_cache_tag(&dir) { Some("holds CACHEDIR.TAG".into()) } else { None }
    }
}

fn has_cache_tag(dir: &File) -> bool {
    let name = RawPath::of("CACHEDIR.TAG");
    if !Stat::at(dir, &name).is_ok_and(|stat| stat.is_file()) {
        return false;
    }
    let Ok(mut tag) = read::open(dir, &name) else { return false };
    let mut start = [0; CACHE_SIGNATURE.len()];
    tag.read_exact(&mut start).is_ok() && start == CACHE_SIGNATURE
}
