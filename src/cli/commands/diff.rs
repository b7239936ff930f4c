//! The `diff` command.

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Error, Result};

use crate::cli::shared_flags::{ExcludeFlags, OneSnapshot};
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::escaped;
use crate::monitor::Monitor;
use crate::ops::{Change, DiffOptions, Difference, DiskSide, FileType, NewSide};
use crate::select::{Name, Selection};
use crate::units::count;

/// Show what differs between two snapshots, or between one and the files on disk
#[derive(clap::Args)]
#[command(
    after_help = "Lines start with + for added, - for removed, M for modified, R for a moved directory, and U for
metadata alone. Excludes apply to the files on disk. Write a path that could be an id, such as db, as ./db.

Examples:
  cdcbak diff latest^ latest
  cdcbak diff @yesterday docs/taxes
  cdcbak diff latest --reread --exit-code
  cdcbak diff latest --against /mnt/snap-0131"
)]
pub struct Diff {
    /// Also show what differs only in mode, owner, time or attributes; --json always does
    #[arg(long)]
    metadata: bool,
    /// Exit with 1 if a difference is shown; one of metadata counts only with --metadata
    #[arg(long)]
    exit_code: bool,
    /// Compare every file's bytes with the stored ones, whatever the file cache says
    #[arg(long)]
    reread: bool,
    /// Where the source is now, as for a snapshot made with --as; repeat for each source, in the order that `list`
    /// shows, or give the directory that holds them all
    #[arg(long, value_name = "DIR")]
    against: Vec<PathBuf>,
    /// Show a moved directory as one move [default, except with --json]
    #[arg(long, overrides_with = "no_moves")]
    moves: bool,
    /// Show a moved directory's files as removed and added
    #[arg(long)]
    no_moves: bool,
    #[command(flatten)]
    old: OneSnapshot,
    /// The later snapshot [default: the files on disk now], and then paths to compare only those
    #[arg(value_name = "ID2|PATH", help_heading = None)]
    rest: Vec<PathBuf>,
    #[command(flatten)]
    excludes: ExcludeFlags,
}

fn line(difference: &Difference) -> String {
    let path = &difference.relative_path;
    let sign = match difference.change {
        Change::Added => '+',
        Change::Removed => '-',
        Change::Modified => 'M',
        Change::Metadata => 'U',
        Change::Moved => 'R',
    };
    match &difference.old_relative_path {
        Some(old_path) => format!("{sign} {old_path}/ -> {path}/"),
        None => format!("{sign} {path}{}", if difference.file_type == FileType::Dir { "/" } else { "" }),
    }
}

impl Diff {
    pub(in crate::cli) fn run(mut self, session: &mut Session) -> Result<Exit> {
        let old = self.old.selection(&session.config);
        let new = match take_id(&mut self.rest) {
            Some(_) if self.reread || !self.against.is_empty() => {
                return Err(Failure::usage("--reread and --against compare with the files on disk, so give one ID"));
            }
            Some(id) => {
                if Path::new(&id).symlink_metadata().is_ok() {
                    let id = escaped(&id);
                    session.terminal.warn(&format!("{id} is taken for a snapshot; for the path, write ./{id}"));
                }
                NewSide::Snapshot(Selection { id, filter: old.filter.clone() })
            }
            None => {
                let excludes = self.excludes.excludes(&session.config)?;
                excludes.patterns.report_doubts(&*session.terminal);
                NewSide::Disk(DiskSide { excludes, reread: self.reread, against: self.against })
            }
        };
        let json = session.global.json;
        let options = DiffOptions { paths: self.rest, moves: !self.no_moves && (self.moves || !json) };
        let repo = session.open()?;

        let mut differs = false;
        let mut hidden = 0;
        let compared = session.out.stream(line, |print| {
            repo.diff_with(&old, &new, &options, |difference| {
                let counts = self.metadata || difference.change != Change::Metadata;
                differs |= counts;
                if counts || json {
                    return print(difference);
                }
                hidden += u64::from(difference.file_type != FileType::Dir);
                Ok(())
            })
        });
        let compared = compared.and_then(|problems| Ok(session.out.flush().map(|()| problems)?));
        // Whoever closes the pipe early still wants the answer.
        if self.exit_code && differs && session.out.is_closed() {
            return Ok(Exit::Failed);
        }
        let problems = compared.map_err(|error| with_hint_of_path(error, &new))?;
        if hidden > 0 && !session.global.quiet {
            let files = count(hidden, "file");
            session.terminal.say(&format!("not shown: {files} changed only in metadata; --metadata shows those"));
        }
        Ok(if self.exit_code && differs { Exit::Failed } else { Exit::done_unless(problems > 0) })
    }
}

/// Takes out the first word if it names a snapshot.
fn take_id(words: &mut Vec<PathBuf>) -> Option<String> {
    let id = words.first()?.to_str().filter(|word| Name::looks_like_one(word))?.to_owned();
    words.remove(0);
    Some(id)
}

fn with_hint_of_path(error: Error, new: &NewSide) -> Error {
    match (error.downcast_ref(), new) {
        (Some(Failure::NotFound { object, .. }), NewSide::Snapshot(Selection { id, .. }))
            if object == id && !Name::is_relative(id) =>
        {
            error.context(format!("{id} is taken for an id; if it is a path, write ./{id}"))
        }
        _ => error,
    }
}
