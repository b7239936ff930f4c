//! Exclude patterns in gitignore syntax.

use std::path::PathBuf;

use anyhow::{Context, Error, Result};
use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use super::source_patterns::spellings_below;
use crate::format::{RawPath, escaped};

/// Patterns in the order in which they were given. Later ones win.
#[derive(Clone, Debug, Default)]
pub struct Patterns(Vec<Line>);

#[derive(Clone, Debug)]
struct Line {
    /// As the glob library takes it. It starts with `!` if it keeps what it matches.
    glob: String,
    /// As it was written, and where.
    description: String,
}

/// Patterns bound to the directory that they are relative to.
pub struct Matcher {
    dir: RawPath,
    rules: Gitignore,
}

/// What the last pattern that matches a path says of it.
#[derive(Debug, PartialEq)]
pub enum Verdict {
    /// With the pattern's description.
    Exclude(String),
    /// The pattern starts with `!`.
    Keep,
}

impl Verdict {
    pub fn excluding_rule(self) -> Option<String> {
        match self {
            Verdict::Exclude(rule) => Some(rule),
            Verdict::Keep => None,
        }
    }
}

impl Patterns {
    /// `origin` says where the pattern was given, for messages.
    pub fn add(&mut self, pattern: &str, origin: &str) -> Result<()> {
        let glob = with_literal_braces(pattern);
        GitignoreBuilder::new(".")
            .add_line(None, &glob)
            .with_context(|| format!("{origin}: {pattern:?} is not a valid pattern"))?;
        let description = format!("{} ({origin})", escaped(pattern.trim_end()));
        self.0.push(Line { glob, description });
        Ok(())
    }

    /// Adds the valid lines of a file's decoded text, and returns what is wrong with the others.
    pub fn add_lines(&mut self, text: Vec<u8>, file: &RawPath) -> Result<Vec<Error>> {
        let text = super::text::utf8(text).with_context(|| format!("cannot use {file}"))?;
        let mut faults = Vec::new();
        for (number, line) in (1..).zip(text.lines()) {
            if let Err(fault) = self.add(line, &format!("{file} line {number}")) {
                faults.push(fault);
            }
        }
        Ok(faults)
    }

    /// Those that can only mean a whole path, such as `~/docs` or `/home/me`.
    pub fn whole_paths(&self) -> Patterns {
        self.only(is_whole_path)
    }

    /// Those that can take away a whole source directory of this name.
    pub fn naming(&self, name: &RawPath) -> Patterns {
        self.only(|pattern| can_name_source(pattern, name))
    }

    fn only(&self, is_wanted: impl Fn(&str) -> bool) -> Patterns {
        let wanted = self.0.iter().filter(|line| is_wanted(line.glob.trim_start_matches('!')));
        Patterns(wanted.cloned().collect())
    }

    /// For the patterns of an ignore file in `dir`.
    pub fn in_dir(&self, dir: &RawPath) -> Result<Matcher> {
        self.bind(dir, &[])
    }

    /// For a user's own patterns, which may also spell out the way to the source, as it is recorded or on disk.
    pub fn in_source(&self, source: &RawPath, on_disk: &RawPath) -> Result<Matcher> {
        if source == on_disk { self.bind(source, &[source]) } else { self.bind(source, &[source, on_disk]) }
    }

    /// `ways_to_dir` are the paths of `dir` that a pattern may start with.
    fn bind(&self, dir: &RawPath, ways_to_dir: &[&RawPath]) -> Result<Matcher> {
        let mut builder = GitignoreBuilder::new(".");
        for Line { glob, description } in &self.0 {
            let (negation, pattern) = match glob.strip_prefix('!') {
                Some(pattern) => ("!", pattern),
                None => ("", glob.as_str()),
            };
            // The library tells which file a matching line came from, so the description travels as that.
            let origin = Some(PathBuf::from(description));
            for way in ways_to_dir {
                for spelling in spellings_below(pattern, way) {
                    builder.add_line(origin.clone(), &format!("{negation}{spelling}"))?;
                }
            }
            builder.add_line(origin, glob)?;
        }
        Ok(Matcher { dir: dir.clone(), rules: builder.build()? })
    }
}

/// A leading slash alone only anchors a name in the source, as in `/build`.
fn is_whole_path(pattern: &str) -> bool {
    match pattern.strip_prefix('/') {
        Some(rest) => rest.trim_end_matches('/').contains('/'),
        None => pattern.starts_with("~/"),
    }
}

/// A glob such as `.*`, and an anchored name such as `/name` or `./name`, speak of what lies in a source.
fn can_name_source(pattern: &str, name: &RawPath) -> bool {
    let pattern = pattern.trim_end().trim_end_matches('/');
    if is_whole_path(pattern) {
        return true;
    }
    match pattern.rsplit_once('/') {
        Some(("" | ".", _)) => false,
        Some((_, last)) => last.as_bytes() == name.as_bytes(),
        None => pattern.as_bytes() == name.as_bytes(),
    }
}

/// Git gives braces no meaning, and the glob library does.
fn with_literal_braces(pattern: &str) -> String {
    let mut glob = String::new();
    let mut is_escaped = false;
    let mut is_in_brackets = false;
    for c in pattern.chars() {
        match c {
            '{' | '}' if !is_escaped && !is_in_brackets => glob.push('\\'),
            '[' if !is_escaped => is_in_brackets = true,
            ']' if !is_escaped => is_in_brackets = false,
            _ => {}
        }
        glob.push(c);
        is_escaped = c == '\\' && !is_escaped;
    }
    glob
}

impl Matcher {
    /// `None` if no pattern matches `path`.
    pub fn verdict(&self, path: &RawPath, is_dir: bool) -> Option<Verdict> {
        if self.rules.is_empty() {
            return None;
        }
        match self.rules.matched(path.relative_to(&self.dir).as_path(), is_dir) {
            Match::None => None,
            Match::Whitelist(_) => Some(Verdict::Keep),
            Match::Ignore(rule) => {
                let description = rule.from().map(|origin| origin.to_string_lossy().into_owned());
                Some(Verdict::Exclude(description.unwrap_or_default()))
            }
        }
    }
}
