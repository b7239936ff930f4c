//! `upgrade`.

use anyhow::Result;

use crate::cli::{Exit, Session};

/// Give a repository the newest format, in place; earlier releases then refuse it
#[derive(clap::Args)]
#[command(
    after_help = "Format 2 notices a missing snapshot, and allows `unforget` and `prune --grace`. First install this
release on every host that uses the repository. No pack is rewritten, and there is no way back.

Example:
  cdcbak upgrade"
)]
pub struct Upgrade {}

impl Upgrade {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let report = repo.upgrade()?;
        session.out.summary(&report, |text| {
            let (location, old, new) = (repo.location(), report.old_format, report.format);
            if old == new {
                text.line(format!("{location} has format {new} already"));
            } else {
                text.line(format!("upgraded {location} from format {old} to format {new}"));
            }
        })?;
        Ok(Exit::Done)
    }
}
