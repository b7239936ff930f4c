//! The config file. Its keys are the names of the flags that they stand in for.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::values::parse_max_unused;
use crate::format::{RawPath, escaped};
use crate::fs::{Source, system, text};
use crate::ops::{GroupBy, Policy, Within, parse_slots};
use crate::repo::DeltaMode;
use crate::save::UnpackMode;
use crate::select::{Filter, ProfileScope, Selected};
use crate::units::{parse_duration, parse_size};

/// Keys that set the same thing. A profile that has either one replaces both.
const SYNONYMS: [[&str; 2]; 4] =
    [["password-file", "password-command"], ["repo", "repository"], ["tag", "tags"], ["exclude", "excludes"]];

/// How alike, from 0 to 1, a known key must be to an unknown one to be suggested for it.
const NEAR_ENOUGH: f64 = 0.75;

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

/// A list of words will do for one string with commas.
fn group_by<'de, D: Deserializer<'de>>(from: D) -> Result<Option<GroupBy>, D::Error> {
    let words: Vec<String> = list(from)?;
    words.join(",").parse().map(Some).map_err(D::Error::custom)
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
    pub unpack: Option<UnpackMode>,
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
    #[serde(deserialize_with = "within")]
    keep_within_hourly: Option<Within>,
    #[serde(deserialize_with = "within")]
    keep_within_daily: Option<Within>,
    #[serde(deserialize_with = "within")]
    keep_within_weekly: Option<Within>,
    #[serde(deserialize_with = "within")]
    keep_within_monthly: Option<Within>,
    #[serde(deserialize_with = "within")]
    keep_within_yearly: Option<Within>,
    #[serde(deserialize_with = "list")]
    keep_tag: Vec<String>,
    #[serde(deserialize_with = "group_by")]
    pub group_by: Option<GroupBy>,
    #[serde(deserialize_with = "max_unused")]
    pub max_unused: Option<f64>,

    profiles: BTreeMap<String, Config>,

    /// The profile whose keys stand in for the top level's.
    #[serde(skip)]
    pub profile: Option<String>,
    /// Each profile and the top level, whichever is in use.
    #[serde(skip)]
    pub jobs: Vec<JobOutline>,
    /// This file, and the files and local repositories that it names anywhere.
    #[serde(skip)]
    pub named_files: Vec<PathBuf>,
    /// The password and ssh commands of the top level and of each profile.
    #[serde(skip)]
    pub named_commands: Vec<String>,
}

/// What a profile, or the top level, sets by itself.
pub struct JobOutline {
    /// `None` for the top level.
    pub profile: Option<String>,
    pub sources: Vec<PathBuf>,
    pub has_policy: bool,
}

impl Config {
    /// The file's top level, with the profile's keys in place of its own.
    pub fn load(path: &Path, profile: Option<&str>) -> Result<Config> {
        let text = text::read(path)?;
        let parsed =
            text::utf8(text).and_then(|text| Ok((Config::parse(&text, None)?, Config::parse(&text, profile)?)));
        let (mut whole, mut config) =
            parsed.with_context(|| format!("cannot use the config file {}", escaped(path)))?;
        let dir = std::path::absolute(path)?.parent().map(PathBuf::from).unwrap_or_default();
        config.anchor_paths(&dir)?;
        config.profile = profile.map(String::from);
        config.named_files.push(path.into());
        let profiles = std::mem::take(&mut whole.profiles).into_iter().map(|(name, job)| (Some(name), job));
        for (profile, mut job) in profiles.chain([(None, whole)]) {
            let has_policy = job.policy() != Policy::default();
            // What is wrong with another profile is said when that one is used.
            let _ = job.anchor_paths(&dir);
            config.named_files.extend(job.exclude_file.into_iter().chain(job.password_file));
            config.named_files.extend(job.repo.filter(|repo| is_path(repo)).map(PathBuf::from));
            config.named_commands.extend(job.password_command.into_iter().chain(job.ssh_command));
            config.jobs.push(JobOutline { profile, sources: job.sources, has_policy });
        }
        Ok(config)
    }

    /// A timer may start anywhere, so relative paths count from the file's directory.
    fn anchor_paths(&mut self, dir: &Path) -> Result<()> {
        let anchored = |path: &Path| dir.join(text::expand_home(path));
        for path in self.sources.iter_mut().chain(&mut self.exclude_file).chain(&mut self.password_file) {
            *path = anchored(path);
        }
        if let Some(repo) = &mut self.repo
            && is_path(repo)
        {
            *repo = anchored(repo.as_ref()).to_str().context("the config file's own path is not UTF-8")?.into();
        }
        Ok(())
    }

