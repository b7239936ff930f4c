//! `check` and `repair`.

use std::ffi::OsString;

use anyhow::Result;

use crate::cli::output::Text;
use crate::cli::password::password_flags;
use crate::cli::values::parse_percent;
use crate::cli::{Exit, Session};
use crate::ops::{CheckOptions, LostFiles, RepairOptions};
use crate::units::{Size, count, local_time};

password_flags!(FromPassword, "from-", "that repository's", "CDCBAK_FROM_PASSWORD");

/// Look for damage, and name the snapshots and files that it hits
#[derive(clap::Args)]
#[command(after_help = "The exit code is 1 if anything is damaged.

Examples:
  cdcbak check
  cdcbak check --read-data
  cdcbak check --read-data=10%")]
pub struct Check {
    /// Read the file data too: all of it, or a part that moves on with each run
    #[arg(long, value_name = "PERCENT", num_args = 0..=1, default_missing_value = "100", value_parser = parse_percent)]
    read_data: Option<f64>,
}

fn show_lost(text: &mut Text, lost: &[LostFiles]) {
    for LostFiles { snapshot, time, paths } in lost {
        text.line(format!("snapshot {} of {} cannot restore:", snapshot.short(), local_time(*time)));
        paths.iter().for_each(|path| text.line(format!("  {path}")));
    }
}

impl Check {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let report = session.open()?.check(&CheckOptions { read_data_percent: self.read_data.unwrap_or(0.0) })?;
        let (snapshots, packs) = (count(report.snapshots, "snapshot"), count(report.packs, "pack"));
        let read = match self.read_data {
            Some(_) => format!("{} of them ({}) read in full", report.packs_read, Size(report.read_bytes)),
            None => "file data not read (--read-data does that)".into(),
        };
        if report.ok {
            session
                .out
                .summary(&report, |text| text.line(format!("no damage found in {snapshots} and {packs}; {read}")))?;
            return Ok(Exit::Done);
        }
        session.out.result(&report, |text| {
            for file in &report.damaged {
                text.line(format!("damaged, {}: {}", if file.mendable { "and can be mended" } else { "beyond mending" }, file.name));
            }
            show_lost(text, &report.lost);
            text.line(format!("found damage, in a check of {snapshots} and {packs}; {read}"));
            text.line(match report.lost.is_empty() {
                true => "Run `cdcbak repair`.",
                false => "Run `cdcbak repair`, with --from if you have a copy. The next snapshot stores again what is still on disk.",
            });
        })?;
        Ok(Exit::Failed)
    }
}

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
        let from = self.from.map(|from| session.open_other(&from, self.from_password.source())).transpose()?;
        let report = repo.repair(&RepairOptions { from: from.as_ref() })?;
        let is_intact = report.lost.is_empty() && report.lost_snapshots.is_empty();
        session.out.result(&report, |text| {
            report.mended.iter().for_each(|name| text.line(format!("mended {name}")));
            report.set_aside.iter().for_each(|name| text.line(format!("moved {name} to damaged/, after saving what could be read")));
            report.recovered.iter().for_each(|id| text.line(format!("snapshot {} is whole again", id.short())));
            report.lost_snapshots.iter().for_each(|id| text.line(format!("snapshot {} is lost; `cdcbak copy` can bring it back from a copy", id.short())));
            show_lost(text, &report.lost);
            if is_intact {
                text.line("every snapshot is whole");
            } else if !report.lost.is_empty() {
                text.line("The next snapshot stores again whatever of this is still on disk, which heals these snapshots too.");
            }
        })?;
        Ok(if is_intact { Exit::Done } else { Exit::Failed })
    }
}
