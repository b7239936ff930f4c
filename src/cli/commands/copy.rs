//! The `copy` command.

use std::ffi::OsString;

use anyhow::Result;

use crate::cli::password::password_flags;
use crate::cli::shared_flags::WriteFlags;
use crate::cli::traffic::{WithTraffic, show_traffic};
use crate::cli::{Exit, Session};
use crate::ops::CopyOptions;
use crate::select::Selected;
use crate::units::{Size, count};

password_flags!(ToPassword, "to-", "that repository's", "CDCBAK_TO_PASSWORD");

/// Copy snapshots to another repository: those named, or else all that it lacks
#[derive(clap::Args)]
#[command(
    after_help = "If the other repository is encrypted and has no password of its own given, this one's is tried.
A snapshot that was rewritten there is copied again only if you name it by its id.

Examples:
  cdcbak copy --to s3://bucket/laptop
  cdcbak copy latest --to /mnt/usb --to-password-file usb.txt"
)]
pub struct Copy {
    /// The repository to copy to, which `init` has created
    #[arg(long, value_name = "REPO")]
    to: OsString,
    #[command(flatten)]
    to_password: ToPassword,
    #[command(flatten)]
    selected: Selected,
    #[command(flatten)]
    write: WriteFlags,
}

impl Copy {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let source = session.open()?;
        let target = session.open_other(&self.to, self.to_password.source())?;
        let selected = session.config.scoped_selection(self.selected);
        let options = CopyOptions { selected, write: self.write.options(&session.config) };
        let report = source.copy_to(&target, &options)?;
        session.out.summary(&WithTraffic { report: &report, traffic: target.traffic() }, |text| {
            for one in &report.copied {
                text.line(format!("snapshot {} is {} there", one.source_id.short(), one.id.short()));
            }
            let copied = count(report.copied.len() as u64, "snapshot");
            let added = Size(report.added_bytes);
            text.line(format!(
                "copied {copied} to {}, adding {added}; it had {} already",
                target.location(),
                report.snapshots_skipped
            ));
            if report.snapshots_healed > 0 {
                text.line(format!("  {} of those lacked data, which is now stored again", report.snapshots_healed));
            }
            if report.snapshots_held_back > 0 {
                let held_back = report.snapshots_held_back;
                text.line(format!(
                    "  {held_back} held back, since the target has or had a rewrite of each; name an id to copy it"
                ));
            }
            if report.snapshots_failed > 0 {
                text.line(format!("  {} not copied: see the warnings", report.snapshots_failed));
            }
            show_traffic(text, &target);
        })?;
        Ok(Exit::done_unless(report.snapshots_failed > 0))
    }
}
