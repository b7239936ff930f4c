//! Every reason to spare something that lies in a restored directory.

use std::collections::HashSet;
use std::fs::File;

use anyhow::Result;

use crate::format::RawPath;
use crate::format::omitted::Omitted;
use crate::format::rewritten_out::RewrittenOut;
use crate::format::tree::Entry;
use crate::fs::patterns::{Matcher, Verdict};
use crate::fs::walk::Found;
use crate::fs::{Stat, is_mount_point, read};
use crate::ops::common::stored_rules::{Shape, StoredRules};
use crate::ops::restore::job::Job;
use crate::ops::restore::shared::Shared;
use crate::repo::storage::names::{PACKS, SNAPSHOTS};

/// What the snapshot says of the names that one of its directories lacks.
#[derive(Default)]
pub struct DirRecord {
    pub omitted: Omitted,
    /// The archive that the snapshot was imported from did not list the directory, so it may hold only a part of it.
    pub is_invented: bool,
    pub ignore_rules: Vec<Matcher>,
}

pub struct Sparing<'a> {
    shared: &'a Shared<'a>,
    job: &'a Job<'a>,
    /// The sources, nested ones too. The user named them, so they count even if they are mount points.
    sources: HashSet<&'a RawPath>,
    restore_excludes: StoredRules<'a>,
    rewritten_out: RewrittenOut,
    /// The snapshot has no record, and may have passed over mount points that are plain directories now.
    may_have_kept_to_one_file_system: bool,
}

impl<'a> Sparing<'a> {
    pub fn new(shared: &'a Shared<'a>, job: &'a Job<'a>) -> Result<Sparing<'a>> {
        let nested = job.scope.iter().flat_map(|scope| &scope.nested);
        let assumes_one_file_system =
            shared.options.delete.as_ref().is_some_and(|delete| delete.assumed_excludes.one_file_system);
        Ok(Sparing {
            shared,
            job,
            sources: job.snapshot.sources.iter().chain(nested).collect(),
            restore_excludes: StoredRules::for_restore(&shared.options.exclude, job.snapshot),
            rewritten_out: shared.repo.storage.rewritten_out_of(job.snapshot)?,
            may_have_kept_to_one_file_system: job.scope.is_none() && assumes_one_file_system,
        })
    }

    /// Why a directory is not searched, although the snapshot holds it as `entry`. `parent` is open on the one above.
    pub fn reason_for_held_dir(&mut self, parent: &File, found: &Found, entry: &Entry) -> Option<String> {
        let is_named = self.sources.contains(&found.path) || self.job.named.is_on_way(&found.path);
        let is_mounted = is_mount_point(parent, &found.name, &found.stat);
        if is_mounted && !is_named {
            return Some("a mount point".into());
        }
        // That is how a disk looks when it is not mounted.
        let may_hide_disk = is_mounted || self.job.snapshot.partial || self.may_have_kept_to_one_file_system;
        if entry.file_count() == 0 && may_hide_disk && holds_anything(parent, found) {
            return Some("empty in the snapshot, where its disk may not have been mounted".into());
        }
        self.reason_for_anything(parent, found)
    }

    /// Why something stays that the snapshot lacks, or holds as a file. `above` are the records of the directories that
    /// it lies in, outermost first, of which one that the snapshot lacks has an empty one.
    pub fn reason_for_surplus<'r>(
        &mut self,
        parent: &File,
        found: &Found,
        above: impl DoubleEndedIterator<Item = &'r DirRecord>,
    ) -> Option<String> {
        let Found { path, stat, .. } = found;
        let mut outwards = above.rev().peekable();
        if let Some(record) = outwards.peek() {
            if record.omitted.contains(&path.name()) {
                return Some("left out of the snapshot".into());
            }
            if record.is_invented {
                return Some("in a directory that the imported archive did not list".into());
            }
        }
        if self.rewritten_out.contains(path) {
            return Some("rewritten out of the snapshot".into());
        }
        let mut matchers = outwards.flat_map(|record| record.ignore_rules.iter().rev());
        if let Some(Verdict::Exclude(rule)) = matchers.find_map(|matcher| matcher.verdict(path, stat.is_dir())) {
            return Some(rule);
        }
        if is_mount_point(parent, &found.name, stat) {
            return Some("a mount point".into());
        }
        self.reason_for_anything(parent, found)
    }

    pub fn rule_against_restoring(&mut self, path: &RawPath, entry: &Entry) -> Option<String> {
        self.restore_excludes.rule_against(path, entry)
    }

    fn reason_for_anything(&mut self, parent: &File, found: &Found) -> Option<String> {
        if self.shared.protected.has(&found.stat) {
            return Some("cdcbak itself needs it".into());
        }
        if found.stat.is_dir() && looks_like_repository(parent, &found.name) {
            return Some("a repository, in which nothing is deleted".into());
        }
        self.restore_excludes.rule_matching(&found.path, shape_of(&found.stat))
    }
}

pub fn shape_of(stat: &Stat) -> Shape {
    if stat.is_dir() {
        Shape::Dir
    } else if stat.is_file() {
        Shape::File { bytes: stat.size }
    } else {
        Shape::Special
    }
}

fn holds_anything(parent: &File, found: &Found) -> bool {
    let names = read::open(parent, &found.name).and_then(read::names);
    !names.is_ok_and(|names| names.is_empty())
}

/// Any repository may hold backups that are newer than this snapshot. Its config may be what is damaged, and a
/// copy of it may lack the directories that were empty.
fn looks_like_repository(parent: &File, name: &RawPath) -> bool {
    let has_dir = |inner: &&str| Stat::at(parent, &name.join(&RawPath::of(inner))).is_ok_and(|stat| stat.is_dir());
    [PACKS, SNAPSHOTS].iter().all(has_dir)
}
