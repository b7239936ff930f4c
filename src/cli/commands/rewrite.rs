//! `rewrite`.

use anyhow::Result;

use crate::cli::config::Config;
use crate::cli::shared_flags::PatternFlags;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::ops::RewriteOptions;
use crate::select::Selected;
use crate::units::{Size, count};

/// Remove files from past snapshots: those named, or else all
#[derive(clap::Args)]
#[command(after_help = "To be rid of the files' bytes, use --forget and then `prune --max-unused 0`.

Examples:
  cdcbak rewrite --exclude secrets.txt --dry-run -v
  cdcbak rewrite --exclude '*.iso' --forget")]
pub struct Rewrite {
    /// Remove the originals, which otherwise stay beside new snapshots tagged `rewritten`
    #[arg(long)]
    forget: bool,
    /// Only show what would be removed; with -v, each path
    #[arg(short = 'n', long)]
    dry_run: bool,
    #[command(flatten)]
    selected: Selected,
    #[command(flatten)]
    patterns: PatternFlags,
}

impl Rewrite {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        let Rewrite { forget, dry_run, selected, patterns } = self;
        if patterns.is_empty() {
            return Err(Failure::usage("say what to remove, with --exclude, --exclude-file or --exclude-larger-than"));
        }
        // The config file's excludes speak of new snapshots, and must not reach into old ones unasked.
        let excludes = patterns.excludes(&Config::default())?;
        let selected = session.config.scoped_selection(selected);
        excludes.patterns.report_doubts(&*session.terminal);
        let rewritten = session.open()?.rewrite(&RewriteOptions { selected, excludes, forget, dry_run })?;
        session.out.summary(&rewritten, |text| {
            for one in &rewritten {
                let removed = format!("{} ({})", count(one.files_removed, "file"), Size(one.removed_bytes));
                text.line(match one.id {
                    Some(id) => format!("snapshot {} is {} without {removed}", id.short(), one.old_id.short()),
                    None => format!("would remove {removed} from snapshot {}", one.old_id.short()),
                });
            }
            if rewritten.is_empty() {
                text.line("no snapshot holds anything that matches");
            } else if !dry_run {
                text.line(if forget {
                    "the originals are forgotten; `cdcbak prune --max-unused 0` removes the files' bytes"
                } else {
                    "the originals are kept; --forget removes them"
                });
            }
        })?;
        Ok(Exit::Done)
    }
}
