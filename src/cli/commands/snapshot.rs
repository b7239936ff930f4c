use std::io;
use std::path::PathBuf;

use anyhow::Result;

use super::shared_flags::{ExcludeFlags, SaveFlags};
use crate::cli::program::Program;
use crate::cli::traffic::{WithTraffic, show_traffic};
use crate::cli::{Exit, Session, path_list};
use crate::error::Failure;
use crate::format::escaped;
use crate::monitor::Monitor;
use crate::ops::{SnapshotOptions, SnapshotReport, Sources};
use crate::repo::Repository;
use crate::units::{Size, count};

/// Save files, or a stream, as a new snapshot
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak snapshot ~/docs ~/photos --exclude '*.tmp' --tag nightly
  cdcbak snapshot /mnt/snap-0131 --as /srv/data
  cdcbak snapshot --stdin shop.sql --command -- pg_dump shop")]
pub struct Snapshot {
    /// What to save [default: the config file's sources]; with --command, the program and its arguments
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also save the paths in this file, one a line or separated by NULs; - is standard input
    #[arg(long, value_name = "FILE")]
    files_from: Vec<PathBuf>,
    /// Record the source under this path; with several sources, repeat it for each
    #[arg(long = "as", value_name = "PATH")]
    recorded_as: Vec<PathBuf>,
    /// Save standard input as the file /NAME
    #[arg(long, value_name = "NAME", conflicts_with_all = ["files_from", "recorded_as", "dry_run"])]
    stdin: Option<PathBuf>,
    /// With --stdin, run the program after -- and save its output, unless it fails
    #[arg(long, requires = "stdin", requires = "paths")]
    command: bool,
    /// Read every file, even those that look unchanged
    #[arg(long)]
    reread: bool,
    /// Take it as intended if a source or stream that had content is now empty
    #[arg(long)]
    allow_empty: bool,
    /// Only count what would be saved; with -v, list it and the rule that excludes the rest
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    save: SaveFlags,
    #[command(flatten)]
    excludes: ExcludeFlags,
}

impl Snapshot {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let options = SnapshotOptions {
            reread: self.reread,
            allow_empty: self.allow_empty,
            ..self.save.options(&session.config)
        };
        if let Some(name) = &self.stdin {
            if !self.command && !self.paths.is_empty() {
                return Err(Failure::usage("--stdin saves no paths; to run a program, add --command"));
            }
            let repo = session.open_or_create()?;
            let report = match self.paths.split_first() {
                Some((program, arguments)) => {
                    repo.snapshot_stream(name, Program::start(program, arguments)?, &options)?
                }
                None => repo.snapshot_stream(name, io::stdin(), &options)?,
            };
            return show(session, &repo, &report);
        }

        let mut paths = if self.paths.is_empty() && self.files_from.is_empty() {
            session.config.sources.clone()
        } else {
            self.paths
        };
        for list in &self.files_from {
            let listed = path_list::read(list)?;
            if listed.is_empty() {
                session.terminal.warn(&format!("the list {} names no path", escaped(list)));
            }
            paths.extend(listed);
        }
        if !self.recorded_as.is_empty() && self.recorded_as.len() != paths.len() {
            return Err(Failure::usage(format!(
                "give one --as for each source; there are {}",
                count(paths.len() as u64, "source")
            )));
        }
        let mut sources = Sources::new(paths.drain(self.recorded_as.len()..));
        paths.into_iter().zip(self.recorded_as).for_each(|(path, recorded_as)| sources.add_as(path, recorded_as));
        sources.excludes = self.excludes.excludes(&session.config)?;
        if self.dry_run {
            let preview = sources.preview(session.location()?, &session.base_options()?)?;
            session.out.result(&preview, |text| {
                let (files, bytes) = (count(preview.files, "file"), Size(preview.logical_bytes));
                text.line(format!("would save {files} ({bytes}), and leave out {}", count(preview.excluded, "path")));
            })?;
            return Ok(Exit::done_unless(preview.files_failed > 0));
        }
        sources.check()?;
        let repo = session.open_or_create()?;
        let report = repo.snapshot(&sources, &options)?;
        show(session, &repo, &report)
    }
}

pub(super) fn show(session: &mut Session, repo: &Repository, report: &SnapshotReport) -> Result<Exit> {
    session.out.summary(&WithTraffic { report, traffic: repo.traffic() }, |text| {
        let (id, written) = (report.id.short(), &report.written);
        if report.skipped {
            return text.line(format!("nothing has changed since snapshot {id}, so no new one was saved"));
        }
        text.line(format!(
            "snapshot {id} saved to {}{}",
            repo.location(),
            if report.partial { ", but it is partial: see the warnings" } else { "" }
        ));
        text.line(format!(
            "  files   {} new, {} changed, {} unchanged",
            report.files_new, report.files_changed, report.files_unchanged
        ));
        text.line(format!("  read    {} of {}", Size(report.read_bytes), Size(report.logical_bytes)));
        text.line(format!(
            "  added   {}, of which {} is metadata",
            Size(report.added_bytes),
            Size(written.metadata_bytes)
        ));
        let steps = [report.logical_bytes, written.new_bytes, written.after_delta_bytes, written.data_bytes];
        let [dedup, deltas, compression] = [0, 1, 2].map(|step| Size(steps[step].saturating_sub(steps[step + 1])));
        text.line(format!("  saved   {dedup} by dedup, {deltas} by deltas, {compression} by compression"));
        show_traffic(text, repo);
    })?;
    Ok(Exit::done_unless(report.partial))
}