    fn parse(text: &str, profile: Option<&str>) -> Result<Config> {
        let top_level: Config = toml::from_str(text).map_err(|error| explain(&error, text))?;
        top_level.check()?;
        refuse_dotted_thousands(DeTable::parse(text)?.get_ref())?;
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

    /// As its snapshots record them. `None` if it names none.
    pub fn recorded_sources(&self) -> Option<Vec<RawPath>> {
        if self.sources.is_empty() { None } else { Some(Source::recorded_paths(&self.sources)) }
    }

    pub fn host_name(&self) -> String {
        self.host.clone().unwrap_or_else(system::host_name)
    }

    /// Under a profile, `latest` is that profile's, unless the user says which snapshots count.
    pub fn scoped(&self, mut filter: Filter) -> Filter {
        if self.profile.is_some() && !filter.is_given() && !self.sources.is_empty() {
            filter.profile = Some(self.profile_scope());
        }
        filter
    }

    /// The snapshots of the profile in use, on any host.
    pub fn profile_scope(&self) -> ProfileScope {
        ProfileScope {
            sources: self.recorded_sources(),
            host: None,
            inherits_sources: self.jobs.iter().any(|job| job.profile == self.profile && job.sources.is_empty()),
            sources_of_jobs: self.sources_of_jobs(),
        }
    }

    /// Those of the top level and of each profile, as their snapshots record them.
    pub fn sources_of_jobs(&self) -> Vec<Vec<RawPath>> {
        self.jobs.iter().map(|job| Source::recorded_paths(&job.sources)).collect()
    }

    pub fn scoped_selection(&self, selected: Selected) -> Selected {
        Selected { filter: self.scoped(selected.filter), ..selected }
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
            within_hourly: self.keep_within_hourly,
            within_daily: self.keep_within_daily,
            within_weekly: self.keep_within_weekly,
            within_monthly: self.keep_within_monthly,
            within_yearly: self.keep_within_yearly,
            tags: self.keep_tag.clone(),
        }
    }
}

/// To TOML, `1.000` is one, though it may have been meant as a thousand.
fn refuse_dotted_thousands(table: &DeTable) -> Result<()> {
    for (key, value) in table {
        match value.get_ref() {
            DeValue::Table(inner) => refuse_dotted_thousands(inner)?,
            DeValue::Float(number) if number.as_str().ends_with(".000") && !number.as_str().starts_with('0') => {
                let (key, number) = (key.get_ref(), number.as_str());
                bail!("{key} = {number} is ambiguous: the dot could mark thousands or a fraction; leave it out");
            }
            _ => {}
        }
    }
    Ok(())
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
        let advice = match nearest_key(key, expected) {
            Some(nearest) => format!("the nearest is {nearest:?}"),
            None => "keys are named after flags, such as repo, exclude and keep-daily".into(),
        };
        let hint = if line.trim_start().starts_with('[') {
            ". Only profiles have sections, written [profiles.NAME]"
        } else {
            ""
        };
        return anyhow!("line {number}: unknown key {key:?}; {advice}{hint}");
    }
    let hint = match line.chars().find(|c| "“”‘’\u{a0}\u{200b}\u{feff}".contains(*c)) {
        Some('“' | '”' | '‘' | '’') => ". It has curly quotes; use straight ones",
        Some(_) => ". It has an invisible or non-breaking space; type the line again",
        None => "",
    };
    anyhow!("line {number}: {}{hint}", message.replace(char::is_control, " "))
}

/// `expected` is serde's list of the known keys, each between backticks.
fn nearest_key<'a>(unknown: &str, expected: &'a str) -> Option<&'a str> {
    let unknown = unknown.to_lowercase().replace(['_', ' '], "-");
    let known_keys = expected.split('`').skip(1).step_by(2);
    let near_keys = known_keys.filter(|known| is_near(&unknown, known));
    near_keys.max_by(|a, b| strsim::jaro_winkler(&unknown, a).total_cmp(&strsim::jaro_winkler(&unknown, b)))
}

/// A slip of the finger, or a key cut short.
fn is_near(unknown: &str, known: &str) -> bool {
    let is_its_start = unknown.len() >= 4 && known.starts_with(unknown);
    is_its_start || strsim::normalized_damerau_levenshtein(unknown, known) >= NEAR_ENOUGH
}
