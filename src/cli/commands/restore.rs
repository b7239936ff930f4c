//! The `restore` command.

use std::path::PathBuf;

use anyhow::Result;

use crate::cli::config::Config;
use crate::cli::output::Text;
use crate::cli::own_files::own_files;
use crate::cli::shared_flags::{ExcludeFlags, OneSnapshot};
use crate::cli::traffic::{WithTraffic, show_traffic};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::ops::{DeleteOptions, Kept, RestoreOptions, RestoreReport, RestoreTarget};
use crate::units::{Size, count};

/// Write a snapshot's files to disk
#[derive(clap::Args)]
#[command(after_help = "What an exclude matches is neither restored nor deleted. --delete works only inside restored
directories, and spares what the snapshot left out, what a mount point holds, repositories, and the
files of cdcbak itself.

Examples:
  cdcbak restore latest
  cdcbak restore 1a2b3c4d docs/taxes --to out
  cdcbak restore @yesterday --include '*.odt' --to out
  cdcbak restore latest ~/docs/report.odt --in-place --overwrite
  cdcbak restore @tuesday --in-place --delete --dry-run")]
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
    /// Overwrite, and once all is restored, delete what the snapshot does not hold
    #[arg(long)]
    delete: bool,
    /// Like --delete, but delete first, to make room
    #[arg(long)]
    delete_before: bool,
    /// Restore only what matches this pattern, in gitignore syntax; repeat for any of several
    #[arg(long, value_name = "PATTERN")]
    include: Vec<String>,
    /// Read each written file back from the disk, and compare it
    #[arg(long)]
    verify: bool,
    /// Go by user and group numbers, whatever their names
    #[arg(long)]
    numeric_owners: bool,
    /// Change nothing: list what would be deleted, and count what would be restored; with -v, list that too
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    snapshot: OneSnapshot,
    /// Restore only these, each absolute or as `ls` shows it
    #[arg(value_name = "PATH", help_heading = None)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    excludes: ExcludeFlags,
}

impl Restore {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let options = self.options(session)?;
        options.exclude.patterns.report_doubts(&*session.terminal);
        let repo = session.open()?;
        let report = repo.restore(&self.snapshot.selection(&session.config), &options)?;
        let lists_kept = options.dry_run || session.global.verbose;
        session.out.summary(&WithTraffic { report: &report, traffic: repo.traffic() }, |text| {
            if options.dry_run {
                report.deleted.iter().for_each(|path| text.line(format!("delete    {path}")));
            }
            if lists_kept {
                report.kept.iter().for_each(|Kept { path, reason }| text.line(format!("spare     {path}: {reason}")));
            }
            show_counts(text, &report, &options);
            let spared = if lists_kept { "spared" } else { "spared; --dry-run or -v says which, and why" };
            let not_deleted = "not deleted or not searched: see the warnings";
            show_those_that_occur(text, &[(report.kept.len() as u64, spared), (report.deletions_failed, not_deleted)]);
            show_traffic(text, &repo);
        })?;
        Ok(Exit::done_unless(report.conflicts + report.files_failed + report.deletions_failed > 0))
    }

    fn options(&self, session: &Session) -> Result<RestoreOptions> {
        let target = match &self.to {
            Some(dir) => RestoreTarget::Dir(dir.clone()),
            None if self.in_place => RestoreTarget::InPlace,
            None => RestoreTarget::NewDir,
        };
        let delete = if self.delete || self.delete_before {
            // The config file's exclude file may be among what is to be restored.
            let excludes = self.excludes.excludes(&session.config);
            Some(DeleteOptions {
                before: self.delete_before,
                why_excludes_are_unknown: excludes.as_ref().err().map(|error| format!("{error:#}")),
                assumed_excludes: excludes.unwrap_or_default(),
                protected: own_files(session).into_iter().chain(self.excludes.files()).collect(),
            })
        } else if self.excludes.has_disk_rules() {
            return Err(Failure::usage(
                "--exclude-caches, --exclude-if-present, --gitignore and --one-file-system only say what --delete \
                 spares; --exclude leaves files out of a restore",
            ));
        } else {
            None
        };
        Ok(RestoreOptions {
            paths: self.paths.clone(),
            target,
            overwrite: self.overwrite,
            dry_run: self.dry_run,
            numeric_owners: self.numeric_owners,
            include: self.include.clone(),
            // The config file's excludes say what to save. What a snapshot holds comes back whatever they say now.
            exclude: self.excludes.excludes(&Config::default())?,
            verify: self.verify,
            delete,
        })
    }
}

fn show_counts(text: &mut Text, report: &RestoreReport, options: &RestoreOptions) {
    let (restored, deleted) = if options.dry_run { ("would restore", "would delete") } else { ("restored", "deleted") };
    let place = match options.target {
        RestoreTarget::InPlace => "in place".into(),
        _ => format!("to {}", report.target),
    };
    let files = count(report.files_restored, "file");
    let bytes = Size(report.restored_bytes);
    text.line(format!("{restored} {files} ({bytes}) from snapshot {} {place}", report.id.short()));
    show_those_that_occur(
        text,
        &[
            (report.files_verified, "read back, and right"),
            (report.files_unchanged, "already there, and identical"),
            (report.files_metadata_differs, "already there, but with other metadata"),
            (report.conflicts, "left alone, since something else is there"),
            (report.files_failed, "not restored: see the warnings"),
        ],
    );
    if options.delete.is_some() {
        let files = count(report.files_deleted, "file");
        let dirs = if report.dirs_deleted == 1 { "directory" } else { "directories" };
        text.line(format!("{deleted} {files} ({}) and {} {dirs}", Size(report.deleted_bytes), report.dirs_deleted));
    }
}

fn show_those_that_occur(text: &mut Text, counts: &[(u64, &str)]) {
    for (number, what) in counts.iter().filter(|(number, _)| *number > 0) {
        text.line(format!("  {number} {what}"));
    }
}
