//! Telling a moved directory from one that was removed and another that was added.
//!
//! A move keeps each file's name, size and time. So each added file that has those of a removed one votes for the pairs
//! of directories below which the two have the same path. A pair is a move if more than half of its files vote for it.
//! That is only a guess at what to compare with what: the files of a move are then compared as any others.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use anyhow::Result;

use super::{Change, Difference};
use crate::format::RawPath;
use crate::format::tree::{Entry, Time};
use crate::ops::FileType;
use crate::repo::Reader;
use crate::repo::read::look_up;

/// A name, size and time that more removed files share says nothing of where one of them went.
const MAX_LOOKALIKES: usize = 16;

#[derive(Default)]
pub struct Moves {
    /// By its new path, each moved directory's old path and entry.
    origins: HashMap<RawPath, (RawPath, Entry)>,
    old_paths: HashSet<RawPath>,
}

impl Moves {
    pub fn origin_of(&self, new_path: &RawPath) -> Option<&(RawPath, Entry)> {
        self.origins.get(new_path)
    }

    pub fn has_left(&self, old_path: &RawPath) -> bool {
        self.old_paths.contains(old_path)
    }
}

/// A file's name, size and time.
type Looks = (RawPath, u64, Time);

/// What only one side has.
#[derive(Default)]
struct OneSide {
    /// Each directory, with the number of files below it.
    dirs: HashMap<RawPath, u64>,
    /// The directories that the files lie in.
    files: HashMap<Looks, Vec<RawPath>>,
    /// The directories that are taken for a move, and those with the ones above them.
    taken: HashSet<RawPath>,
    ways_to_taken: HashSet<RawPath>,
}

impl OneSide {
    /// A directory must come before what it holds.
    fn add(&mut self, Difference { path, file_type, old_size, new_size, mtime, .. }: Difference) {
        if file_type == FileType::Dir {
            self.dirs.insert(path, 0);
            return;
        }
        let parent = path.parent();
        if !self.dirs.contains_key(&parent) {
            return;
        }
        for dir in parent.ancestors() {
            let Some(files) = self.dirs.get_mut(&dir) else { break };
            *files += 1;
        }
        self.files.entry((path.name(), old_size.or(new_size).unwrap_or(0), mtime)).or_default().push(parent);
    }

    fn is_free(&self, dir: &RawPath) -> bool {
        !self.ways_to_taken.contains(dir) && !dir.ancestors().any(|above| self.taken.contains(&above))
    }

    fn take(&mut self, dir: &RawPath) {
        self.taken.insert(dir.clone());
        self.ways_to_taken.extend(dir.ancestors());
    }
}

#[derive(Default)]
pub struct MoveFinder {
    removed: OneSide,
    added: OneSide,
}

impl MoveFinder {
    pub fn add(&mut self, difference: Difference) {
        match difference.change {
            Change::Removed => self.removed.add(difference),
            Change::Added => self.added.add(difference),
            Change::Modified | Change::Metadata | Change::Moved => {}
        }
    }

    /// No moved directory lies in another, on either side.
    pub fn moves(mut self, reader: &Reader, old_root: &Entry) -> Result<Moves> {
        let mut pairs: Vec<_> = self.votes().into_iter().collect();
        pairs.retain(|((old, new), votes)| 2 * votes > self.removed.dirs[old].max(self.added.dirs[new]));
        // A directory has no fewer votes than one inside it, and comes before it.
        pairs.sort_unstable_by(|(a, a_votes), (b, b_votes)| (Reverse(a_votes), a).cmp(&(Reverse(b_votes), b)));
        let mut moves = Moves::default();
        for ((old, new), _) in pairs {
            if self.removed.is_free(&old)
                && self.added.is_free(&new)
                && let Some(entry) = look_up(reader, old_root, &old)?
            {
                self.removed.take(&old);
                self.added.take(&new);
                moves.old_paths.insert(old.clone());
                moves.origins.insert(new, (old, entry));
            }
        }
        Ok(moves)
    }

    /// By the old and the new path of a directory.
    fn votes(&self) -> HashMap<(RawPath, RawPath), u64> {
        let mut votes = HashMap::new();
        for (looks, new_dirs) in &self.added.files {
            let Some(old_dirs) = self.removed.files.get(looks).filter(|dirs| dirs.len() <= MAX_LOOKALIKES) else {
                continue;
            };
            for new in new_dirs {
                for old in old_dirs {
                    self.vote_upwards(old, new, &mut votes);
                }
            }
        }
        votes
    }

    fn vote_upwards(&self, old: &RawPath, new: &RawPath, votes: &mut HashMap<(RawPath, RawPath), u64>) {
        for (old, new) in old.ancestors().zip(new.ancestors()) {
            if !self.removed.dirs.contains_key(&old) || !self.added.dirs.contains_key(&new) {
                break;
            }
            let has_same_name = old.name() == new.name();
            *votes.entry((old, new)).or_default() += 1;
            if !has_same_name {
                break;
            }
        }
    }
}
