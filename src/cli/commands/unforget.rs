//! `unforget`.

use anyhow::Result;

use crate::cli::{Exit, Session};
use crate::units::local_time;

/// Bring forgotten snapshots back, until a prune has emptied them out
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak list --forgotten
  cdcbak unforget 1a2b3c4d")]
pub struct Unforget {
    /// Forgotten snapshots: each a unique prefix of an id
    #[arg(value_name = "ID", required = true)]
    ids: Vec<String>,
}

impl Unforget {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let back = session.open()?.unforget(&self.ids)?;
        session.out.summary(&back, |text| {
            for snapshot in &back {
                text.line(format!("snapshot {} of {} is back", snapshot.id.short(), local_time(snapshot.time)));
            }
        })?;
        Ok(Exit::Done)
    }
}
