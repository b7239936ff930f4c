//! Flags, environment and config file, settled in that order, and opening repositories by them.

use std::ffi::{OsStr, OsString};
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

    pub fn location(&self) -> Result<OsString> {
        let usual = || Some(xdg_dir("XDG_DATA_HOME", ".local/share")?.join("repo").into());
        self.named_location().or_else(usual).context("there is no home directory; name a repository with -r")
    }

    /// Without any password.
    pub fn base_options(&self) -> Result<OpenOptions> {
        let (global, config, defaults) = (&self.global, &self.config, OpenOptions::default());
        let split = |command: &String| {
            let words = shell_words::split(command).ok().filter(|words| !words.is_empty());
            words.ok_or_else(|| Failure::usage("--ssh-command is empty, or has a quote that is not closed"))
        };
        Ok(OpenOptions {
            ssh_command: global.ssh_command.as_ref().or(config.ssh_command.as_ref()).map(split).transpose()?,
            upload_limit: global.limit_upload.or(config.limit_upload),
            download_limit: global.limit_download.or(config.limit_download),
            cache_bytes: global.cache_size.or(config.cache_size).unwrap_or(defaults.cache_bytes),
            lock_wait: global.wait.or(config.wait).unwrap_or_default(),
            monitor: self.terminal.clone(),
            ..defaults
        })
    }

    /// The main password's source, and whether it was meant for this very repository.
    fn password_source(&self) -> Option<(PasswordSource, bool)> {
        let (global, config) = (&self.global, &self.config);
        let given = Role::MAIN.source(global.password_file.clone(), global.password_command.clone());
        let file = config.password_file.clone().map(PasswordSource::File);
        let configured = file.or(config.password_command.clone().map(PasswordSource::Command));
        let is_configured_repo = || {
            let parse = |location: &OsStr| Location::parse(expand_home(location.as_ref()).as_os_str()).ok();
            let same =
                |location: OsString| config.repo.as_ref().is_none_or(|repo| parse(&location) == parse(repo.as_ref()));
            self.overriding_location().is_none_or(same)
        };
        given.map(|source| (source, true)).or_else(|| Some((configured?, is_configured_repo())))
    }

    /// A password that is `given` makes an unencrypted repository an error. Otherwise the main one
    /// is tried, if the repository needs any, and only then is the user asked.
    fn options_with(
        &self,
        given: Option<PasswordSource>,
        ask: impl Fn() -> Result<Password> + Send + Sync + 'static,
    ) -> Result<OpenOptions> {
        let fallback = self.password_source().map(|(source, _)| source);
        let prompt = move || fallback.as_ref().map_or_else(&ask, PasswordSource::read);
        let password = given.as_ref().map(PasswordSource::read).transpose()?;
        Ok(OpenOptions { password, password_prompt: Some(Arc::new(prompt)), ..self.base_options()? })
    }

    fn given_password(&self) -> Option<PasswordSource> {
        self.password_source().filter(|(_, is_meant)| *is_meant).map(|(source, _)| source)
    }

    pub fn has_password(&self) -> bool {
        self.password_source().is_some()
    }

    pub fn options_for_init(&self) -> Result<OpenOptions> {
        self.options_with(self.given_password(), || Role::MAIN.prompt_for_new())
    }

    pub fn open(&self) -> Result<Repository> {
        self.open_other(&self.location()?, (Role::MAIN, self.given_password()))
    }

    pub fn open_other(&self, location: &OsStr, (role, given): (Role, Option<PasswordSource>)) -> Result<Repository> {
        let question = format!("Password of {}", crate::format::escaped(location));
        let borrows_password = !role.0.is_empty() && given.is_none() && self.has_password();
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
        if self.named_location().is_some() || exists() {
            return self.open();
        }
        // Two first runs must not both create it.
        let dir = Path::new(&location).parent().unwrap_or(location.as_ref());
        let turn = std::fs::create_dir_all(dir).and_then(|()| std::fs::File::open(dir));
        let _turn = turn.inspect(|dir| drop(dir.lock()));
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
