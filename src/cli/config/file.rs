//! The keys of the config file, and how those of a profile take the place of the top level's.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use serde::Deserialize;
use toml::de::DeTable;
use toml::{Table, Value};
use url::Url;

use super::mistakes::{explain, refuse_dotted_thousands};
use super::named_repo::{NamedRepo, anchor_location, anchored, is_path};
use super::readers::*;
use crate::format::{RawPath, escaped};
use crate::fs::{Source, absolute, system, text};
use crate::ops::{GroupBy, Policy, Within};
use crate::repo::{DeltaMode, S3Settings};
use crate::save::UnpackMode;
use crate::select::{Filter, ProfileScope, Selected};

/// Keys that set the same thing. A profile that has either one replaces both.
const SYNONYMS: [[&str; 2]; 5] = [
    ["password-file", "password-command"],
    ["repo", "repository"],
    ["tag", "tags"],
    ["exclude", "excludes"],
    ["sources", "streams"],
];

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case", expecting = "a table of settings")]
pub struct Config {
    #[serde(alias = "repository")]
    pub repo: Option<String>,
    pub password_file: Option<PathBuf>,
    pub password_command: Option<String>,
    pub ssh_command: Option<String>,
    s3_profile: Option<String>,
    s3_endpoint: Option<String>,
    s3_region: Option<String>,
    #[serde(deserialize_with = "duration")]
    pub wait: Option<Duration>,
    #[serde(deserialize_with = "size")]
    pub limit_upload: Option<u64>,
    #[serde(deserialize_with = "size")]
    pub limit_download: Option<u64>,
    #[serde(deserialize_with = "size")]
    pub cache_size: Option<u64>,
    #[serde(deserialize_with = "threads")]
    pub threads: Option<usize>,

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

    /// Each one's name, and the command that prints it.
    pub streams: BTreeMap<String, String>,
    #[serde(deserialize_with = "interval")]
    pub every: Option<Duration>,
    #[serde(deserialize_with = "time_of_day")]
    pub at: Option<jiff::civil::Time>,
    #[serde(deserialize_with = "duration")]
    pub grace: Option<Duration>,
    #[serde(deserialize_with = "percent")]
    pub read_data: Option<f64>,
    pub before: Option<String>,
    pub after: Option<String>,
    pub on_failure: Option<String>,
    #[serde(deserialize_with = "interval")]
    pub hook_timeout: Option<Duration>,
    #[serde(deserialize_with = "web_address")]
    pub ping: Option<Url>,
    /// Names among `repos`, with or without an `@`.
    #[serde(deserialize_with = "list")]
    copy_to: Vec<String>,

    pub repos: BTreeMap<String, NamedRepo>,
    profiles: BTreeMap<String, Config>,

