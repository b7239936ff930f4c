//! `repair`.

use std::ffi::OsString;

use anyhow::Result;

use super::check::show_lost;
use crate::cli::output::Text;
use crate::cli::password::password_flags;
use crate::cli::{Exit, Session};
use crate::format::config::Format;
use crate::ops::{Checker, RepairOptions, RepairReport};

password_flags!(FromPassword, "from-", "that repository's", "CDCBAK_FROM_PASSWORD");

/// Mend damaged files from their parity, and save what is readable of the rest
#[derive(clap::Args)]
#[command(after_help = "The exit code is 1 if anything stays lost.

Examples:
  cdcbak repair
  cdcbak repair --from s3://bucket/laptop")]
pub struct Repair {
    /// Take lost data from this repository, to or from which the snapshots were copied
    #[arg(long, value_name = "REPO")]
    from: Option<OsString>,
    #[command(flatten)]
    from_password: FromPassword,
}

impl Repair {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let from = match self.from {
            Some(from) => Some(session.open_other(&from, self.from_password.source())?),
            None => None,
        };
        let report = repo.repair(&RepairOptions { from: from.as_ref() })?;
        // Only `status` would miss it.
        let _ = repo.report_repair(Checker::User);
        session.out.result(&report, |text| show_repair(text, &report, repo.format()))?;
        Ok(if report.is_all_intact() { Exit::Done } else { Exit::Failed })
    }
}

fn show_repair(text: &mut Text, report: &RepairReport, format: Format) {
    for name in &report.mended {
        text.line(format!("mended {name}"));
    }
    for name in &report.set_aside {
        text.line(format!("moved {name} to damaged/, after saving what could be read"));
    }
    for name in &report.unreadable {
        text.line(format!(
            "left {name} as it is, since the disk gives I/O errors there. Run this again later; \
             if they last, move the file out of the repository first"
        ));
    }
    for id in &report.recovered {
        text.line(format!("snapshot {} is whole again", id.short()));
    }
    for id in &report.lost_snapshots {
        text.line(format!("snapshot {} is lost; `cdcbak copy` can bring it back from a copy", id.short()));
        if format != Format::One {
            text.line(format!("  prune stops until `cdcbak forget {}` gives it up under that id", id.short()));
        }
    }
    show_lost(text, &report.lost);
    if report.is_all_intact() {
        text.line("every snapshot is whole");
    } else if !report.lost.is_empty() {
        text.line("The next snapshot stores again whatever of this is still on disk, which heals these snapshots too.");
    }
}
