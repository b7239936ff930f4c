//! The config file. Its keys are the names of the flags that they stand in for.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::{Table, Value};

use super::values::{parse_duration, parse_max_unused};
use crate::format::escaped;
use crate::fs::text;
use crate::ops::{Policy, Within, parse_slots};
use crate::repo::DeltaMode;
use crate::units::parse_size;

/// Keys that set the same thing. A profile that has either one replaces both.
const SYNONYMS: [[&str; 2]; 4] =
    [["password-file", "password-command"], ["repo", "repository"], ["tag", "tags"], ["exclude", "excludes"]];

/// Reads a string or a number as its flag would.
fn as_flag<'de, D: Deserializer<'de>, T, E: Display>(
    from: D,
    parse: fn(&str) -> Result<T, E>,
) -> Result<Option<T>, D::Error> {
    let text = match Value::deserialize(from)? {
        Value::String(text) => text,
        other => other.to_string(),
    };
    parse(&text).map(Some).map_err(D::Error::custom)
}

macro_rules! readers {
    ($($name:ident -> $value:ty = $parse:expr;)+) => {$(
        fn $name<'de, D: Deserializer<'de>>(from: D) -> Result<Option<$value>, D::Error> {
            as_flag(from, $parse)
        }
    )+};
}

readers! {
    level -> i32 = str::parse;
    size -> u64 = parse_size;
    slots -> u32 = parse_slots;
    duration -> Duration = parse_duration;
    within -> Within = str::parse;
    max_unused -> f64 = parse_max_unused;
}