    /// `None` if there is no config file.
    #[serde(skip)]
    pub path: Option<PathBuf>,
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
    pub streams: Vec<RawPath>,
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
        config.path = Some(std::path::absolute(path)?.components().collect());
        config.named_files.push(path.into());
        for named in config.repos.values() {
            config.named_files.extend(named.password_file.clone());
            config.named_files.extend(is_path(&named.repo).then(|| PathBuf::from(&named.repo)));
            config.named_commands.extend(named.password_command.iter().chain(&named.ssh_command).cloned());
        }
        let profiles = std::mem::take(&mut whole.profiles).into_iter().map(|(name, job)| (Some(name), job));
        for (profile, mut job) in profiles.chain([(None, whole)]) {
            let has_policy = job.policy() != Policy::default();
            // What is wrong with another profile is said when that one is used.
            let _ = job.anchor_paths(&dir);
            config.named_files.extend(job.exclude_file.into_iter().chain(job.password_file));
            config.named_files.extend(job.repo.filter(|repo| is_path(repo)).map(PathBuf::from));
            config.named_commands.extend(job.password_command.into_iter().chain(job.ssh_command));
            let streams = job.streams.keys().map(|name| path_of_stream(name)).collect();
            config.jobs.push(JobOutline { profile, sources: job.sources, streams, has_policy });
        }
        Ok(config)
    }

    /// A timer may start anywhere, so relative paths count from the file's directory.
    fn anchor_paths(&mut self, dir: &Path) -> Result<()> {
        for path in self.sources.iter_mut().chain(&mut self.exclude_file).chain(&mut self.password_file) {
            *path = anchored(path, dir);
        }
        let is_name = self.repo.as_ref().is_some_and(|repo| self.named_repo(repo.as_ref()).is_some());
        if let Some(repo) = self.repo.as_mut().filter(|_| !is_name) {
            anchor_location(repo, dir)?;
        }
        self.repos.values_mut().try_for_each(|named| named.anchor_paths(dir))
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
            config.check_streams()?;
            if let Some(name) = config.copy_names().find(|name| !self.repos.contains_key(*name)) {
                bail!("copy-to names {name:?}, but there is no [repos.{}]", escaped(name));
            }
        }
        self.repos
            .iter()
            .try_for_each(|(name, named)| named.check().with_context(|| format!("in [repos.{}]", escaped(name))))?;
        if let Some((name, _)) = self.profiles.iter().find(|(_, profile)| !profile.repos.is_empty()) {
            bail!("the profile {name:?} has repos of its own; they belong to the whole file, as [repos.NAME]");
        }
        if let Some((name, _)) = self.profiles.iter().find(|(_, profile)| !profile.profiles.is_empty()) {
            bail!("the profile {name:?} has profiles of its own");
        }
        Ok(())
    }

    fn check_streams(&self) -> Result<()> {
        for (name, command) in &self.streams {
            // In TOML a section goes on until the next one, so a key that is added at the end becomes a stream.
            if is_key(name) {
                bail!(
                    "{name} lies in [streams]; move it above that line, or give the stream a name like \"{name}.txt\""
                );
            }
            if path_of_stream(name) == RawPath::root() || command.trim().is_empty() {
                bail!("the stream {name:?} needs a file name and a command");
            }
        }
        Ok(())
    }

    /// What `@NAME` stands for. Any other location is none of these.
    pub fn named_repo(&self, location: &OsStr) -> Option<&NamedRepo> {
        self.repos.get(location.to_str()?.strip_prefix('@')?)
    }

    pub fn copy_names(&self) -> impl Iterator<Item = &str> {
        self.copy_to.iter().map(|name| name.strip_prefix('@').unwrap_or(name))
    }

    pub fn s3_settings(&self) -> S3Settings {
        S3Settings {
            profile: self.s3_profile.clone(),
            endpoint: self.s3_endpoint.clone(),
            region: self.s3_region.clone(),
        }
    }

    /// The sources of each snapshot that the job makes: first those of its files, and then each stream.
    pub fn histories(&self) -> Vec<Vec<RawPath>> {
        self.recorded_sources().into_iter().chain(self.streams.keys().map(|name| vec![path_of_stream(name)])).collect()
    }

    /// `None` unless the history is that of a stream.
    pub fn command_of(&self, history: &[RawPath]) -> Option<&String> {
        self.streams.iter().find(|(name, _)| *history == [path_of_stream(name)]).map(|(_, command)| command)
    }

    pub fn has_same_excludes(&self, other: &Config) -> bool {
        self.exclude == other.exclude
            && self.exclude_file == other.exclude_file
            && self.exclude_if_present == other.exclude_if_present
            && self.exclude_larger_than == other.exclude_larger_than
            && self.exclude_caches == other.exclude_caches
            && self.gitignore == other.gitignore
            && self.one_file_system == other.one_file_system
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
        let saves_one_thing = !self.sources.is_empty() || self.streams.len() == 1;
        if self.profile.is_some() && !filter.is_given() && saves_one_thing {
            filter.profile = Some(self.profile_scope());
        }
        filter
    }

    /// The snapshots of the profile in use, on any host.
    pub fn profile_scope(&self) -> ProfileScope {
        ProfileScope {
            sources: self.histories().into_iter().next(),
            host: None,
            inherits_sources: self
                .jobs
                .iter()
                .any(|job| job.profile == self.profile && job.sources.is_empty() && job.streams.is_empty()),
            sources_of_jobs: self.sources_of_jobs(),
        }
    }

    /// Those of the top level and of each profile, as their snapshots record them.
    pub fn sources_of_jobs(&self) -> Vec<Vec<RawPath>> {
        let of_streams = self.jobs.iter().flat_map(|job| &job.streams).map(|stream| vec![stream.clone()]);
        self.jobs.iter().map(|job| Source::recorded_paths(&job.sources)).chain(of_streams).collect()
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

fn is_key(name: &str) -> bool {
    let parsed = Table::from_iter([(name.into(), Value::Boolean(true))]).try_into::<Config>();
    parsed.err().is_none_or(|error| !error.message().starts_with("unknown field"))
}

/// The path that a stream of this name is saved under.
fn path_of_stream(name: &str) -> RawPath {
    absolute(&Path::new("/").join(name)).unwrap_or_default()
}
