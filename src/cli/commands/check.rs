//! `check`.

use anyhow::Result;

use crate::cli::output::Text;
use crate::cli::values::parse_percent;
use crate::cli::{Exit, Session};
use crate::ops::{CheckOptions, CheckReport, Checker, LostFiles};
use crate::units::{Size, count, local_time};

/// Look for damage, and name the snapshots and files that it hits
#[derive(clap::Args)]
#[command(after_help = "The exit code is 1 if anything is damaged or missing.

Examples:
  cdcbak check
  cdcbak check --read-data
  cdcbak check --read-data=10%")]
pub struct Check {
    /// Read the file data too: all of it, or a part that moves on with each run
    #[arg(long, value_name = "PERCENT", num_args = 0..=1, default_missing_value = "100", value_parser = parse_percent)]
    read_data: Option<f64>,
}

pub(super) fn show_lost(text: &mut Text, lost: &[LostFiles]) {
    for LostFiles { snapshot, time, paths } in lost {
        text.line(format!("snapshot {} of {} cannot restore:", snapshot.short(), local_time(*time)));
        for path in paths {
            text.line(format!("  {path}"));
        }
    }
}

impl Check {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let read_data_percent = self.read_data.unwrap_or(0.0);
        let report = repo.check(&CheckOptions { read_data_percent })?;
        // Only `status` would miss it, and the store may well be read-only.
        let _ = repo.report_check(&report, read_data_percent, Checker::User);
        let snapshots = count(report.snapshots, "snapshot");
        let packs = count(report.packs, "pack");
        let read = match self.read_data {
            Some(_) => format!("{} of them ({}) read in full", report.packs_read, Size(report.read_bytes)),
            None if report.packs_read > 0 => {
                "file data read only where damage was known (--read-data reads all)".into()
            }
            None => "file data not read (--read-data does that)".into(),
        };
        let extent = format!("{snapshots} and {packs}; {read}");
        if report.ok {
            session.out.summary(&report, |text| text.line(format!("no damage found in {extent}")))?;
            return Ok(Exit::Done);
        }
        session.out.result(&report, |text| show_damage(text, &report, &extent))?;
        Ok(Exit::Failed)
    }
}

/// `extent` says how much was checked.
fn show_damage(text: &mut Text, report: &CheckReport, extent: &str) {
    for file in &report.damaged {
        let outlook = if file.mendable { "and can be mended" } else { "beyond mending" };
        if file.io_error && !file.mendable {
            text.line(format!("unreadable for now, since the disk gives I/O errors: {}", file.name));
        } else {
            text.line(format!("damaged, {outlook}: {}", file.name));
        }
    }
    for id in &report.missing_snapshots {
        text.line(format!("missing, although nobody forgot it: snapshots/{id}"));
    }
    show_lost(text, &report.lost);
    text.line(format!("found damage, in a check of {extent}"));
    if !report.missing_snapshots.is_empty() {
        text.line(
            "Put each missing file back, or run `cdcbak repair`, with --from if you have a copy. \
             Until then prune stops, unless `cdcbak forget ID` gives the snapshot up.",
        );
    } else if report.lost.is_empty() {
        text.line("Run `cdcbak repair`.");
    } else {
        text.line(
            "Run `cdcbak repair`, with --from if you have a copy. \
             The next snapshot stores again what is still on disk.",
        );
    }
}
