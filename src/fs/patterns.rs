//! Exclude patterns in gitignore syntax.

use std::path::PathBuf;

use anyhow::{Context, Result};
use ignore::Match;
use ignore::gitignore::{Gitignore, GitignoreBuilder};

use crate::format::{RawPath, escaped};

/// Pattern lines, each with a description of where it came from.
#[derive(Clone, Debug, Default)]
pub struct Patterns(Vec<(String, String)>);

/// Patterns bound to the directory that they are relative to.
pub struct Matcher {
    dir: RawPath,
    rules: Gitignore,
}

impl Patterns {
    pub fn add(&mut self, pattern: &str, origin: &str) -> Result<()> {
        GitignoreBuilder::new(".")
            .add_line(None, pattern)
            .with_context(|| format!("{origin}: {pattern:?} is not a valid pattern"))?;
        self.0.push((pattern.to_owned(), format!("{} ({origin})", escaped(pattern.trim_end()))));
        Ok(())
    }

    /// Adds the lines of a file's decoded text.
    pub fn add_lines(&mut self, text: Vec<u8>, file: &RawPath) -> Result<()> {
        let text = super::text::utf8(text).with_context(|| format!("cannot use {file}"))?;
        (1..).zip(text.lines()).try_for_each(|(number, line)| self.add(line, &format!("{file} line {number}")))
    }

    /// For the patterns of an ignore file in `dir`.
    pub fn in_dir(&self, dir: &RawPath) -> Result<Matcher> {
        self.build(dir, |_| Vec::new())
    }

    /// For a user's own patterns, which may also spell out the way to the source.
    pub fn in_source(&self, source: &RawPath) -> Result<Matcher> {
        self.build(source, |pattern| below_source(pattern, source).into_iter().collect())
    }

    fn build(&self, dir: &RawPath, other_spellings: impl Fn(&str) -> Vec<String>) -> Result<Matcher> {
        let mut builder = GitignoreBuilder::new(".");
        for (line, description) in &self.0 {
            let (negation, pattern) = line.split_at(usize::from(line.starts_with('!')));
            let others = other_spellings(pattern).into_iter().map(|other| format!("{negation}{other}"));
            for spelling in others.chain([line.clone()]) {
                builder.add_line(Some(PathBuf::from(description)), &spelling)?;
            }
        }
        Ok(Matcher { dir: dir.clone(), rules: builder.build()? })
    }
}

/// Rewrites `/home/*/docs/a`, `~/docs/a`, `docs/a` and `./a` as `/a`, when the source is `~/docs`.
fn below_source(pattern: &str, source: &RawPath) -> Option<String> {
    let pattern = match pattern.strip_prefix("~/") {
        Some(rest) => format!("{}/{rest}", globset::escape(std::env::home_dir()?.canonicalize().ok()?.to_str()?)),
        None => pattern.to_owned(),
    };
    let Some(mut rest) = pattern.strip_prefix('/') else {
        let bare = pattern.strip_prefix("./");
        let after_name =
            bare.unwrap_or(&pattern).split_once('/').filter(|(first, _)| source.as_path().ends_with(first));
        return after_name
            .map(|(_, rest)| rest)
            .filter(|rest| !rest.trim().is_empty())
            .or(bare)
            .map(|rest| format!("/{rest}"));
    };
    for name in source.names() {
        let (first, after) = rest.split_once('/')?;
        if first == "**" {
            break;
        }
        globset::Glob::new(first).ok()?.compile_matcher().is_match(name.as_path()).then_some(())?;
        rest = after;
    }
    (!rest.trim().is_empty()).then(|| format!("/{rest}"))
}

impl Matcher {
    /// `None` if no pattern speaks of `path`; else the rule that excludes it, or `None` if a `!` rule keeps it.
    pub fn verdict(&self, path: &RawPath, is_dir: bool) -> Option<Option<String>> {
        if self.rules.is_empty() {
            return None;
        }
        match self.rules.matched(path.relative_to(&self.dir).as_path(), is_dir) {
            Match::None => None,
            Match::Whitelist(_) => Some(None),
            Match::Ignore(rule) => {
                Some(Some(rule.from().map(|from| from.to_string_lossy().into_owned()).unwrap_or_default()))
            }
        }
    }
}
