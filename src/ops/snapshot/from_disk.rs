//! Snapshots of files on disk.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;

use super::draft::report_of;
use super::emptied::Suspect;
use super::empty_sources::EmptySources;
use super::scope::scope_of;
use super::sources::{Resolved, Sources};
use super::{Draft, SnapshotOptions, SnapshotReport, file, plain_metadata};
use crate::format::RawPath;
use crate::format::config::Format;
use crate::format::snapshot::Snapshot;
use crate::format::tree::{Entry, LinkGroup, Metadata, Time, link_group};
use crate::fs::Stat;
use crate::fs::walk::{Found, Step};
use crate::monitor::Monitor;
use crate::parallel;
use crate::repo::{LockKind, Repository};
use crate::save::{self, Built, DirRole, Earlier, Feed, FileJob, Input, Plan, Worker};

impl Repository {
    /// Saves files as a new snapshot.
    pub fn snapshot(&self, sources: &Sources, options: &SnapshotOptions) -> Result<SnapshotReport> {
        sources.check()?;
        sources.excludes.patterns.report_doubts(self.monitor());
        let lock = self.safety.lock(LockKind::Shared)?;
        self.with_index_fallback(|repo, snapshots| {
            // After a fallback there are two indexes to leave out.
            let resolved = sources.resolve(&[self.own_dirs(), repo.own_dirs()].concat())?;
            let paths = resolved.recorded_paths();
            let draft = Draft::new(repo, snapshots, options)?;
            let mut unusual = Vec::new();
            let make = || {
                let (mut record, built) = store_tree(repo, &draft, &resolved, &paths)?;
                unusual = draft.raise_alarm_if_unusual(repo, &mut record)?;
                Ok((record, built))
            };
            let outcome = while_measuring(&resolved, repo.monitor(), || {
                save::publish(repo, &lock, Input::Rereadable, draft.unless_same_as(&paths), options.write, make)
            })?;
            Ok(report_of(repo, outcome, unusual))
        })
    }
}

fn store_tree(repo: &Repository, draft: &Draft, resolved: &Resolved, paths: &[RawPath]) -> Result<(Snapshot, Built)> {
    let plan = Plan { marks_omissions: repo.format() != Format::One, ..draft.plan(paths) };
    let mut empty_sources = Vec::new();
    let built = save::build(repo, &plan, |feed| {
        empty_sources = feed_sources(resolved, repo.monitor(), feed)?;
        Ok(())
    })?;
    let mut record = draft.record(paths, &built)?;
    if plan.marks_omissions {
        scope_of(&resolved.sources, resolved.excludes).record_in(&mut record)?;
    }
    record.partial |= draft.is_any_emptied(&repo.reader()?, &empty_sources)?;
    Ok((record, built))
}

/// Runs `work`, beside a walk of its own that tells the monitor the total, so that the time left can be shown.
fn while_measuring<T>(resolved: &Resolved, monitor: &dyn Monitor, work: impl FnOnce() -> T) -> T {
    let is_done = AtomicBool::new(false);
    let measure = || {
        let walks = resolved.sources.iter().filter_map(|source| resolved.walk(source).ok());
        for step in walks.flatten() {
            if is_done.load(Ordering::Relaxed) {
                break;
            }
            if let Step::File(found) = step {
                monitor.add_total(found.stat.size);
            }
        }
    };
    std::thread::scope(|scope| {
        if monitor.wants_total() {
            scope.spawn(measure);
        }
        let result = work();
        is_done.store(true, Ordering::Relaxed);
        result
    })
}

/// Returns the directories among the sources that hold no file.
fn feed_sources<'a>(resolved: &'a Resolved, monitor: &dyn Monitor, feed: &mut Feed) -> Result<Vec<Suspect<'a>>> {
    let mut links = HardLinks::default();
    let mut watch = resolved.watch(monitor);
    let mut suspects = Vec::new();
    for (path, error) in &resolved.missing {
        feed.worker.cannot_read(path, error);
    }
    for source in &resolved.sources {
        let mut empty_sources = EmptySources::new(source, &resolved.typed);
        feed.lead_to(&source.recorded, implied_metadata)?;
        parallel::ahead(resolved.walk(source)?, |step| {
            watch.see(source, &step);
            empty_sources.see(&step);
            feed_step(step, &mut links, feed)
        })?;
        suspects.extend(empty_sources.found);
    }
    watch.finish();
    Ok(suspects)
}

fn feed_step(step: Step, links: &mut HardLinks, feed: &mut Feed) -> Result<()> {
    if let Step::Excluded { path, .. } | Step::PassedOver { path, .. } | Step::Failed { path, .. } = &step {
        feed.omit(path)?;
    }
    match step {
        Step::Enter(found, metadata) => feed.enter(&found.path, metadata, DirRole::Saved)?,
        Step::Leave => feed.leave()?,
        Step::File(found) => {
            let link = links.group_of(&found);
            let (path, stat) = (found.path.clone(), found.stat);
            let read = Box::new(move |worker: &mut Worker, earlier: &Earlier| file::read(worker, &found, earlier));
            feed.file(path, FileJob { size: stat.size, fingerprint: stat.fingerprint(), link, read })?;
        }
        Step::Special(found, metadata, kind) => {
            let entry = Entry { name: found.path.name(), metadata, link: links.group_of(&found), kind };
            feed.entry(&found.path, entry)?;
        }
        Step::Remark(remark) if remark.is_problem() => feed.worker.problem(&remark.warning()),
        Step::Excluded { .. } | Step::PassedOver { .. } | Step::Remark(_) => {}
        Step::Failed { path, error } => feed.worker.cannot_read(&path, &error),
    }
    Ok(())
}

/// The group of each file that has several names, by its device and inode.
#[derive(Default)]
struct HardLinks(HashMap<(u64, u64), LinkGroup>);

impl HardLinks {
    fn group_of(&mut self, Found { path, stat, .. }: &Found) -> Option<LinkGroup> {
        if !stat.has_other_names {
            return None;
        }
        Some(*self.0.entry((stat.device, stat.inode)).or_insert_with(|| link_group(path)))
    }
}

/// A directory above a source keeps who may enter it, but not its time, which others keep changing.
fn implied_metadata(dir: &RawPath) -> Metadata {
    match Stat::of_path(dir) {
        Ok(stat) => Metadata { mtime: Time::default(), ..stat.metadata(Vec::new()) },
        Err(_) => plain_metadata(0o755),
    }
}
