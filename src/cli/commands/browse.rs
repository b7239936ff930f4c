//! `ls`, `cat`, `find` and `history`.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::shared_flags::OneSnapshot;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::{RawPath, escaped};
use crate::ops::{EntryInfo, FileType, FindOptions, Found, Version};
use crate::select::Filter;
use crate::units::{Size, local_time};

/// List a directory of a snapshot
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak ls latest
  cdcbak ls -lR 1a2b3c4d docs/taxes")]
pub struct Ls {
    /// Show mode, owner, size and time
    #[arg(short, long)]
    long: bool,
    /// List all below it
    #[arg(short = 'R', long)]
    recursive: bool,
    #[command(flatten)]
    snapshot: OneSnapshot,
    /// Absolute, or as `ls` shows it [default: what was saved]
    #[arg(help_heading = None)]
    path: Option<PathBuf>,
}

fn with_slash(path: &RawPath, file_type: FileType) -> String {
    format!("{path}{}", if file_type == FileType::Dir { "/" } else { "" })
}

fn long_line(entry: &EntryInfo) -> String {
    let name_or =
        |name: &RawPath, number: u32| if name.as_bytes().is_empty() { number.to_string() } else { name.to_string() };
    let user = name_or(&entry.user, entry.uid);
    let group = name_or(&entry.group, entry.gid);
    let target = entry.link_target.as_ref().map(|target| format!(" -> {target}")).unwrap_or_default();
    let mark = if entry.unstable { " (was changing)" } else { "" };
    let time = entry.modified.local();
    let path = with_slash(&entry.relative_path, entry.file_type);
    format!("{} {user:<8} {group:<8} {:>12} {time} {path}{target}{mark}", entry.mode_text(), entry.size)
}

impl Ls {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let selection = self.snapshot.selection(&session.config);
        let line = |entry: &EntryInfo| {
            if self.long { long_line(entry) } else { with_slash(&entry.relative_path, entry.file_type) }
        };
        session.out.stream(line, |each| repo.ls(&selection, self.path.as_deref(), self.recursive, each))?;
        Ok(Exit::Done)
    }
}

/// Write a stored file to standard output
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak cat latest docs/report.odt > old.odt
  cdcbak cat latest --path /shop.sql shop.sql | psql shop")]
pub struct Cat {
    #[command(flatten)]
    snapshot: OneSnapshot,
    /// Absolute, or as `ls` shows it
    #[arg(help_heading = None)]
    path: PathBuf,
}

impl Cat {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if session.global.json {
            return Err(Failure::usage("cat writes the file's own bytes, so it has no --json"));
        }
        let selection = self.snapshot.selection(&session.config);
        session.open()?.cat(&selection, &self.path, &mut session.out)?;
        Ok(Exit::Done)
    }
}

/// Search all snapshots for a name
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak find '*.odt'
  cdcbak find -i 'taxes/*2025*'
  cdcbak find --words --newest 'quarterly report'")]
pub struct Find {
    /// A glob for the whole name, or with a slash in it, for the end of the path
    pattern: String,
    /// Let upper and lower case match
    #[arg(short, long)]
    ignore_case: bool,
    /// Take the pattern as words that may stand anywhere in the name, whatever their case and accents
    #[arg(short, long)]
    words: bool,
    /// Show each path of each host once, from the newest snapshot that holds it
    #[arg(long)]
    newest: bool,
    #[command(flatten)]
    filter: Filter,
}

impl Find {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let options = FindOptions {
            filter: self.filter,
            ignore_case: self.ignore_case,
            words: self.words,
            newest_only: self.newest,
        };
        let names_hosts = repo.hosts(&options.filter)?.len() > 1;
        let line = |Found { snapshot, time, host, entry }: &Found| {
            let host = if names_hosts { format!("{}  ", escaped(host)) } else { String::new() };
            format!(
                "{}  {}  {:>10}  {host}{}",
                snapshot.short(),
                local_time(*time),
                Size(entry.size),
                with_slash(&entry.path, entry.file_type)
            )
        };
        let unreadable_dirs = session.out.stream(line, |each| repo.find(&self.pattern, &options, each))?;
        Ok(Exit::done_unless(unreadable_dirs > 0))
    }
}

/// List each distinct version of one file, for each host, with the one that was saved last at the end
#[derive(clap::Args)]
#[command(after_help = "Example:
  cdcbak history ~/docs/report.odt")]
pub struct History {
    /// Absolute, or as `ls` shows it
    path: PathBuf,
    #[command(flatten)]
    filter: Filter,
}

impl History {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let versions = session.open()?.history(&self.path, &self.filter)?;
        let headings =
            ["first in", "first saved", ">snapshots", ">size", "modified", "last in", "last saved", "host", "path"];
        let mut by_host: Vec<&Version> = versions.iter().collect();
        by_host.sort_by_key(|version| (&version.host, version.last_saved()));
        session.out.result(&versions, |text| text.table(headings, by_host.iter().copied().map(version_row)))?;
        for version in versions.iter().filter(|version| version.gone && !session.global.quiet) {
            let (id, host) = (version.last_snapshot.short(), escaped(&version.host));
            session.terminal.say(&format!("the snapshots of {host} after {id} no longer hold it"));
        }
        Ok(Exit::Done)
    }
}

fn version_row(version: &Version) -> [String; 9] {
    let entry = &version.entry;
    [
        version.snapshot.short(),
        local_time(version.time),
        version.snapshots.len().to_string(),
        Size(entry.size).to_string(),
        entry.modified.local(),
        version.last_snapshot.short(),
        local_time(version.last_time),
        escaped(&version.host),
        with_slash(&entry.path, entry.file_type),
    ]
}
