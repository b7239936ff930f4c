//! `rewrite` and `tag`.

use anyhow::Result;

use super::shared_flags::PatternFlags;
use crate::cli::config::Config;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::escaped;
use crate::ops::RewriteOptions;
use crate::select::{Filter, Selected};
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
                    "the originals are removed; `cdcbak prune --max-unused 0` removes the files' bytes"
                } else {
                    "the originals are kept; --forget removes them"
                });
            }
        })?;
        Ok(Exit::Done)
    }
}

/// Add and remove tags; a snapshot whose tags change gets a new id
#[derive(clap::Args)]
#[command(after_help = "Examples:
  cdcbak tag latest --add before-upgrade
  cdcbak tag --tag nightly --remove nightly --add daily")]
pub struct Tag {
    /// Add this tag; repeat, or join with commas
    #[arg(long, value_name = "TAG", required_unless_present = "remove")]
    add: Vec<String>,
    /// Remove this tag; repeat, or join with commas
    #[arg(long, value_name = "TAG")]
    remove: Vec<String>,
    #[command(flatten)]
    selected: Selected,
}

impl Tag {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if self.selected.ids.is_empty() && self.selected.filter == Filter::default() {
            return Err(Failure::usage("say which snapshots to tag, by their ids or with --host, --tag or --path"));
        }
        let changed = session.open()?.tag(&self.selected, &self.add, &self.remove)?;
        session.out.summary(&changed, |text| {
            for one in &changed {
                let tags = if one.tags.is_empty() {
                    "no tags".into()
                } else {
                    format!("the tags {}", escaped(one.tags.join(",")))
                };
                text.line(format!("snapshot {} is now {}, with {tags}", one.old_id.short(), one.id.short()));
            }
            if changed.is_empty() {
                text.line("no tags changed");
            }
        })?;
        Ok(Exit::Done)
    }
}
