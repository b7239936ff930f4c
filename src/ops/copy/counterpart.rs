//! Which of the target's snapshots, if any, stands for one of the source's.
//!
//! Snapshots of one origin are **kin**: they differ only by tags and rewrites. A file that all the target's kin lack
//! has been rewritten out there, and may be a secret. So it goes back only if the user names its snapshot by id.

use anyhow::Result;

use crate::error::unless_lost;
use crate::format::RawPath;
use crate::format::extras::Field;
use crate::format::tree::Totals;
use crate::ops::common::asked::Asked;
use crate::repo::read::{Followed, Follower, OnLoss, TreeWalk};
use crate::repo::{Reader, StoredSnapshot};

/// The snapshot that stands for one of the source's.
pub struct Counterpart {
    pub copy: StoredSnapshot,
    /// It is only the copy of another rewrite. The target may never have had the files that it lacks, so the user must be told.
    pub is_lesser: bool,
}

/// `holds_all_of` says whether one of the `kin` has every path that `snapshot` has.
pub fn counterpart(
    snapshot: &StoredSnapshot,
    kin: &[&StoredSnapshot],
    asked: Asked,
    holds_all_of: impl Fn(&StoredSnapshot) -> Result<bool>,
) -> Result<Option<Counterpart>> {
    let totals = snapshot.totals();
    for &other in kin.iter().filter(|other| other.totals() == totals) {
        // Two rewrites may have taken out different files of one size.
        let needs_no_look = asked == Asked::AmongOthers && !may_be_of_another_rewrite(other, snapshot);
        if needs_no_look || holds_all_of(other)? {
            return Ok(Some(Counterpart { copy: other.clone(), is_lesser: false }));
        }
    }
    if asked == Asked::ByName {
        return Ok(None);
    }
    for other in kin {
        if is_no_smaller(other.totals(), totals) && holds_all_of(other)? {
            return Ok(None);
        }
    }
    let largest = kin.iter().copied().max_by_key(|other| other.totals().files);
    Ok(largest.map(|other| Counterpart { copy: other.clone(), is_lesser: other.copied_from().is_some() }))
}

/// It goes by the records alone, so that a nightly copy need not walk through every snapshot.
fn may_be_of_another_rewrite(copy: &StoredSnapshot, snapshot: &StoredSnapshot) -> bool {
    copy.copied_from().is_some_and(|id| id != snapshot.id)
        && copy.extras.get(Field::REWRITTEN_OUT) != snapshot.extras.get(Field::REWRITTEN_OUT)
}

fn is_no_smaller(totals: Totals, than: Totals) -> bool {
    totals.files >= than.files && totals.dirs >= than.dirs && totals.bytes >= than.bytes
}

/// Whether the snapshot `outer` has every path that `inner` has. What cannot be read counts against it.
pub fn holds_all(outer: (&Reader, &StoredSnapshot), inner: (&Reader, &StoredSnapshot)) -> Result<bool> {
    let (outer_reader, outer) = outer;
    let (inner_reader, inner) = inner;
    let compare = || {
        let mut follower = Follower::new(Some(outer.root.clone()), OnLoss::Fail);
        let mut walk = TreeWalk::new(inner_reader);
        let mut next = Some((RawPath::root(), inner.root.clone()));
        while let Some((path, entry)) = next {
            while follower.dir().is_some_and(|dir| !path.is_within(dir)) {
                follower.leave();
            }
            let found = follower.find(outer_reader, &path.name())?;
            if !matches!(found, Followed::Found(_)) {
                return Ok(false);
            }
            if entry.is_dir() {
                follower.enter(outer_reader, &path, &found)?;
                walk.descend(&path, &entry);
            }
            next = walk.next_entry()?;
        }
        Ok(true)
    };
    Ok(unless_lost(compare())?.unwrap_or(false))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::tree::Kind;
    use crate::select::examples::snapshot;

    /// Each letter of `files` is a file. Its tags keep them, for `holds_all_of`.
    fn with_files(files: &str) -> StoredSnapshot {
        let mut snapshot = snapshot("a", "2020-01-01T00:00");
        let Kind::Dir { totals, .. } = &mut snapshot.record.root.kind else { unreachable!() };
        totals.files = files.len() as u64;
        snapshot.record.tags = vec![files.into()];
        snapshot
    }

    fn counterpart_of(files: &str, in_target: &[&str], asked: Asked) -> Option<String> {
        let kin: Vec<_> = in_target.iter().map(|files| with_files(files)).collect();
        let holds_all_of = |other: &StoredSnapshot| Ok(files.chars().all(|file| other.tags[0].contains(file)));
        let found = counterpart(&with_files(files), &kin.iter().collect::<Vec<_>>(), asked, holds_all_of).unwrap();
        found.map(|other| other.copy.tags[0].clone())
    }

    #[test]
    fn no_file_goes_back_that_was_rewritten_out_of_the_target() {
        assert_eq!(counterpart_of("abc", &["ab"], Asked::AmongOthers).unwrap(), "ab");
        assert_eq!(counterpart_of("c", &["ab"], Asked::AmongOthers).unwrap(), "ab");
        assert_eq!(counterpart_of("ac", &["ab"], Asked::AmongOthers).unwrap(), "ab");
    }

    #[test]
    fn a_rewrite_in_the_source_is_copied_if_it_brings_no_new_file() {
        assert_eq!(counterpart_of("ab", &[], Asked::AmongOthers), None);
        assert_eq!(counterpart_of("ab", &["abc"], Asked::AmongOthers), None);
        assert_eq!(counterpart_of("ab", &["abc", "ab"], Asked::AmongOthers).unwrap(), "ab");
    }

    #[test]
    fn only_the_same_files_stand_for_a_snapshot_that_is_named() {
        assert_eq!(counterpart_of("abc", &["ab"], Asked::ByName), None);
        assert_eq!(counterpart_of("ac", &["ab"], Asked::ByName), None);
        assert_eq!(counterpart_of("ac", &["ab", "ac"], Asked::ByName).unwrap(), "ac");
    }
}
