//! `forget`.

use std::time::Duration;

use anyhow::Result;
use jiff::Timestamp;
use serde::Serialize;

use super::list::sources_of;
use super::prune::{Prune, exit_of, show_pruned};
use super::unjudged::warn_of_unjudged;
use crate::cli::config::Config;
use crate::cli::output::Text;
use crate::cli::{Exit, Session};
use crate::error::Failure;
use crate::format::escaped;
use crate::monitor::Monitor;
use crate::ops::{Decision, ForgetOptions, ForgetReport, GroupBy, Policy, PruneReport};
use crate::select::{ProfileScope, Selected};
use crate::units::{Size, count, local_time};

/// Remove snapshots, by id or by a policy
#[derive(clap::Args)]
#[command(after_help = "A policy judges each host's snapshots of each set of sources apart, and any rule keeps. The
newest complete snapshot, the newest that can be restored, and those dated in the future are always
kept. With a profile, or the config file's policy, only that job's snapshots from this host are judged,
unless you give a filter. An ID may also name a snapshot that is missing or cannot be read.

Examples:
  cdcbak forget 1a2b3c4d
  cdcbak forget --keep-daily 7 --keep-weekly 5 --keep-monthly 12 --dry-run
  cdcbak forget --keep-within 30d --prune --grace 7d")]
pub struct Forget {
    /// Then free the space
    #[arg(long)]
    prune: bool,
    #[command(flatten)]
    pruning: Prune,
    #[command(flatten)]
    selected: Selected,
    #[command(flatten)]
    policy: Policy,
    /// Judge together the snapshots that share these: any of host, paths and tags, joined with commas, or '' for
    /// all at once [default: host,paths]
    #[arg(long, value_name = "WHAT", help_heading = "Policy")]
    group_by: Option<GroupBy>,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    forgotten: ForgetReport,
    prune: Option<PruneReport>,
}

impl Forget {
    pub(in crate::cli) fn run(self, session: &mut Session) -> Result<Exit> {
        if self.pruning.max_unused.is_some() && !self.prune {
            return Err(Failure::usage("--max-unused does nothing without --prune"));
        }
        if self.pruning.grace.is_some() && !self.prune {
            return Err(Failure::usage("--grace does nothing without --prune"));
        }
        let grace = self.pruning.grace.filter(|grace| !grace.is_zero());
        let config = &session.config;
        let dry_run = self.pruning.dry_run;
        let mut options =
            ForgetOptions { selected: self.selected, policy: self.policy, dry_run, ..ForgetOptions::default() };
        let keeps_to_job = apply_config(&mut options, config);
        options.group_by = self.group_by.unwrap_or(options.group_by);
        // A job's streams must not push out each other, or its files.
        options.group_by.paths |= options.selected.filter.histories.len() > 1;
        let repo = session.open()?;
        // Whoever asks for a grace counts on the way back, so nothing may be forgotten without one.
        if grace.is_some() {
            repo.need_format_2("--grace")?;
        }
        if keeps_to_job && !options.policy.is_empty() {
            warn_of_unjudged(&repo, config)?;
            warn_of_overruled_profiles(session);
        }
        let forgotten = repo.forget(&options)?;
        // If the prune fails, what was forgotten is still shown before the error.
        let pruned =
            if self.prune && !dry_run { repo.prune(&self.pruning.options(config)).map(Some) } else { Ok(None) };
        let report = Report { forgotten, prune: pruned.as_ref().ok().cloned().flatten() };
        session.out.summary(&report, |text| {
            show_decisions(text, &report.forgotten, self.prune);
            if !dry_run && report.forgotten.removed().next().is_some() {
                text.line(way_back(&report.forgotten, report.prune.is_some(), grace));
            }
            if let Some(pruned) = &report.prune {
                show_pruned(text, pruned, "freed");
            }
        })?;
        Ok(pruned?.as_ref().map_or(Exit::Done, exit_of))
    }
}