/// One string will do for a list of one.
fn list<'de, D: Deserializer<'de>, T: From<String>>(from: D) -> Result<Vec<T>, D::Error> {
    let values = match Value::deserialize(from)? {
        Value::Array(values) => values,
        one => vec![one],
    };
    let text = |value| match value {
        Value::String(text) => Ok(text.into()),
        other => Err(D::Error::custom(format!("{other} should be a string in quotes"))),
    };
    values.into_iter().map(text).collect()
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table of settings")]
pub struct Config {
    #[serde(alias = "repository")]
    pub repo: Option<String>,
    pub password_file: Option<PathBuf>,
    pub password_command: Option<String>,
    pub ssh_command: Option<String>,
    #[serde(deserialize_with = "duration")]
    pub wait: Option<Duration>,
    #[serde(deserialize_with = "size")]
    pub limit_upload: Option<u64>,
    #[serde(deserialize_with = "size")]
    pub limit_download: Option<u64>,
    #[serde(deserialize_with = "size")]
    pub cache_size: Option<u64>,

    #[serde(deserialize_with = "list")]
    pub sources: Vec<PathBuf>,
    #[serde(deserialize_with = "list", alias = "tags")]
    pub tag: Vec<String>,
    pub host: Option<String>,
    #[serde(deserialize_with = "level")]
    pub compression: Option<i32>,
    pub delta: Option<DeltaMode>,
    pub skip_if_unchanged: bool,

    #[serde(deserialize_with = "list", alias = "excludes")]
    pub exclude: Vec<String>,
    #[serde(deserialize_with = "list")]
    pub exclude_file: Vec<PathBuf>,
    #[serde(deserialize_with = "list")]
    pub exclude_if_present: Vec<String>,
    #[serde(deserialize_with = "size")]
    pub exclude_larger_than: Option<u64>,
    pub exclude_caches: bool,
    pub gitignore: bool,
    pub one_file_system: bool,

    #[serde(deserialize_with = "slots")]
    keep_last: Option<u32>,
    #[serde(deserialize_with = "slots")]
    keep_hourly: Option<u32>,
    #[serde(deserialize_with = "slots")]
    keep_daily: Option<u32>,
    #[serde(deserialize_with = "slots")]
    keep_weekly: Option<u32>,
    #[serde(deserialize_with = "slots")]
    keep_monthly: Option<u32>,
    #[serde(deserialize_with = "slots")]
    keep_yearly: Option<u32>,
    #[serde(deserialize_with = "within")]
    keep_within: Option<Within>,
    #[serde(deserialize_with = "list")]
    keep_tag: Vec<String>,
    #[serde(deserialize_with = "max_unused")]
    pub max_unused: Option<f64>,

    profiles: BTreeMap<String, Config>,
}

impl Config {
    /// The file's top level, with the profile's keys in place of its own.
    pub fn load(path: &Path, profile: Option<&str>) -> Result<Config> {
        let text = text::read(path)?;
        let parsed = text::utf8(text).and_then(|text| Config::parse(&text, profile));
        let mut config = parsed.with_context(|| format!("cannot use the config file {}", escaped(path)))?;
        // A timer may start anywhere, so relative paths count from the file.
        let dir = std::path::absolute(path)?.parent().map(PathBuf::from).unwrap_or_default();
        let anchored = |path: &Path| dir.join(text::expand_home(path));
        for path in config.sources.iter_mut().chain(&mut config.exclude_file).chain(&mut config.password_file) {
            *path = anchored(path);
        }
        if let Some(repo) = &mut config.repo
            && is_path(repo)
        {
            *repo = anchored(repo.as_ref()).to_str().context("the config file's own path is not UTF-8")?.into();
        }
        Ok(config)
    }

    fn parse(text: &str, profile: Option<&str>) -> Result<Config> {
        let top_level: Config = toml::from_str(text).map_err(|error| explain(&error, text))?;
        top_level.check()?;
        let Some(name) = profile else { return Ok(top_level) };
        let mut merged: Table = toml::from_str(text)?;
        let Some(Value::Table(own)) = merged.get("profiles").and_then(|profiles| profiles.get(name)).cloned() else {
            bail!("it has no [profiles.{}]; its profiles are {:?}", escaped(name), top_level.profiles.keys());
        };
        for keys in SYNONYMS {
            if keys.iter().any(|key| own.contains_key(*key)) {
                merged.retain(|key, _| !keys.contains(&key));
            }
        }
        merged.extend(own);
        Ok(merged.try_into()?)
    }

    /// Checks the top level and every profile, whichever is in use.
    fn check(&self) -> Result<()> {
        for config in self.profiles.values().chain([self]) {
            if config.password_file.is_some() && config.password_command.is_some() {
                bail!("it gives both password-file and password-command; keep one");
            }
            if config.repo.as_deref() == Some("") || config.sources.iter().any(|path| path.as_os_str().is_empty()) {
                bail!("it gives an empty path as repo or among sources");
            }
        }
        if let Some((name, _)) = self.profiles.iter().find(|(_, profile)| !profile.profiles.is_empty()) {
            bail!("the profile {name:?} has profiles of its own");
        }
        Ok(())
    }

    pub fn policy(&self) -> Policy {
        Policy {
            last: self.keep_last,
            hourly: self.keep_hourly,
            daily: self.keep_daily,
            weekly: self.keep_weekly,
            monthly: self.keep_monthly,
            yearly: self.keep_yearly,
            within: self.keep_within,
            tags: self.keep_tag.clone(),
        }
    }
}

/// A URL has a colon before its first slash.
fn is_path(location: &str) -> bool {
    location.split('/').next().is_some_and(|first| !first.contains(':'))
}

/// Names the line without quoting it, since it may hold a secret.
fn explain(error: &toml::de::Error, text: &str) -> anyhow::Error {
    let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
    let number = before.matches('\n').count() + 1;
    let message = error.message();
    let line = text.lines().nth(number - 1).unwrap_or_default();
    if let Some(rest) = message.strip_prefix("unknown field `")
        && let Some((key, expected)) = rest.split_once("`, expected")
    {
        let nearest = nearest_key(key, expected);
        let hint = if line.trim_start().starts_with('[') {
            ". Only profiles have sections, written [profiles.NAME]"
        } else {
            ""
        };
        return anyhow!("line {number}: unknown key {key:?}; the nearest is {nearest:?}{hint}");
    }
    let hint = match line.chars().find(|c| "“”‘’\u{a0}\u{200b}\u{feff}".contains(*c)) {
        Some('“' | '”' | '‘' | '’') => ". It has curly quotes; use straight ones",
        Some(_) => ". It has an invisible or non-breaking space; type the line again",
        None => "",
    };
    anyhow!("line {number}: {}{hint}", message.replace(char::is_control, " "))
}

/// `expected` is serde's list of the known keys, each between backticks.
fn nearest_key<'a>(unknown: &str, expected: &'a str) -> &'a str {
    let unknown = unknown.to_lowercase().replace('_', "-");
    let closeness = |known: &str| strsim::jaro_winkler(&unknown, known);
    let known_keys = expected.split('`').skip(1).step_by(2);
    known_keys.max_by(|a, b| closeness(a).total_cmp(&closeness(b))).unwrap_or_default()
}
