//! What a job's timer is to do, whichever scheduler keeps it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::Serialize;

use crate::cli::job::Job;
use crate::cli::password::Role;
use crate::cli::session::usual_config_path;
use crate::error::Failure;
use crate::format::{Id, escaped};
use crate::fs::system::{find_program, variable};
use crate::monitor::Monitor;

/// What the name of each timer starts with.
pub const PREFIX: &str = "cdcbak-run";
const MAX_PROFILE_IN_NAME: usize = 40;
/// Cron refuses a line of over 1,000 bytes.
const MAX_PATH_BYTES: usize = 400;
/// They say where cdcbak's files are, and a timer would not have them.
const PASSED_ON: [&str; 5] = ["HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME", "XDG_STATE_HOME", "XDG_DATA_HOME"];
/// These are secrets, or last only as long as a login.
const NOT_PASSED_ON: [&str; 6] =
    ["CDCBAK_REPO", "AWS_ACCESS_KEY_ID", "AWS_PROFILE", "AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "SSH_AUTH_SOCK"];

pub struct Timer {
    pub name: String,
    /// The minutes of each hour at which it asks.
    pub ticks: Vec<u8>,
    pub environment: Vec<(&'static str, OsString)>,
    pub program: PathBuf,
    pub arguments: Vec<OsString>,
}

/// A timer as a scheduler has it, or would.
#[derive(Serialize)]
pub struct Installed {
    pub name: String,
    pub scheduler: &'static str,
    /// The scheduler is running, and has it switched on.
    pub active: bool,
    /// The two units, or the line of the crontab.
    pub text: String,
}

/// The names of one config file's timers all start with that of its top level, and a dash.
pub fn name_for(config: &Path, profile: Option<&str>) -> String {
    let mut name = PREFIX.to_owned();
    if usual_config_path().as_deref() != Some(config) {
        name += &format!(".{}", Id::of(config.as_os_str().as_encoded_bytes()).short());
    }
    if let Some(profile) = profile {
        let is_plain = |c: &char| c.is_ascii_alphanumeric() || "_-".contains(*c);
        let plain: String = profile.chars().filter(is_plain).take(MAX_PROFILE_IN_NAME).collect();
        name += &format!("-{plain}");
        if plain != profile || profile.is_empty() {
            name += &format!(".{}", Id::of(profile.as_bytes()).short());
        }
    }
    name
}

impl Timer {
    pub fn of(job: &Job) -> Result<Timer> {
        let config = job.name.config.as_path();
        let Some(calendar) = job.calendar() else {
            let message =
                format!("{} has no schedule; give it one in {}, like every = \"1d\"", job.title(), escaped(config));
            return Err(Failure::usage(message));
        };
        let name = name_for(config, job.name.profile.as_deref());
        let mut arguments: Vec<OsString> = vec!["--config".into(), config.into()];
        arguments.extend(job.name.profile.as_ref().map(|profile| format!("--profile={profile}").into()));
        arguments.extend(["run", "--if-due", "--quiet"].map(Into::into));
        let mut environment = vec![("PATH", search_path())];
        environment.extend(PASSED_ON.into_iter().filter_map(|name| Some((name, variable(name)?))));
        let spread = Id::of(format!("{} {name}", job.name.host).as_bytes()).0[0];
        Ok(Timer { name, ticks: calendar.ticks(spread), environment, program: lasting_program()?, arguments })
    }

    pub fn tick_list(&self) -> String {
        if self.ticks.len() == 60 {
            return "*".into();
        }
        self.ticks.iter().map(|minute| format!("{minute:02}")).collect::<Vec<_>>().join(",")
    }

    /// Whether `installed` is this timer, is switched on, and asks when this one would.
    pub fn is_served_by(&self, installed: &Installed) -> bool {
        let ticks = self.tick_list();
        let has_ticks =
            installed.text.starts_with(&format!("{ticks} ")) || installed.text.contains(&format!("=*:{ticks}\n"));
        installed.name == self.name && installed.active && has_ticks
    }

    /// A job that works by hand, and fails from its timer, usually leans on one of these.
    pub fn warn_of_what_it_will_lack(job: &Job) {
        let session = &job.session;
        let repos = session.config.repos.values().map(|named| &named.repo).chain(&session.config.repo);
        let uses = |schemes: &[&str]| repos.clone().any(|repo| schemes.iter().any(|scheme| repo.starts_with(scheme)));
        let matters = |name: &&str| match *name {
            "SSH_AUTH_SOCK" => uses(&["ssh:", "sftp:"]),
            "CDCBAK_REPO" => session.identity().ok() != session.configured_identity().ok(),
            _ => uses(&["s3:"]),
        };
        let mut names: Vec<String> = NOT_PASSED_ON.into_iter().filter(matters).map(String::from).collect();
        if session.config.password_file.is_none() && session.config.password_command.is_none() {
            names.extend(["", "_FILE", "_COMMAND"].map(|suffix| Role::MAIN.variable() + suffix));
        }
        names.retain(|name| variable(name).is_some());
        if !names.is_empty() {
            let (title, names) = (job.title(), names.join(", "));
            session.terminal.warn(&format!(
                "the timer will run {title} without {names}; see that its config file does not need that"
            ));
        }
    }
}

/// A package manager keeps the link on the `PATH`, and moves the file behind it with each upgrade.
fn lasting_program() -> Result<PathBuf> {
    let running = std::env::current_exe().context("cannot find this program's own path")?;
    let is_same = |path: &PathBuf| path.is_absolute() && path.canonicalize().is_ok_and(|real| real == running);
    Ok(find_program("cdcbak").filter(is_same).unwrap_or(running))
}

/// As much of the user's as there is room for, so that hooks find what they found by hand.
fn search_path() -> OsString {
    let mut dirs: Vec<PathBuf> = Vec::new();
    let mut bytes = 0;
    for dir in std::env::split_paths(&variable("PATH").unwrap_or_default()) {
        if dir.is_absolute() && dir.is_dir() && !dirs.contains(&dir) && bytes + dir.as_os_str().len() < MAX_PATH_BYTES {
            bytes += dir.as_os_str().len() + 1;
            dirs.push(dir);
        }
    }
    for usual in ["/usr/sbin", "/usr/bin", "/bin"].map(PathBuf::from) {
        if !dirs.contains(&usual) {
            dirs.push(usual);
        }
    }
    std::env::join_paths(dirs).unwrap_or_default()
}
