//! The `snapshot` command.

use std::io;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::stats::gain_of_unpacking;
use crate::cli::config::Config;
use crate::cli::output::Text;
use crate::cli::program::Program;
use crate::cli::shared_flags::{ExcludeFlags, SaveFlags};
use crate::cli::traffic::{WithTraffic, show_traffic};
use crate::cli::{Exit, Session, path_list};
use crate::error::Failure;
use crate::format::{escaped, shell_word};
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
            return save_stream(session, name, &self.paths, &options);
        }

        let typed = self.paths.len();
        let paths = paths_to_save(session, self.paths, &self.files_from)?;
        let from_lists = if self.files_from.is_empty() { 0 } else { paths.len() - typed };
        let mut sources = sources_of(paths, self.recorded_as)?;
        sources.from_lists = from_lists;
        sources.excludes = self.excludes.excludes(&session.config)?;
        if self.dry_run {
            return preview(session, &sources);
        }
        sources.check()?;
        let repo = session.open_or_create()?;
        let report = repo.snapshot(&sources, &options)?;
        show(session, &repo, &report)
    }
}

/// Saves the output of `command_line`, or standard input if that is empty.
fn save_stream(
    session: &mut Session,
    name: &Path,
    command_line: &[PathBuf],
    options: &SnapshotOptions,
) -> Result<Exit> {
    let repo = session.open_or_create()?;
    let report = match command_line.split_first() {
        Some((program, arguments)) => repo.snapshot_stream(name, Program::start(program, arguments)?, options)?,
        None => repo.snapshot_stream(name, io::stdin(), options)?,
    };
    show(session, &repo, &report)
}

/// The paths that were typed and those in the lists, or with neither, the config file's.
fn paths_to_save(session: &Session, typed: Vec<PathBuf>, lists: &[PathBuf]) -> Result<Vec<PathBuf>> {
    if typed.is_empty() && lists.is_empty() {
        return configured_sources(&session.config);
    }
    let mut paths = typed;
    for list in lists {
        let listed = path_list::read(list)?;
        if listed.is_empty() {
            session.terminal.warn(&format!("the list {} names no path", escaped(list)));
        }
        paths.extend(listed);
    }
    Ok(paths)
}

fn configured_sources(config: &Config) -> Result<Vec<PathBuf>> {
    let profiles = config.jobs.iter().filter(|job| !job.sources.is_empty()).filter_map(|job| job.profile.as_ref());
    let flags: Vec<String> = profiles.map(|name| format!("-P {}", shell_word(name))).collect();
    if config.sources.is_empty() && !flags.is_empty() {
        let flags = flags.join(", ");
        return Err(Failure::usage(format!("there is nothing to save; name a path, or one of the profiles: {flags}")));
    }
    Ok(config.sources.clone())
}

fn sources_of(paths: Vec<PathBuf>, recorded_as: Vec<PathBuf>) -> Result<Sources> {
    if recorded_as.is_empty() {
        return Ok(Sources::new(paths));
    }
    if recorded_as.len() != paths.len() {
        let given = count(paths.len() as u64, "source");
        return Err(Failure::usage(format!("give one --as for each source; there are {given}")));
    }
    let mut sources = Sources::new(Vec::<PathBuf>::new());
    for (path, recorded_as) in paths.into_iter().zip(recorded_as) {
        sources.add_as(path, recorded_as);
    }
    Ok(sources)
}

fn preview(session: &mut Session, sources: &Sources) -> Result<Exit> {
    let preview = sources.preview(session.location()?, &session.base_options()?)?;
    session.out.result(&preview, |text| {
        let files = count(preview.files, "file");
        let bytes = Size(preview.logical_bytes);
        text.line(format!("would save {files} ({bytes}), and leave out {}", count(preview.excluded, "path")));
    })?;
    Ok(Exit::done_unless(preview.files_failed > 0))
}

pub(super) fn show(session: &mut Session, repo: &Repository, report: &SnapshotReport) -> Result<Exit> {
    session.out.summary(&WithTraffic { report, traffic: repo.traffic() }, |text| describe(text, repo, report))?;
    Ok(Exit::done_unless(report.partial))
}

fn describe(text: &mut Text, repo: &Repository, report: &SnapshotReport) {
    let id = report.id.short();
    if report.skipped {
        text.line(format!("nothing has changed since snapshot {id}, so no new one was saved"));
        return;
    }
    let written = &report.written;
    let caveat = if report.partial { ", but it is partial: see the warnings" } else { "" };
    text.line(format!("snapshot {id} saved to {}{caveat}", repo.location()));
    for reason in &report.unusual {
        text.line(format!("  unusual {reason}"));
    }
    text.line(format!(
        "  files   {} new, {} changed, {} unchanged, {} removed",
        report.files_new, report.files_changed, report.files_unchanged, report.files_removed
    ));
    text.line(format!("  read    {} of {}", Size(report.read_bytes), Size(report.logical_bytes)));
    text.line(format!("  added   {}, of which {} is metadata", Size(report.added_bytes), Size(written.metadata_bytes)));
    let dedup = Size(report.logical_bytes.saturating_sub(written.new_bytes));
    let deltas = Size(written.new_bytes.saturating_sub(written.after_delta_bytes));
    let compression = Size(written.after_delta_bytes.saturating_sub(written.data_bytes));
    text.line(format!("  saved   {dedup} by dedup, {deltas} by deltas, {compression} by compression"));
    if written.unpacked_bytes > 0 {
        let gain = gain_of_unpacking(written.unpacked_bytes, written.unpacked_stored_bytes);
        text.line(format!("  unpacked {} {gain}", Size(written.unpacked_bytes)));
    }
    show_traffic(text, repo);
}
