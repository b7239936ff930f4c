//! `prune`.

use std::time::Duration;

use anyhow::Result;

use crate::cli::config::Config;
use crate::cli::output::Text;
use crate::cli::shared_flags::WriteFlags;
use crate::cli::values::parse_max_unused;
use crate::cli::{Exit, Session};
use crate::ops::{PruneOptions, PruneReport};
use crate::units::{Size, count, parse_duration};

/// Free the space that no snapshot needs
#[derive(clap::Args)]
#[command(
    after_help = "Without --grace, it needs the repository to itself, and forgotten snapshots can no longer come back.

Examples:
  cdcbak prune
  cdcbak prune --grace 7d
  cdcbak prune --max-unused 0"
)]
pub struct Prune {
    /// Leave this much unused data, to spare repacking; 0 leaves no byte of forgotten files, and
    /// `unlimited` repacks only small packs [default: 5%]
    #[arg(long, value_name = "PERCENT", value_parser = parse_max_unused)]
    pub(super) max_unused: Option<f64>,
    /// Spare snapshots forgotten less than this long ago, and run beside backups and restores; a
    /// later prune then frees the space. 0 frees it at once, even on a FUSE mount
    #[arg(long, value_name = "DURATION", value_parser = parse_duration)]
    pub(super) grace: Option<Duration>,
    /// Only show what would be done
    #[arg(short = 'n', long)]
    pub(super) dry_run: bool,
}

impl Prune {
    pub(super) fn options(&self, config: &Config) -> PruneOptions {
        let write = WriteFlags::default().options(config);
        let mut options = PruneOptions { grace: self.grace, dry_run: self.dry_run, write, ..PruneOptions::default() };
        options.max_unused_percent = self.max_unused.or(config.max_unused).unwrap_or(options.max_unused_percent);
        options
    }

    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let report = session.open()?.prune(&self.options(&session.config))?;
        let verb = if self.dry_run { "would free about" } else { "freed" };
        session.out.summary(&report, |text| show_pruned(text, &report, verb))?;
        Ok(exit_of(&report))
    }
}

pub(super) fn show_pruned(text: &mut Text, report: &PruneReport, verb: &str) {
    text.line(format!(
        "{verb} {}: {} removed, {} repacked into {}; {} stays unused",
        Size(report.freed_bytes),
        count(report.packs_removed, "pack"),
        report.packs_repacked,
        Size(report.written_bytes),
        Size(report.unused_bytes)
    ));
    if report.packs_retired > 0 {
        let packs = count(report.packs_retired, "retired pack");
        text.line(format!("a later prune frees {} in {packs}", Size(report.retired_bytes)));
    }
    if report.forgotten_kept > 0 {
        text.line(format!("{} can still come back", count(report.forgotten_kept, "forgotten snapshot")));
    }
}

pub(super) fn exit_of(report: &PruneReport) -> Exit {
    Exit::done_unless(report.packs_damaged > 0)
}
