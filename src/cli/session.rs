//! Flags, environment and config file, settled in that order, and opening repositories by them.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};

use super::config::{Config, NamedRepo};
use super::global::Global;
use super::output::Output;
use super::password::{PasswordSource, Role};
use super::terminal::Terminal;
use super::threads;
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
    /// How long to wait for a lock where neither a flag nor the config file says.
    pub usual_lock_wait: Duration,
}

impl Session {
    /// With an empty config.
    pub fn new(global: Global, terminal: Arc<Terminal>) -> Result<Session> {
        let out = Output::new(&global, terminal.clone())?;
        Ok(Session { out, global, config: Config::default(), terminal, usual_lock_wait: Duration::ZERO })
    }

    pub fn load_config(&mut self) -> Result<()> {
        let profile = self.profile();
        let path = match (self.named_config_path(), usual_config_path()) {
            (Some(named), _) => named,
            // The usual file need not exist, unless a profile of it is asked for.
            (None, Some(usual)) if profile.is_some() || usual.symlink_metadata().is_ok() => usual,
            (None, _) => return Ok(()),
        };
        self.load_config_from(&path, profile.as_deref())
    }

    pub fn load_config_from(&mut self, path: &Path, profile: Option<&str>) -> Result<()> {
        self.config = Config::load(path, profile).map_err(|error| Failure::usage(format!("{error:#}")))?;
        threads::set(self.global.threads.or(self.config.threads));
        Ok(())
    }

    pub fn profile(&self) -> Option<String> {
        self.global.profile.clone().or_else(|| Some(variable("CDCBAK_PROFILE")?.to_string_lossy().into()))
    }

    fn named_config_path(&self) -> Option<PathBuf> {
        self.global.config.clone().or_else(|| variable("CDCBAK_CONFIG").map(Into::into))
    }

    /// Where the config file is, or would be.
    pub fn config_path(&self) -> Result<PathBuf> {
        let path = self.named_config_path().or_else(usual_config_path);
        let path = path.context("there is no home directory; name a config file with --config")?;
        Ok(std::path::absolute(path)?.components().collect())
    }

