//! The `diff` command.

use std::io::Write;

use anyhow::Result;

use super::shared_flags::{ExcludeFlags, OneSnapshot};
use crate::cli::{Exit, Session};
use crate::ops::{Change, Difference, FileType};
use crate::select::Selection;
use crate::units::count;

/// Show what differs between two snapshots, or between one and the files on disk
#[derive(clap::Args)]
#[command(after_help = "Lines start with + for added, - for removed, M for modified, and U for metadata alone.
Excludes apply to the files on disk.

Examples:
  cdcbak diff latest~1 latest
  cdcbak diff latest --metadata")]
pub struct Diff {
    /// Also show what differs only in mode, owner, time or attributes; --json always does
    #[arg(long)]
    metadata: bool,
    #[command(flatten)]
    old: OneSnapshot,
    /// The later snapshot [default: the files on disk now]
    #[arg(value_name = "ID2", help_heading = None)]
    new: Option<String>,
    #[command(flatten)]
    excludes: ExcludeFlags,
}

fn line(difference: &Difference) -> String {
    let sign = match difference.change {
        Change::Added => '+',
        Change::Removed => '-',
        Change::Modified => 'M',
        Change::Metadata => 'U',
    };
    format!("{sign} {}{}", difference.relative_path, if difference.file_type == FileType::Dir { "/" } else { "" })
}

impl Diff {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let repo = session.open()?;
        let old = self.old.selection();
        let excludes = self.excludes.excludes(&session.config)?;
        let shows_all = self.metadata || session.global.json;
        let mut hidden = 0;
        let unreadable = session.out.stream(line, |print| {
            let each = |difference: Difference| {
                if shows_all || difference.change != Change::Metadata {
                    return print(difference);
                }
                if difference.file_type != FileType::Dir {
                    hidden += 1;
                }
                Ok(())
            };
            match self.new {
                Some(id) => repo.diff(&old, &Selection { id, filter: old.filter.clone() }, each).map(|()| 0),
                None => repo.diff_disk(&old, &excludes, each),
            }
        })?;
        if hidden > 0 && !session.global.quiet {
            session.out.flush()?;
            session
                .terminal
                .say(&format!("not shown: {} changed only in metadata; --metadata shows those", count(hidden, "file")));
        }
        Ok(Exit::done_unless(unreadable > 0))
    }
}
