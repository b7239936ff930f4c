//! The steps of a migration.

use anyhow::Result;

use super::old_tool::OldTool;
use super::standing::remember_as_migrated;
use super::tasks::{self, Task};
use super::{MigrateOptions, MigrateReport, Migrated};
use crate::format::RawPath;
use crate::format::snapshot::Snapshot;
use crate::fs::heap;
use crate::index::PackRow;
use crate::repo::{Lock, LockKind, Repository, StoredSnapshot};
use crate::save::{self, Input, Outcome, Plan};
use crate::warning::Warning;

impl Repository {
    /// Migrates the chosen snapshots that are not here yet, and tells `on_migrated` of each, and of how many there are.
    pub(crate) fn migrate<T: OldTool>(
        &self,
        old: &T,
        options: &MigrateOptions,
        on_migrated: &dyn Fn(&Migrated, usize),
    ) -> Result<MigrateReport> {
        let lock = if options.dry_run { None } else { Some(self.safety.lock(LockKind::Shared)?) };
        self.with_index_fallback(|repo, list| {
            let (tasks, report) = tasks::choose(repo, &list, old, options)?;
            let mut migration = Migration { repo, old, options, report };
            migration.warn_of_doubts(&tasks);
            match &lock {
                Some(lock) => migration.work_through(&tasks, list.readable, lock, on_migrated)?,
                None => migration.report.migrated = tasks.iter().map(|task| task.line(None)).collect(),
            }
            let packs = PackRow::total_size(&repo.index().view()?.packs()?);
            let repository_bytes = packs + repo.catalog.sync()?.file_bytes;
            Ok(MigrateReport { old_repository_bytes: old.stored_bytes(), repository_bytes, ..migration.report })
        })
    }
}

struct Migration<'a, T> {
    repo: &'a Repository,
    old: &'a T,
    options: &'a MigrateOptions,
    report: MigrateReport,
}

impl<T: OldTool> Task<'_, T> {
    fn line(&self, saved: Option<&StoredSnapshot>) -> Migrated {
        let (labels, _) = self.old;
        Migrated {
            old_name: labels.name.clone(),
            id: saved.map(|snapshot| snapshot.id),
            time: labels.time,
            host: self.record.host.clone(),
            sources: self.record.sources.clone(),
            partial: saved.is_some_and(|snapshot| snapshot.partial),
        }
    }
}

impl<T: OldTool> Migration<'_, T> {
    fn warn_of_doubts(&self, tasks: &[Task<T>]) {
        let mut in_doubt = tasks.iter().filter_map(|task| Some((&task.old.0.name, task.doubt.as_ref()?)));
        if let Some((name, doubt)) = in_doubt.next() {
            let snapshots = 1 + in_doubt.count() as u64;
            self.repo.monitor().on_warning(&Warning::SourcesInDoubt { name: T::shown(name), snapshots, doubt });
        }
    }

    /// `here` are this repository's snapshots, oldest first.
    fn work_through(
        &mut self,
        tasks: &[Task<T>],
        mut here: Vec<StoredSnapshot>,
        lock: &Lock,
        on_migrated: &dyn Fn(&Migrated, usize),
    ) -> Result<()> {
        let sizes: Option<Vec<u64>> = tasks.iter().map(|task| task.logical_bytes).collect();
        self.repo.monitor().add_total(sizes.unwrap_or_default().into_iter().fold(0, u64::saturating_add));
        here.reverse();
        for task in tasks {
            let later = here.partition_point(|snapshot| snapshot.time > task.record.time);
            let closest = |candidates| save::closest(candidates, &task.record.host, &task.record.sources);
            let parent = task.earlier_try.as_ref().or_else(|| closest(&here[later..])).or_else(|| closest(&here));
            let Outcome { snapshot, skipped, built } = self.migrate_one(task, parent, lock)?;

            heap::release_free_memory();
            remember_as_migrated(self.repo, &snapshot.origin);
            self.report.added_bytes += built.written.added_bytes();
            self.report.snapshots_partial += u64::from(snapshot.partial);
            if skipped {
                self.report.snapshots_skipped += 1;
                continue;
            }
            let line = task.line(Some(&snapshot));
            on_migrated(&line, tasks.len());
            self.report.migrated.push(line);
            here.insert(later, snapshot);
        }
        Ok(())
    }

    fn migrate_one(&self, task: &Task<T>, parent: Option<&StoredSnapshot>, lock: &Lock) -> Result<Outcome> {
        let MigrateOptions { write, unpack, .. } = *self.options;
        let mut record = task.record.clone();
        if let Some(earlier) = &task.earlier_try {
            record.tags = earlier.tags.clone();
        }
        // Two hosts have the same paths, and would push each other out of the file cache.
        let cache_scope = format!("migrate {}", save::job_name(&[RawPath::of(&record.host)]));
        let plan = Plan { unpack, ..Plan::derived(parent, &record, write, &cache_scope) };
        save::publish(self.repo, lock, Input::Rereadable, task.earlier_try.as_ref(), write, || {
            let built = save::build(self.repo, &plan, |feed| self.old.feed(task.old, parent, feed))?;
            Ok((
                Snapshot { root: built.root.clone(), partial: record.partial || built.problems > 0, ..record.clone() },
                built,
            ))
        })
    }
}