    /// The same flags, with another profile of the config file, or its top level.
    pub fn for_profile(&self, profile: Option<&str>) -> Result<Session> {
        let mut session = Session::new(self.global.clone(), self.terminal.clone())?;
        session.load_config_from(&self.config_path()?, profile)?;
        Ok(session)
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

    /// The config file's section for the main repository, if that is given as `@NAME`.
    fn main_named(&self) -> Option<&NamedRepo> {
        self.config.named_repo(&self.named_location()?)
    }

    /// What a location stands for. Where there are names, one that is unknown must not become a directory.
    fn resolve(&self, location: &OsStr) -> Result<OsString> {
        if let Some(named) = self.config.named_repo(location) {
            return Ok(named.repo.clone().into());
        }
        let is_like_name = location.as_encoded_bytes().starts_with(b"@") && !Path::new(location).exists();
        if is_like_name && !self.config.repos.is_empty() {
            let (location, names) = (crate::format::escaped(location), self.config.repos.keys());
            return Err(Failure::usage(format!("{location} is none of the config file's repos, which are {names:?}")));
        }
        Ok(expand_home(location.as_ref()).into())
    }

    /// Tells the main repository from any other.
    pub fn identity(&self) -> Result<String> {
        self.identity_of(&self.named_location().map_or_else(|| self.location(), Ok)?)
    }

    /// The same for the one that the config file names, whatever the flags and the environment say.
    pub fn configured_identity(&self) -> Result<String> {
        self.identity_of(&self.config.repo.clone().map_or_else(usual_location, |repo| Ok(repo.into()))?)
    }

    fn identity_of(&self, location: &OsStr) -> Result<String> {
        let s3 = self.config.named_repo(location).map_or_else(|| self.config.s3_settings(), NamedRepo::s3_settings);
        let parsed = Location::parse(&self.resolve(location)?).map_err(|error| Failure::usage(format!("{error:#}")))?;
        Ok(parsed.with_s3_settings(&s3).identity())
    }

    pub fn location(&self) -> Result<OsString> {
        self.named_location().map_or_else(usual_location, |location| self.resolve(&location))
    }

    /// Without any password.
    pub fn base_options(&self) -> Result<OpenOptions> {
        self.options_to_reach(self.main_named())
    }

    pub fn options_to_reach(&self, named: Option<&NamedRepo>) -> Result<OpenOptions> {
        let Session { global, config, .. } = self;
        let defaults = OpenOptions::default();
        let own_ssh_command = named.and_then(|named| named.ssh_command.as_ref());
        let wait = global.wait.or(config.wait);
        let ssh_command = match own_ssh_command.or(global.ssh_command.as_ref()).or(config.ssh_command.as_ref()) {
            Some(command) => Some(split_ssh_command(command)?),
            None => None,
        };
        Ok(OpenOptions {
            ssh_command,
            upload_limit: global.limit_upload.or(config.limit_upload),
            download_limit: global.limit_download.or(config.limit_download),
            cache_bytes: global.cache_size.or(config.cache_size).unwrap_or(defaults.cache_bytes),
            lock_wait: wait.unwrap_or(self.usual_lock_wait),
            store_wait: Some(wait.unwrap_or_default()),
            s3: named.map_or_else(|| config.s3_settings(), NamedRepo::s3_settings),
            monitor: self.terminal.clone(),
            ..defaults
        })
    }

    fn password_from_flags_or_environment(&self) -> Option<PasswordSource> {
        Role::MAIN.source(self.global.password_file.clone(), self.global.password_command.clone())
    }

    fn password_from_config(&self) -> Option<PasswordSource> {
        PasswordSource::either(&self.config.password_file, &self.config.password_command)
    }

    /// The main password, whichever repository it was meant for.
    fn main_password(&self) -> Option<PasswordSource> {
        self.password_of_named()
            .or_else(|| self.password_from_flags_or_environment())
            .or_else(|| self.password_from_config())
    }

    /// A named repository's own password gives way to the flags, but not to a variable, which is meant for any.
    fn password_of_named(&self) -> Option<PasswordSource> {
        let has_flag = self.global.password_file.is_some() || self.global.password_command.is_some();
        if has_flag { None } else { own_password(self.main_named()?) }
    }

    /// The main password, if it was meant for this very repository.
    pub fn given_password(&self) -> Option<PasswordSource> {
        if let Some(source) = self.password_of_named().or_else(|| self.password_from_flags_or_environment()) {
            return Some(source);
        }
        let source = self.password_from_config()?;
        if self.overrides_configured_repo() { None } else { Some(source) }
    }

    /// Whether a flag or the environment names another repository than the config file does.
    fn overrides_configured_repo(&self) -> bool {
        let has_both = self.overriding_location().is_some() && self.config.repo.is_some();
        has_both && self.identity().ok() != self.configured_identity().ok()
    }

    /// A password that is `given` makes an unencrypted repository an error. Otherwise the main one
    /// is tried, if the repository needs any, and only then is the user asked.
    fn options_with(
        &self,
        named: Option<&NamedRepo>,
        given: Option<PasswordSource>,
        ask: impl Fn() -> Result<Password> + Send + Sync + 'static,
    ) -> Result<OpenOptions> {
        let fallback = self.main_password();
        let prompt = move || match &fallback {
            Some(source) => source.read(),
            None => ask(),
        };
        let password = given.as_ref().map(PasswordSource::read).transpose()?;
        Ok(OpenOptions { password, password_prompt: Some(Arc::new(prompt)), ..self.options_to_reach(named)? })
    }

    pub fn has_password(&self) -> bool {
        self.main_password().is_some()
    }

    pub fn options_for_init(&self) -> Result<OpenOptions> {
        self.options_with(self.main_named(), self.given_password(), || Role::MAIN.prompt_for_new())
    }

    pub fn open(&self) -> Result<Repository> {
        self.open_other(&self.named_location().map_or_else(usual_location, Ok)?, (Role::MAIN, self.given_password()))
    }

    pub fn open_other(&self, location: &OsStr, (role, given): (Role, Option<PasswordSource>)) -> Result<Repository> {
        let named = self.config.named_repo(location);
        let given = given.or_else(|| own_password(named?));
        let location = &self.resolve(location)?;
        let question = format!("Password of {}", crate::format::escaped(location));
        let is_second_repo = role != Role::MAIN;
        let borrows_password = is_second_repo && given.is_none() && self.has_password();
        let options = self.options_with(named, given, move || role.prompt(&question))?;
        Repository::open(location, &options).map_err(|error| match error.downcast_ref() {
            Some(Failure::WrongPassword(_)) if borrows_password && named.is_some() => {
                error.context("give the other repository's section of the config file its own password-file")
            }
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

pub fn usual_config_path() -> Option<PathBuf> {
    Some(xdg_dir("XDG_CONFIG_HOME", ".config")?.join("config.toml"))
}

fn usual_location() -> Result<OsString> {
    let dir =
        xdg_dir("XDG_DATA_HOME", ".local/share").context("there is no home directory; name a repository with -r")?;
    Ok(dir.join("repo").into())
}

fn own_password(named: &NamedRepo) -> Option<PasswordSource> {
    PasswordSource::either(&named.password_file, &named.password_command)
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
