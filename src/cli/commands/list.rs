//! The `list` command.

use anyhow::Result;

use crate::cli::{Exit, Session};
use crate::format::escaped;
use crate::ops::SnapshotInfo;
use crate::select::Filter;
use crate::units::{Size, local_time};

/// List the snapshots, oldest first
#[derive(clap::Args)]
#[command(
    visible_alias = "snapshots",
    after_help = "Examples:
  cdcbak list
  cdcbak list --host laptop --tag nightly --json"
)]
pub struct List {
    #[command(flatten)]
    filter: Filter,
}

pub(super) fn sources_of(snapshot: &SnapshotInfo) -> String {
    snapshot.sources_text() + if snapshot.partial { " (partial)" } else { "" }
}

impl List {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let snapshots = session.open()?.list(&self.filter)?;
        let row = |snapshot: &SnapshotInfo| {
            [
                snapshot.id.short(),
                local_time(snapshot.time),
                escaped(&snapshot.host),
                escaped(snapshot.tags.join(",")),
                snapshot.files.to_string(),
                Size(snapshot.logical_bytes).to_string(),
                sources_of(snapshot),
            ]
        };
        let headings = ["id", "time", "host", "tags", ">files", ">size", "sources"];
        session.out.result(&snapshots, |text| {
            if snapshots.is_empty() {
                text.line("no snapshots");
            } else {
                text.table(headings, snapshots.iter().map(row));
            }
        })?;
        Ok(Exit::Done)
    }
}
