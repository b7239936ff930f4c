//! `find` and `history`, which look through all snapshots.

use std::path::PathBuf;

use anyhow::Result;

use super::browse::with_slash;
use crate::cli::{Exit, Session};
use crate::format::escaped;
use crate::ops::{FindOptions, Found, Version};
use crate::select::Filter;
use crate::units::{Size, local_time};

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
