//! Exclude patterns in gitignore syntax.

use std::path::PathBuf;

use anyhow::{Context, Error, Result};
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
        let glob = with_literal_braces(pattern);
        GitignoreBuilder::new(".")
            .add_line(None, &glob)
            .with_context(|| format!("{origin}: {pattern:?} is not a valid pattern"))?;
        self.0.push((glob, format!("{} ({origin})", escaped(pattern.trim_end()))));
        Ok(())
    }

    /// Adds the valid lines of a file's decoded text, and returns what is wrong with the others.
    pub fn add_lines(&mut self, text: Vec<u8>, file: &RawPath) -> Result<Vec<Error>> {
        let text = super::text::utf8(text).with_context(|| format!("cannot use {file}"))?;
        Ok((1..)
            .zip(text.lines())
            .filter_map(|(number, line)| self.add(line, &format!("{file} line {number}")).err())
            .collect())
    }

    /// Those that can only mean a whole path, such as `~/docs` or `/home/me`.
    pub fn whole_paths(&self) -> Patterns {
        self.only(is_whole_path)
    }

    /// Those that can take away a whole source directory of this name. `.*` and `/name` speak of what lies in it.
    pub fn naming(&self, name: &RawPath) -> Patterns {
        self.only(|pattern| {
            let pattern = pattern.trim_end().trim_end_matches('/');
            let (way, last) = pattern.rsplit_once('/').unwrap_or(("**", pattern));
            is_whole_path(pattern) || (last.as_bytes() == name.as_bytes() && !matches!(way, "" | "."))
        })
    }

    fn only(&self, is_wanted: impl Fn(&str) -> bool) -> Patterns {
        Patterns(self.0.iter().filter(|(line, _)| is_wanted(line.trim_start_matches('!'))).cloned().collect())
    }

    /// For the patterns of an ignore file in `dir`.
    pub fn in_dir(&self, dir: &RawPath) -> Result<Matcher> {
        self.build(dir, |_| Vec::new())
    }

    /// For a user's own patterns, which may also spell out the way to the source, as it is recorded or on disk.
    pub fn in_source(&self, source: &RawPath, on_disk: &RawPath) -> Result<Matcher> {
        let places = if source == on_disk { &[source][..] } else { &[source, on_disk] };
        self.build(source, |pattern| places.iter().flat_map(|place| below_source(pattern, place)).collect())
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

fn is_whole_path(pattern: &str) -> bool {
    pattern.starts_with("~/") || pattern.strip_prefix('/').is_some_and(|rest| rest.trim_end_matches('/').contains('/'))
}

/// Git gives braces no meaning, and the glob library does.
fn with_literal_braces(pattern: &str) -> String {
    let (mut glob, mut is_escaped, mut in_class) = (String::new(), false, false);
    for c in pattern.chars() {
        match c {
            '{' | '}' if !is_escaped && !in_class => glob.push('\\'),
            '[' | ']' if !is_escaped => in_class = c == '[',
            _ => {}
        }
        glob.push(c);
        is_escaped = c == '\\' && !is_escaped;
    }
    glob
}

/// Rewrites `/home/*/docs/a`, `~/docs/a`, `**/me/docs/a`, `docs/a` and `./a` as `/a`, when the source is `~/docs`.
fn below_source(pattern: &str, source: &RawPath) -> Vec<String> {
    let home = || Some(globset::escape(std::env::home_dir()?.canonicalize().ok()?.to_str()?));
    let in_home = pattern.strip_prefix("~/").and_then(|rest| Some(format!("{}/{rest}", home()?)));
    let (pattern, names) = (in_home.as_deref().unwrap_or(pattern), source.names().collect::<Vec<_>>());
    // What is left of `rest` once it has led through these names. One must be spelled out, or else
    // `/*/cache` would take `/srv/cache` from the source `/srv`.
    let after = |mut rest: &str, names: &[RawPath], may_guess: bool| {
        let mut spells_one = names.is_empty();
        for name in names {
            let (first, later) = rest.split_once('/')?;
            let is_glob_match =
                || globset::Glob::new(first).is_ok_and(|glob| glob.compile_matcher().is_match(name.as_path()));
            match first {
                "**" if may_guess => break,
                _ if first.as_bytes() == name.as_bytes()
                    || name.as_path().to_str().map(globset::escape).as_deref() == Some(first) =>
                {
                    (rest, spells_one) = (later, true)
                }
                _ if may_guess && is_glob_match() => rest = later,
                _ => return None,
            }
        }
        (spells_one && !rest.trim().is_empty()).then(|| format!("/{rest}"))
    };
    if let Some(rest) = pattern.strip_prefix('/') {
        return Vec::from_iter(after(rest, &names, true));
    }
    let bare = pattern.strip_prefix("./");
    let rest = bare.or(pattern.strip_prefix("**/")).unwrap_or(pattern);
    let through_source: Vec<_> = (0..names.len()).filter_map(|start| after(rest, &names[start..], false)).collect();
    if through_source.is_empty() { Vec::from_iter(bare.map(|rest| format!("/{rest}"))) } else { through_source }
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
