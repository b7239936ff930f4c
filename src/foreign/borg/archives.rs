//! The list of a repository's archives.

use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use anyhow::{Context, Result};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use serde::Deserialize;

use super::program::Borg;
use crate::error::{Failure, is_loss, unless_lost};
use crate::foreign::{Labels, Listing};
use crate::format::Id;
use crate::fs::system;
use crate::repo::{OpenOptions, Password};

/// Asking for these makes borg read each archive's own record.
const DETAILS: &str = "--format={hostname}{username}{command_line}";

#[derive(Deserialize)]
pub struct Archive {
    pub name: String,
    id: String,
    time: String,
    #[serde(default)]
    hostname: String,
    #[serde(default)]
    username: String,
    #[serde(default)]
    pub command_line: Vec<String>,
    #[serde(skip)]
    working_dir: OnceLock<Option<PathBuf>>,
}

#[derive(Deserialize)]
struct Archives {
    archives: Vec<Archive>,
}

impl Borg {
    /// Asks for the passphrase if it turns out that one is needed, so that borg never does.
    pub fn list(&mut self, options: &OpenOptions) -> Result<Listing<Archive>> {
        let is_given = self.passphrase.is_some() || system::variable("BORG_PASSCOMMAND").is_some();
        if !is_given {
            self.passphrase = Some(Password::new(""));
        }
        match (self.list_all(), &options.password_prompt) {
            (Err(error), Some(prompt))
                if !is_given && matches!(error.downcast_ref(), Some(Failure::WrongPassword(_))) =>
            {
                self.passphrase = Some(prompt()?);
                self.list_all()
            }
            (listing, _) => listing,
        }
    }

    /// One damaged archive fails a detailed list of all, so then each is asked for by itself.
    fn list_all(&self) -> Result<Listing<Archive>> {
        let mut listing = Listing::default();
        let mut archives = Vec::new();
        match unless_lost(self.archives(&[DETAILS]))? {
            Some(all) => archives = all,
            None => {
                for Archive { name, .. } in self.archives(&[])? {
                    let as_glob: String = name.chars().map(glob_for).collect();
                    match self.archives(&[DETAILS, &format!("--glob-archives={as_glob}")]) {
                        Err(error) if is_loss(&error) => listing.damaged.push((name, error)),
                        found => archives.extend(found?.into_iter().filter(|archive| archive.name == name)),
                    }
                }
            }
        }
        for archive in archives {
            listing.readable.push((archive.labels()?, archive));
        }
        Ok(listing)
    }

    fn archives(&self, flags: &[&str]) -> Result<Vec<Archive>> {
        let mut arguments: Vec<&OsStr> =
            ["list", "--json", "--consider-checkpoints"].iter().chain(flags).map(OsStr::new).collect();
        arguments.extend(["--".as_ref(), self.repo.as_os_str()]);
        let listed: Archives =
            serde_json::from_slice(&self.output(&arguments, None)?).context("cannot read borg's list")?;
        Ok(listed.archives)
    }

    /// The directory in which the archive was made. Only the later releases of 1.4 record it.
    pub fn working_dir_of<'a>(&self, archive: &'a Archive) -> Result<Option<&'a Path>> {
        if archive.working_dir.get().is_none() {
            let dir = self.read_working_dir(&archive.name)?;
            archive.working_dir.get_or_init(|| dir);
        }
        Ok(archive.working_dir.get().and_then(Option::as_deref))
    }

    /// This dump is JSON with a key on each line, and has the archive's own record before its items.
    fn read_working_dir(&self, archive: &str) -> Result<Option<PathBuf>> {
        let [debug, command, end_of_flags, to_output] = ["debug", "dump-archive", "--", "-"].map(OsStr::new);
        let (run, json) = self.start(&[debug, command, end_of_flags, &self.archive(archive), to_output])?;
        let mut dir = None;
        let mut is_recreated = false;
        let mut has_seen_record = false;
        for line in BufReader::new(json).lines() {
            let line = line?;
            if let Some(value) = line.trim().strip_prefix("\"cwd\":") {
                dir = serde_json::from_str::<PathBuf>(value.trim_end_matches(',')).ok();
            } else if line.trim().starts_with("\"recreate_cmdline\":") {
                is_recreated = true;
            } else if line.trim().starts_with("\"_items\":") {
                has_seen_record = true;
                break;
            }
        }
        // The closed pipe fails it.
        let ended = run.finish();
        if !has_seen_record {
            unless_lost(ended)?;
        }
        // One that is not UTF-8 comes in hex, and `borg recreate` records its own.
        Ok(dir.filter(|dir| dir.is_absolute() && !is_recreated))
    }

    /// `None` if it cannot be known. For a remote repository, borg may first have to build its cache.
    pub fn stored_bytes(&self) -> Option<u64> {
        let dir = Path::new(&self.repo);
        if dir.is_dir() {
            let files = walkdir::WalkDir::new(dir).into_iter().map(|entry| entry.ok()?.metadata().ok());
            return files.map(|metadata| metadata.map(|file| if file.is_file() { file.len() } else { 0 })).sum();
        }
        let json = self.output(&["info".as_ref(), "--json".as_ref(), "--".as_ref(), &self.repo], None).ok()?;
        serde_json::from_slice::<serde_json::Value>(&json).ok()?.pointer("/cache/stats/unique_csize")?.as_u64()
    }
}

fn glob_for(c: char) -> String {
    if "*?[{}".contains(c) { "?".into() } else { c.into() }
}

impl Archive {
    fn labels(&self) -> Result<Labels> {
        let in_utc = || self.time.parse::<DateTime>().and_then(|time| TimeZone::UTC.to_timestamp(time));
        let time = self.time.parse::<Timestamp>().or_else(|_| in_utc()).context("cannot read a time in borg's list")?;
        // borg drops the domain, and this host's own snapshots will have it.
        let own_host = system::host_name();
        let is_own = own_host.split('.').next() == Some(&self.hostname);
        Ok(Labels {
            name: self.name.clone(),
            origin: Id::of(format!("borg {}", self.id).as_bytes()),
            time,
            host: if is_own { own_host } else { self.hostname.clone() },
            user: self.username.clone(),
            // A comma would make two tags of it.
            tags: vec![self.name.replace(',', ";")],
            is_unfinished: self
                .name
                .trim_end_matches(|c: char| c.is_ascii_digit() || c == '.')
                .ends_with(".checkpoint"),
        })
    }
}
