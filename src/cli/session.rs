//! Flags, environment and config file, settled in that order, and opening repositories by them.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::config::Config;
use super::global::Global;
use super::output::Output;
use super::password::{PasswordSource, Role};
use super::terminal::Terminal;
use crate::error::Failure;
use crate::fs::system::{variable, xdg_dir};
use crate::fs::text::expand_home;
use crate::ops::InitOptions;
use crate::repo::{Location, OpenOptions, Password, Repository, exists_at_path};

pub struct Session {
    pub global: Global,
    pub config: Config,
    pub terminal: Arc<Terminal>,
    pub out: Output,
}

impl Session {
    /// With an empty config.
    pub fn new(global: Global, terminal: Arc<Terminal>) -> Result<Session> {
        Ok(Session { out: Output::new(&global, terminal.clone())?, global, config: Config::default(), terminal })
    }

    pub fn load_config(&mut self) -> Result<()> {
        let profile =
            self.global.profile.clone().or_else(|| Some(variable("CDCBAK_PROFILE")?.to_string_lossy().into()));
        let named = self.global.config.clone().or_else(|| variable("CDCBAK_CONFIG").map(Into::into));
        let usual = xdg_dir("XDG_CONFIG_HOME", ".config").map(|dir| dir.join("config.toml"));
        let path = match (named, usual) {
            (Some(named), _) => named,
            // The usual file need not exist, unless a profile of it is asked for.
            (None, Some(usual)) if profile.is_some() || usual.symlink_metadata().is_ok() => usual,
            (None, _) => return Ok(()),
        };
        self.config = Config::load(&path, profile.as_deref()).map_err(|error| Failure::usage(format!("{error:#}")))?;
        Ok(())
    }

    fn overriding_location(&self) -> Option<OsString> {
        self.global.repo.clone().or_else(|| variable("CDCBAK_REPO"))
    }

    fn named_location(&self) -> Option<OsString> {
        let named = self.overriding_location().or_else(|| self.config.repo.clone().map(Into::into));
        named.map(|location| expand_home(location.as_ref()).into())
    }

    pub fn uses_default_repo(&self) -> bool {
        self.named_location().is_none()
    }

    pub fn location(&self) -> Result<OsString> {
        let usual = || Some(xdg_dir("XDG_DATA_HOME", ".local/share")?.join("repo").into());
        self.named_location().or_else(usual).context("there is no home directory; name a repository with -r")
    }

    /// Without any password.
    pub fn base_options(&self) -> Result<OpenOptions> {
        let Session { global, config, .. } = self;
        let defaults = OpenOptions::default();
        let ssh_command = match global.ssh_command.as_ref().or(config.ssh_command.as_ref()) {
            Some(command) => Some(split_ssh_command(command)?),
            None => None,
        };
        Ok(OpenOptions {
            ssh_command,
            upload_limit: global.limit_upload.or(config.limit_upload),
            download_limit: global.limit_download.or(config.limit_download),
            cache_bytes: global.cache_size.or(config.cache_size).unwrap_or(defaults.cache_bytes),
            lock_wait: global.wait.or(config.wait).unwrap_or_default(),
            monitor: self.terminal.clone(),
            ..defaults
        })
    }

    fn password_from_flags_or_environment(&self) -> Option<PasswordSource> {
        Role::MAIN.source(self.global.password_file.clone(), self.global.password_command.clone())
    }

    fn password_from_config(&self) -> Option<PasswordSource> {
        let file = self.config.password_file.clone().map(PasswordSource::File);
        file.or(self.config.password_command.clone().map(PasswordSource::Command))
    }

    /// The main password, whichever repository it was meant for.
    fn main_password(&self) -> Option<PasswordSource> {
        self.password_from_flags_or_environment().or_else(|| self.password_from_config())
    }

    /// The main password, if it was meant for this very repository.
    fn given_password(&self) -> Option<PasswordSource> {
        if let Some(source) = self.password_from_flags_or_environment() {
            return Some(source);
        }
        let source = self.password_from_config()?;
        if self.overrides_configured_repo() { None } else { Some(source) }
    }

    /// Whether a flag or the environment names another repository than the config file does.
    fn overrides_configured_repo(&self) -> bool {
        let Some(overriding) = self.overriding_location() else { return false };
        let Some(configured) = &self.config.repo else { return false };
        let parse = |location: &OsStr| Location::parse(expand_home(location.as_ref()).as_os_str()).ok();
        parse(&overriding) != parse(configured.as_ref())
    }

    /// A password that is `given` makes an unencrypted repository an error. Otherwise the main one
    /// is tried, if the repository needs any, and only then is the user asked.
    fn options_with(
        &self,
        given: Option<PasswordSource>,
        ask: impl Fn() -> Result<Password> + Send + Sync + 'static,
    ) -> Result<OpenOptions> {
        let fallback = self.main_password();
        let prompt = move || match &fallback {
            Some(source) => source.read(),
            None => ask(),
        };
        let password = given.as_ref().map(PasswordSource::read).transpose()?;
        Ok(OpenOptions { password, password_prompt: Some(Arc::new(prompt)), ..self.base_options()? })
    }

    pub fn has_password(&self) -> bool {
        self.main_password().is_some()
    }

    pub fn options_for_init(&self) -> Result<OpenOptions> {
        self.options_with(self.given_password(), || Role::MAIN.prompt_for_new())
    }

    pub fn open(&self) -> Result<Repository> {
        self.open_other(&self.location()?, (Role::MAIN, self.given_password()))
    }

    pub fn open_other(&self, location: &OsStr, (role, given): (Role, Option<PasswordSource>)) -> Result<Repository> {
        let question = format!("Password of {}", crate::format::escaped(location));
        let is_second_repo = role != Role::MAIN;
        let borrows_password = is_second_repo && given.is_none() && self.has_password();
        let options = self.options_with(given, move || role.prompt(&question))?;
        Repository::open(expand_home(location.as_ref()), &options).map_err(|error| match error.downcast_ref() {
            Some(Failure::WrongPassword(_)) if borrows_password => {
                error.context(format!("give the other repository's own password, as with --{}password-file", role.0))
            }
            _ => error,
        })
    }

    /// Only the default repository is created unasked, so that a typo or an unmounted disk never starts one.
    pub fn open_or_create(&self) -> Result<Repository> {
        let location = self.location()?;
        let exists = || exists_at_path(Path::new(&location));
        if !self.uses_default_repo() || exists() {
            return self.open();
        }
        // Two first runs must not both create it.
        let _turn = wait_for_turn(Path::new(&location));
        if exists() {
            return self.open();
        }
        let options = self.options_for_init()?;
        let choices = InitOptions { encrypt: options.password.is_some(), ..InitOptions::default() };
        let repo = Repository::init(&location, &choices, &options)?;
        let kind = if choices.encrypt { "an encrypted" } else { "a" };
        self.terminal.say(&format!("created {kind} repository at {}", repo.location()));
        Ok(repo)
    }
}

fn split_ssh_command(command: &str) -> Result<Vec<String>> {
    match shell_words::split(command) {
        Ok(words) if !words.is_empty() => Ok(words),
        _ => Err(Failure::usage("--ssh-command is empty, or has a quote that is not closed")),
    }
}

/// Locks the directory above `repo` until the result is dropped. Where that fails, the run goes on without a lock.
fn wait_for_turn(repo: &Path) -> Option<File> {
    let parent = repo.parent().unwrap_or(repo);
    std::fs::create_dir_all(parent).ok()?;
    let dir = File::open(parent).ok()?;
    let _ = dir.lock();
    Some(dir)
}
