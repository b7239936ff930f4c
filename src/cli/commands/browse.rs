//! `ls` and `cat`, which look into one snapshot.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::shared_flags::OneSnapshot;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::RawPath;
use crate::ops::{EntryInfo, FileType};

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

pub(super) fn with_slash(path: &RawPath, file_type: FileType) -> String {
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
