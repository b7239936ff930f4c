//! The `list` command.

use anyhow::Result;

use crate::cli::{Exit, Session};
use crate::format::escaped;
use crate::ops::{ForgottenSnapshot, SnapshotInfo};
use crate::select::Filter;
use crate::units::{Size, local_time};

/// List the snapshots, oldest first
#[derive(clap::Args)]
#[command(
    visible_alias = "snapshots",
    after_help = "Examples:
  cdcbak list
  cdcbak list --host laptop --tag nightly --json
  cdcbak list --forgotten"
)]
pub struct List {
    /// List those that were forgotten, and that `unforget` can still bring back
    #[arg(long)]
    forgotten: bool,
    #[command(flatten)]
    filter: Filter,
}

pub(super) fn sources_of(snapshot: &SnapshotInfo) -> String {
    let partial = if snapshot.partial { " (partial)" } else { "" };
    let unusual = if snapshot.unusual.is_empty() { "" } else { " (unusual)" };
    snapshot.sources_text() + partial + unusual
}

fn row_of(snapshot: &SnapshotInfo) -> [String; 7] {
    [
        snapshot.id.short(),
        local_time(snapshot.time),
        escaped(&snapshot.host),
        escaped(snapshot.tags.join(",")),
        snapshot.files.to_string(),
        Size(snapshot.logical_bytes).to_string(),
        sources_of(snapshot),
    ]
}

impl List {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if self.forgotten {
            return self.list_forgotten(session);
        }
        let snapshots = session.open()?.list(&self.filter)?;
        session.out.result(&snapshots, |text| {
            if snapshots.is_empty() {
                text.line("no snapshots");
            } else {
                text.table(["id", "time", "host", "tags", ">files", ">size", "sources"], snapshots.iter().map(row_of));
            }
        })?;
        Ok(Exit::Done)
    }

    fn list_forgotten(self, session: &mut Session) -> Result<Exit> {
        let forgotten = session.open()?.list_forgotten(&self.filter)?;
        let row = |one: &ForgottenSnapshot| {
            let [id, time, host, tags, files, size, sources] = row_of(&one.snapshot);
            [id, time, local_time(one.forgotten_at), host, tags, files, size, sources]
        };
        let headings = ["id", "time", "forgotten", "host", "tags", ">files", ">size", "sources"];
        session.out.result(&forgotten, |text| {
            if forgotten.is_empty() {
                text.line("no forgotten snapshots");
            } else {
                text.table(headings, forgotten.iter().map(row));
            }
        })?;
        Ok(Exit::Done)
    }
}
