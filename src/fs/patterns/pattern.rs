//! One line in gitignore syntax.

use super::glob::{self, Part};
use super::wildcards::{Dialect, Fault};
use crate::format::RawPath;

#[derive(Clone, Debug)]
pub struct Pattern {
    /// As it was written, without the spaces at its end.
    pub text: Vec<u8>,
    /// That, and where it was given.
    pub description: String,
    /// It starts with `!`, and so keeps what it matches.
    pub keeps: bool,
    /// It ends in a slash.
    pub is_for_dirs: bool,
    pub start: Start,
    pub parts: Vec<Part>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Start {
    /// `name`, which matches at any depth.
    Anywhere,
    /// `/a` or `/a/b`
    Slash,
    /// `./a`. The dot is the first part.
    Dot,
    /// `~/a`. The tilde is the first part.
    Home,
    /// `a/b`
    Relative,
}

impl Pattern {
    /// `None` for a comment or an empty line.
    pub fn parse(line: &[u8], origin: &str, dialect: Dialect) -> Result<Option<Pattern>, Fault> {
        let text = without_trailing_spaces(line);
        let mut glob = text;
        let keeps = glob.starts_with(b"!");
        glob = glob.strip_prefix(b"!").unwrap_or(glob);
        let is_for_dirs = glob.ends_with(b"/");
        glob = glob.strip_suffix(b"/").unwrap_or(glob);
        if is_for_dirs && dialect == Dialect::Own && ends_in_escape(glob) {
            glob.split_off_last();
        }
        if glob.is_empty() || text.starts_with(b"#") {
            return Ok(None);
        }
        let start = match glob {
            [b'/', ..] => Start::Slash,
            [b'.', b'/', ..] => Start::Dot,
            [b'~', b'/', ..] => Start::Home,
            b"~" if is_for_dirs && dialect == Dialect::Own => Start::Home,
            _ if glob.contains(&b'/') => Start::Relative,
            _ => Start::Anywhere,
        };
        let parts = glob::parse(glob.strip_prefix(b"/").unwrap_or(glob), dialect)?;
        let description = describe(text, origin);
        Ok(Some(Pattern { text: text.to_vec(), description, keeps, is_for_dirs, start, parts }))
    }

    /// Whether it matches a path, given as its names from the directory that the pattern counts from.
    pub fn matches(&self, names: &[&[u8]]) -> bool {
        match self.start {
            Start::Anywhere => glob::matches(&self.parts, &names[names.len().saturating_sub(1)..]),
            _ => glob::matches(&self.parts, names),
        }
    }

    /// Its parts without a leading `.` or `~`.
    pub fn parts_after_start(&self) -> &[Part] {
        match self.start {
            Start::Dot | Start::Home => &self.parts[1..],
            _ => &self.parts,
        }
    }

    /// Such as `~/docs` or `/home/me`. A leading slash alone only anchors a name in the source, as in `/build`.
    pub fn is_whole_path(&self) -> bool {
        self.start == Start::Home || (self.start == Start::Slash && self.parts.len() > 1)
    }

    /// `/name` or `./name`, which speak of what lies directly in a source.
    pub fn is_anchored_name(&self) -> bool {
        matches!(self.start, Start::Slash | Start::Dot) && self.parts_after_start().len() == 1
    }
}

pub fn describe(text: &[u8], origin: &str) -> String {
    format!("{} ({origin})", RawPath(text.to_vec()))
}

/// A backslash keeps the space after it.
fn without_trailing_spaces(mut line: &[u8]) -> &[u8] {
    while let Some(shorter) = line.strip_suffix(b" ")
        && !ends_in_escape(shorter)
    {
        line = shorter;
    }
    line
}

fn ends_in_escape(text: &[u8]) -> bool {
    text.iter().rev().take_while(|&&byte| byte == b'\\').count() % 2 == 1
}
