//! The `restore` command.

use std::path::PathBuf;

use anyhow::Result;

use super::shared_flags::OneSnapshot;
use crate::cli::traffic::{WithTraffic, show_traffic};
use crate::cli::{Exit, Session};
use crate::ops::{RestoreOptions, RestoreTarget};
use crate::units::{Size, count};

/// Write a snapshot's files to disk
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak restore latest
  cdcbak restore 1a2b3c4d docs/taxes --to out
  cdcbak restore latest ~/docs/report.odt --in-place --overwrite")]
pub struct Restore {
    /// Restore into this directory [default: ./restore-<id>]
    #[arg(long, value_name = "DIR")]
    to: Option<PathBuf>,
    /// Restore to the paths that the files were saved from
    #[arg(long, conflicts_with = "to")]
    in_place: bool,
    /// Replace files that are there and differ
    #[arg(long)]
    overwrite: bool,
    /// Go by user and group numbers, whatever their names
    #[arg(long)]
    numeric_owners: bool,
    /// Only count what would be restored; with -v, list it
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    snapshot: OneSnapshot,
    /// Restore only these, each absolute or as `ls` shows it
    #[arg(value_name = "PATH", help_heading = None)]
    paths: Vec<PathBuf>,
}

impl Restore {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let Restore { to, in_place, overwrite, numeric_owners, dry_run, snapshot, paths } = self;
        let target = match to {
            Some(dir) => RestoreTarget::Dir(dir),
            None if in_place => RestoreTarget::InPlace,
            None => RestoreTarget::NewDir,
        };
        let repo = session.open()?;
        let report =
            repo.restore(&snapshot.selection(), &RestoreOptions { paths, target, overwrite, dry_run, numeric_owners })?;
        session.out.summary(&WithTraffic { report: &report, traffic: repo.traffic() }, |text| {
            let verb = if dry_run { "would restore" } else { "restored" };
            let place = if in_place { "in place".into() } else { format!("to {}", report.target) };
            let files = count(report.files_restored, "file");
            let bytes = Size(report.restored_bytes);
            text.line(format!("{verb} {files} ({bytes}) from snapshot {} {place}", report.id.short()));
            let others = [
                (report.files_unchanged, "already there, and identical"),
                (report.conflicts, "left alone, since something else is there"),
                (report.files_failed, "not restored: see the warnings"),
            ];
            for (files, what) in others {
                if files > 0 {
                    text.line(format!("  {files} {what}"));
                }
            }
            show_traffic(text, &repo);
        })?;
        Ok(Exit::done_unless(report.conflicts + report.files_failed > 0))
    }
}