/// Takes the policy from the config if nothing else says what to remove. One job must not thin out another's
/// snapshots, so that policy, and any under a profile, keeps to the job's own, and only those take all of its grouping.
/// Returns whether it keeps to the job.
fn apply_config(options: &mut ForgetOptions, config: &Config) -> bool {
    let has_ids = !options.selected.ids.is_empty();
    let takes_policy = !has_ids && options.policy == Policy::default();
    if takes_policy {
        options.policy = config.policy();
    }
    let configs_grouping = config.group_by.unwrap_or_default();
    if takes_policy || config.profile.is_some() {
        options.group_by = configs_grouping;
    } else {
        // Finer groups only keep more.
        options.group_by.tags = configs_grouping.tags;
    }
    let filter = &mut options.selected.filter;
    if filter.is_given() || !(takes_policy || config.profile.is_some()) {
        return false;
    }
    if has_ids {
        filter.profile = Some(ProfileScope { host: Some(config.host_name()), ..config.profile_scope() });
        return false;
    }
    filter.hosts = vec![config.host_name()];
    filter.histories = config.histories();
    true
}

/// A job without sources judges all of its host's snapshots, and so those of the profiles too.
fn warn_of_overruled_profiles(session: &Session) {
    let config = &session.config;
    if !config.sources.is_empty() || !config.streams.is_empty() {
        return;
    }
    for job in config.jobs.iter().filter(|job| job.has_policy && !job.sources.is_empty()) {
        let Some(name) = &job.profile else { continue };
        session.terminal.warn(&format!(
            "this job names no sources, so it judges all of this host's snapshots here, also any of the profile \
             {name:?}, which has a policy of its own; -P NAME keeps to one profile"
        ));
    }
}

/// How long the removed snapshots can be brought back.
fn way_back(report: &ForgetReport, has_pruned: bool, grace: Option<Duration>) -> String {
    if !report.can_be_undone {
        return "there is no way back in format 1; after `cdcbak upgrade`, there will be".into();
    }
    match (has_pruned, grace) {
        (true, None) => "there is no way back, since the prune has emptied out the forgotten".into(),
        (true, Some(grace)) => {
            let end = Timestamp::now().saturating_add(grace).unwrap_or(Timestamp::MAX);
            format!("`cdcbak unforget ID` can undo this until {}, unless a prune has less grace", local_time(end))
        }
        (false, _) => "`cdcbak unforget ID` can undo this until the next prune, or for as long as its --grace".into(),
    }
}

fn show_decisions(text: &mut Text, report: &ForgetReport, prunes: bool) {
    let row = |Decision { snapshot, keep, reasons }: &Decision| {
        let (verdict, reasons) =
            if *keep { ("keep", escaped(reasons.join(", "))) } else { ("remove", "no rule keeps it".into()) };
        [
            verdict.into(),
            snapshot.id.short(),
            local_time(snapshot.time),
            escaped(&snapshot.host),
            sources_of(snapshot),
            reasons,
        ]
    };
    if report.snapshots.iter().any(|decision| decision.keep) {
        text.table(["", "id", "time", "host", "sources", "reason"], report.snapshots.iter().map(row));
    }
    let ids: Vec<_> = report.removed().chain(report.lost_snapshots.clone()).map(|id| id.short()).collect();
    let named = if report.snapshots.iter().all(|decision| !decision.keep) && !ids.is_empty() {
        format!(" ({})", ids.join(", "))
    } else {
        String::new()
    };
    let removed = count(ids.len() as u64, "snapshot") + &named;
    text.line(match report.freeable_bytes {
        Some(bytes) => format!("would remove {removed}, after which prune would free about {}", Size(bytes)),
        None if prunes || ids.is_empty() => format!("removed {removed}"),
        None => format!("removed {removed}; `cdcbak prune` frees the space"),
    });
}
