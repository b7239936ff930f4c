//! Patterns in the order in which they were given.

use std::sync::Arc;

use anyhow::{Context, Error, Result, bail};

use super::glob::Part;
use super::list::{List, names_in};
use super::matcher::Matcher;
use super::pattern::{Pattern, Start, describe};
use super::wildcards::Dialect;
use crate::format::RawPath;
use crate::fs::text;

/// Starts the stored line that says what `~` stands for. No pattern can, since it would be a comment.
const HOME_MARK: &[u8] = b"#~";

/// Later ones win.
#[derive(Clone, Debug, Default)]
pub struct Patterns {
    pub(super) list: Arc<List>,
    /// Descriptions of what was given as a pattern of its own, and is a comment.
    pub(super) comments: Vec<String>,
}

impl Patterns {
    /// `origin` says where the pattern was given, for messages.
    pub fn add(&mut self, pattern: &str, origin: &str) -> Result<()> {
        if pattern.starts_with('#') && !pattern.starts_with("# ") {
            self.comments.push(describe(pattern.as_bytes(), origin));
        }
        self.add_line(pattern.as_bytes(), origin)
    }

    fn add_line(&mut self, line: &[u8], origin: &str) -> Result<()> {
        let is_not_valid = || format!("{origin}: {:?} is not a valid pattern", String::from_utf8_lossy(line));
        let Some(pattern) = Pattern::parse(line, origin, Dialect::Own).with_context(is_not_valid)? else {
            return Ok(());
        };
        let list = Arc::make_mut(&mut self.list);
        if pattern.start == Start::Home && list.home.is_none() {
            let home = std::env::home_dir().and_then(|home| home.canonicalize().ok());
            list.home = home.map(|home| plain_parts(RawPath::of(home).as_bytes()));
        }
        list.push(pattern);
        Ok(())
    }

    /// Adds the valid lines of a file's decoded text, and returns what is wrong with the others.
    pub fn add_lines(&mut self, text: Vec<u8>, file: &RawPath) -> Result<Vec<Error>> {
        let mut faults = Vec::new();
        for (number, line) in (1..).zip(text.split(|&byte| byte == b'\n')) {
            // In another encoding, a pattern would miss the names that it is meant for. A comment does no harm.
            if line.contains(&0) || (str::from_utf8(line).is_err() && !line.starts_with(b"#")) {
                bail!("cannot use {file}: line {number} is not UTF-8 text; save the file as UTF-8");
            }
            if let Err(fault) = self.add_line(line, &format!("{file} line {number}")) {
                faults.push(fault);
            }
        }
        Ok(faults)
    }

    /// The bytes of a `.cdcbakignore`. As in git, a line that is not a pattern matches nothing.
    pub fn of_cdcbakignore(bytes: &[u8], file: &RawPath) -> Result<Patterns> {
        let mut patterns = Patterns::default();
        patterns.add_lines(text::decode(bytes).with_context(|| format!("cannot read {file}"))?, file)?;
        Ok(patterns)
    }

    /// The bytes of a `.gitignore`, read as git reads them. A line that is not a pattern matches nothing.
    pub fn of_gitignore(bytes: &[u8], file: &RawPath, dialect: Dialect) -> Result<Patterns> {
        if bytes.contains(&0) {
            bail!("{file} holds NUL bytes, as UTF-16 does, which git cannot read; save it as UTF-8");
        }
        if !bytes.contains(&b'\n') && bytes.windows(2).any(|pair| pair[0] == b'\r' && !b"\r]".contains(&pair[1])) {
            bail!("the lines of {file} end in CR, so git reads it as one line; save it with LF");
        }
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
        let mut patterns = Vec::new();
        for (number, line) in (1..).zip(bytes.split(|&byte| byte == b'\n')) {
            let line = line.strip_suffix(b"\r").unwrap_or(line);
            patterns.extend(Pattern::parse(line, &format!("{file} line {number}"), dialect).unwrap_or_default());
        }
        Ok(Patterns { list: Arc::new(List::new(patterns, dialect, None)), comments: Vec::new() })
    }

    /// A form to store them in, from which [`from_lines`](Self::from_lines) gives back the same meaning for any user.
    pub fn to_lines(&self) -> Vec<Vec<u8>> {
        let mut lines = Vec::new();
        if let Some(home) = &self.list.home {
            let names =
                home.iter().filter_map(|part| if let Part::Plain(name) = part { Some(&name[..]) } else { None });
            lines.push([HOME_MARK].into_iter().chain(names).collect::<Vec<_>>().join(&b'/'));
        }
        lines.extend(self.list.patterns().iter().map(|pattern| pattern.text.clone()));
        lines
    }

    pub fn from_lines(lines: &[Vec<u8>], origin: &str) -> Result<Patterns> {
        let mut patterns = Patterns::default();
        for line in lines {
            patterns.add_line(line, origin)?;
        }
        let home = lines.first().and_then(|line| line.strip_prefix(HOME_MARK));
        Arc::make_mut(&mut patterns.list).home = home.map(plain_parts);
        Ok(patterns)
    }

    pub fn is_empty(&self) -> bool {
        self.list.patterns().is_empty()
    }

    /// Those that can mean a whole path, which `/home` can too.
    pub fn possible_paths(&self) -> Patterns {
        let is_top_dir =
            |pattern: &Pattern| pattern.start == Start::Slash && matches!(pattern.parts[..], [Part::Plain(_)]);
        self.only(|pattern| pattern.is_whole_path() || is_top_dir(pattern))
    }

    /// Those that can only mean a whole path, such as `~/docs` or `/home/me`.
    pub fn whole_paths(&self) -> Patterns {
        self.only(Pattern::is_whole_path)
    }

    fn only(&self, is_wanted: impl Fn(&Pattern) -> bool) -> Patterns {
        self.with_these(self.list.patterns().iter().filter(|pattern| is_wanted(pattern)).cloned().collect())
    }

    /// Other patterns, for which `~` means the same.
    pub(super) fn with_these(&self, patterns: Vec<Pattern>) -> Patterns {
        let list = List::new(patterns, self.list.dialect, self.list.home.clone());
        Patterns { list: Arc::new(list), comments: Vec::new() }
    }

    /// For the patterns of an ignore file in `dir`.
    pub fn in_dir(&self, dir: &RawPath) -> Matcher {
        Matcher::new(&self.list, dir, None)
    }

    /// For a user's own patterns, which may also spell out the way to the source, as it is recorded or on disk.
    pub fn in_source(&self, source: &RawPath, on_disk: &RawPath) -> Matcher {
        Matcher::new(&self.list, source, Some(on_disk))
    }
}

fn plain_parts(path: &[u8]) -> Vec<Part> {
    names_in(path).into_iter().map(|name| Part::Plain(name.to_vec())).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_patterns_keep_the_home_that_they_were_written_for() {
        let lines = ["#~/home/a[1]", "~/docs/old", "*.o", "!keep.o", r"\#x\ "].map(|line| line.as_bytes().to_vec());
        let patterns = Patterns::from_lines(&lines, "the snapshot").unwrap();
        assert_eq!(patterns.to_lines(), lines);
        let source = RawPath::of("/home/a[1]/docs");
        let matcher = patterns.in_source(&source, &source);
        let is_excluded = |name| matcher.verdict(&source.join(&RawPath::of(name)), false)?.excluding_rule();
        let excluded = ["old", "sub/old", "a.o", "keep.o", "#x "].map(|name| is_excluded(name).is_some());
        assert_eq!(excluded, [true, false, true, false, true]);
    }
}
