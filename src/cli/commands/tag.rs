//! `tag`.

use anyhow::Result;

use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::escaped;
use crate::select::Selected;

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
        if self.selected.ids.is_empty() && !self.selected.filter.is_given() {
            return Err(Failure::usage("say which snapshots to tag, by their ids or with --host, --tag or --path"));
        }
        let selected = session.config.scoped_selection(self.selected);
        let changed = session.open()?.tag(&selected, &self.add, &self.remove)?;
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
