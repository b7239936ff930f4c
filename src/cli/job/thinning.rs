//! The steps that forget and prune. A history is thinned out only if this run has saved it in full, and it has no
//! open alarm. And no snapshot goes that a copy has yet to get.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::Job;
use super::clashes::{Clash, clashes_of};
use super::copying::Copy;
use super::saving::Saved;
use super::summary::{Journal, Verdict};
use crate::cli::shared_flags::WriteFlags;
use crate::format::config::Format;
use crate::format::tree::Time;
use crate::format::{RawPath, escaped};
use crate::monitor::Monitor;
use crate::ops::{ForgetOptions, GroupBy, PruneOptions, SnapshotInfo, sources_text};
use crate::repo::Repository;
use crate::select::Selected;
use crate::units::{Size, count};

const USUAL_GRACE: Duration = Duration::from_hours(7 * 24);

/// Notes the job's open alarms, and returns the histories that may be thinned out.
pub fn histories_to_thin(
    job: &Job,
    repo: &Repository,
    saved: &[Saved],
    journal: &Journal,
) -> Result<Vec<Vec<RawPath>>> {
    let complete = saved.iter().filter(|saved| !saved.info.partial);
    let mut histories: Vec<Vec<RawPath>> = complete.map(|saved| saved.info.sources.clone()).collect();
    // While `before` was in force, a source may have been recorded under another path.
    let all = [job.histories.clone(), histories.clone()].concat();
    let mut alarmed = HashSet::new();
    for SnapshotInfo { id, unusual, sources, .. } in repo.open_alarms(&job.filter(all))? {
        if !alarmed.insert(sources.clone()) {
            continue;
        }
        let detail = format!("in snapshot {}, {}. `cdcbak status` says what to do", id.short(), unusual.join("; "));
        journal.note("alarm", Verdict::Unusual, detail);
    }
    histories.retain(|history| !alarmed.contains(history));
    for Clash { rival, history } in clashes_of(job)? {
        let detail = format!(
            "{rival} saves {} here too, but in another way or with other keep rules, so neither may thin it out. \
             Give one of them its own stream name, `host` or `repo`",
            sources_text(&history)
        );
        journal.note("forget", Verdict::Failed, detail);
        histories.retain(|own| *own != history);
    }
    Ok(histories)
}

pub struct Thinner<'a> {
    pub job: &'a Job,
    pub journal: &'a Journal,
    pub histories: Vec<Vec<RawPath>>,
}

impl Thinner<'_> {
    pub fn thin_all(&self, repo: &Repository, copies: &[Copy]) {
        let config = &self.job.session.config;
        if config.policy().is_empty() {
            return self.journal.note("forget", Verdict::Skipped, "the job has no keep rule, so all is kept");
        }
        for history in self.job.histories.iter().filter(|history| !self.histories.contains(history)) {
            let detail = format!("{} is not thinned out, for the reason above", sources_text(history));
            self.journal.note("forget", Verdict::Skipped, detail);
        }
        if self.histories.is_empty() {
            return;
        }
        let behind = copies.iter().filter(|copy| !copy.is_complete);
        let uncopied_from =
            behind.map(|copy| copy.record.complete_at.unwrap_or(Time { seconds: i64::MIN, nanos: 0 })).min();
        self.thin(repo, "", uncopied_from);
        for copy in copies.iter().filter(|copy| copy.is_complete && config.repos[&copy.record.name].thin_out) {
            if let Some(repo) = &copy.repo {
                self.thin(repo, &format!("in {}, ", escaped(&copy.record.name)), None);
            }
        }
    }

    /// `place` starts each line of the summary.
    fn thin(&self, repo: &Repository, place: &str, uncopied_from: Option<Time>) {
        let run = |step, work: &dyn Fn() -> Result<String>| {
            self.job.session.terminal.start_afresh();
            let detail = self.journal.unless_failed(step, work().with_context(|| repo.location()));
            detail.map(|detail| self.journal.note(step, Verdict::Done, format!("{place}{detail}"))).is_some()
        };
        if self.job.session.terminal.is_interrupted() {
            return;
        }
        if repo.files().is_append_only().unwrap_or(false) {
            let detail = format!("{place}this key is append-only, so thinning out is left to the server");
            return self.journal.note("forget", Verdict::Skipped, detail);
        }
        if run("forget", &|| self.forget(repo, uncopied_from)) {
            run("prune", &|| self.prune(repo));
        }
    }

    fn forget(&self, repo: &Repository, uncopied_from: Option<Time>) -> Result<String> {
        let config = &self.job.session.config;
        let filter = self.job.filter(self.histories.clone());
        // A copy keeps an alarm whose snapshot has been forgotten here.
        ensure!(repo.open_alarms(&filter)?.is_empty(), "it has an open alarm; run `cdcbak status` on it");
        let options = ForgetOptions {
            selected: Selected { filter, ..Selected::default() },
            policy: config.policy(),
            group_by: GroupBy { tags: config.group_by.unwrap_or_default().tags, ..GroupBy::default() },
            uncopied_from,
            ..ForgetOptions::default()
        };
        let report = repo.forget(&options)?;
        let removed = report.removed().count();
        let but = if uncopied_from.is_some() { ", with all that a copy lacks" } else { "" };
        Ok(format!("removed {}, and kept {}{but}", count(removed as u64, "snapshot"), report.snapshots.len() - removed))
    }

    fn prune(&self, repo: &Repository) -> Result<String> {
        let config = &self.job.session.config;
        let defaults = PruneOptions::default();
        let report = repo.prune(&PruneOptions {
            grace: (repo.format() != Format::One).then_some(config.grace.unwrap_or(USUAL_GRACE)),
            max_unused_percent: config.max_unused.unwrap_or(defaults.max_unused_percent),
            write: WriteFlags::default().options(config),
            ..defaults
        })?;
        ensure!(report.packs_damaged == 0, "it had to leave {}", count(report.packs_damaged, "damaged pack"));
        let mut detail = format!("freed {}", Size(report.freed_bytes));
        if report.forgotten_kept > 0 {
            detail += &format!("; {} can still come back", count(report.forgotten_kept, "forgotten snapshot"));
        }
        Ok(detail)
    }
}
