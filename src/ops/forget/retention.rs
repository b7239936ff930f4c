//! Which snapshots a policy keeps: its rules for each group, and what is kept whatever they say.

use std::collections::{BTreeMap, HashMap, HashSet};

use anyhow::Result;
use jiff::tz::TimeZone;

use super::Policy;
use super::group_by::{GroupBy, GroupKey};
use crate::error::Failure;
use crate::format::Id;
use crate::repo::StoredSnapshot;

/// What the snapshots' records do not say.
pub struct Circumstances<'a> {
    pub zone: TimeZone,
    /// Those that another command may yet remove, however long it has been asleep.
    pub in_doubt: &'a HashSet<Id>,
    pub can_restore: &'a mut dyn FnMut(&StoredSnapshot) -> Result<bool>,
}

/// Why each of `snapshots`, which are oldest first, is kept. One with no reason is to go.
pub fn reasons_to_keep(
    policy: &Policy,
    group_by: GroupBy,
    snapshots: &[StoredSnapshot],
    circumstances: &mut Circumstances,
) -> Result<HashMap<Id, Vec<String>>> {
    let mut kept = HashMap::new();
    let mut groups: BTreeMap<GroupKey, Vec<&StoredSnapshot>> = BTreeMap::new();
    for snapshot in snapshots.iter().rev() {
        // A wrong clock must neither lose its own snapshots nor push out the real ones.
        if snapshot.is_in_future() {
            kept.insert(snapshot.id, vec!["dated in the future".into()]);
        } else {
            groups.entry(group_by.key_of(snapshot)).or_default().push(snapshot);
        }
    }
    for group in groups.into_values() {
        let reasons = reasons_in_group(policy, &group, circumstances)?;
        kept.extend(group.iter().map(|snapshot| snapshot.id).zip(reasons));
    }
    Ok(kept)
}

/// `group` is newest first, and not empty.
fn reasons_in_group(
    policy: &Policy,
    group: &[&StoredSnapshot],
    circumstances: &mut Circumstances,
) -> Result<Vec<Vec<String>>> {
    let mut reasons = policy.reasons(group, &circumstances.zone);
    if reasons.iter().all(Vec::is_empty) {
        let host = &group[0].host;
        let source = group[0].sources.first().cloned().unwrap_or_default();
        return Err(Failure::usage(format!(
            "this policy would keep no snapshot of {source} from the host {host:?}, so nothing was removed. \
             Check the tags' spelling, or add a rule such as --keep-last 1"
        )));
    }
    keep_last_good(group, &mut reasons, circumstances)?;
    if group.iter().any(|snapshot| circumstances.in_doubt.contains(&snapshot.id)) {
        keep_stand_ins(policy, group, &mut reasons, circumstances)?;
    }
    Ok(reasons)
}

/// Keeps the newest snapshot that is not partial, and the newest that can also be restored.
fn keep_last_good(
    group: &[&StoredSnapshot],
    reasons: &mut [Vec<String>],
    circumstances: &mut Circumstances,
) -> Result<()> {
    let (complete, partial): (Vec<usize>, Vec<usize>) =
        (0..group.len()).partition(|&position| !group[position].partial);
    if let Some(&newest) = complete.first() {
        keep_unless_kept(&mut reasons[newest], "newest complete");
    }
    if reasons.iter().all(|reasons| !reasons.is_empty()) {
        return Ok(());
    }
    for position in complete.into_iter().chain(partial) {
        if (circumstances.can_restore)(group[position])? {
            keep_unless_kept(&mut reasons[position], "newest that can be restored");
            break;
        }
    }
    Ok(())
}

/// Also keeps what the policy would if those in doubt were gone already. And since `tag` and `rewrite`
/// remove either a snapshot or its successor, it keeps both or neither.
fn keep_stand_ins(
    policy: &Policy,
    group: &[&StoredSnapshot],
    reasons: &mut [Vec<String>],
    circumstances: &mut Circumstances,
) -> Result<()> {
    const REASON: &str = "in case an unfinished command removes another";
    let is_kept_in_doubt =
        |position: &usize| !reasons[*position].is_empty() && circumstances.in_doubt.contains(&group[*position].id);
    let origins: HashSet<Id> =
        (0..group.len()).filter(is_kept_in_doubt).map(|position| group[position].origin).collect();
    for (snapshot, reasons) in group.iter().zip(&mut *reasons) {
        if origins.contains(&snapshot.origin) {
            keep_unless_kept(reasons, REASON);
        }
    }

    let positions: Vec<usize> =
        (0..group.len()).filter(|&position| !circumstances.in_doubt.contains(&group[position].id)).collect();
    let rest: Vec<&StoredSnapshot> = positions.iter().map(|&position| group[position]).collect();
    let mut reasons_of_rest = policy.reasons(&rest, &circumstances.zone);
    if reasons_of_rest.iter().all(Vec::is_empty) {
        reasons.iter_mut().for_each(|reasons| keep_unless_kept(reasons, REASON));
        return Ok(());
    }
    keep_last_good(&rest, &mut reasons_of_rest, circumstances)?;
    for (position, reasons_in_rest) in positions.into_iter().zip(reasons_of_rest) {
        if !reasons_in_rest.is_empty() {
            keep_unless_kept(&mut reasons[position], REASON);
        }
    }
    Ok(())
}

fn keep_unless_kept(reasons: &mut Vec<String>, reason: &str) {
    if reasons.is_empty() {
        reasons.push(reason.into());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::format::RawPath;
    use crate::select::examples::snapshot;

    fn snapshots_at(times: &[&str]) -> Vec<StoredSnapshot> {
        times.iter().zip(1..).map(|(time, id)| snapshot(&format!("{id}"), time)).collect()
    }

    /// Each snapshot's reasons, oldest first.
    fn reasons(policy: &Policy, snapshots: &[StoredSnapshot], zone: TimeZone) -> Vec<String> {
        reasons_when(policy, snapshots, zone, &[], &[]).unwrap()
    }

    /// The last two are positions in `snapshots`.
    fn reasons_when(
        policy: &Policy,
        snapshots: &[StoredSnapshot],
        zone: TimeZone,
        in_doubt: &[usize],
        broken: &[usize],
    ) -> Result<Vec<String>> {
        let in_doubt = &in_doubt.iter().map(|&position| snapshots[position].id).collect();
        let can_restore =
            &mut |snapshot: &StoredSnapshot| Ok(broken.iter().all(|&position| snapshots[position].id != snapshot.id));
        let circumstances = &mut Circumstances { zone, in_doubt, can_restore };
        let kept = reasons_to_keep(policy, GroupBy::default(), snapshots, circumstances)?;
        Ok(snapshots.iter().map(|snapshot| kept[&snapshot.id].join(", ")).collect())
    }

    fn four_days() -> Vec<StoredSnapshot> {
        snapshots_at(&["2020-01-01T00:00", "2020-01-02T00:00", "2020-01-03T00:00", "2020-01-04T00:00"])
    }

    #[test]
    fn the_newest_that_can_be_restored_is_kept_and_a_complete_one_comes_first() {
        const GOOD: &str = "newest that can be restored";
        let mut snapshots = four_days();
        snapshots[2].record.partial = true;
        let reasons = |broken| reasons_when(&keep_last_one(), &snapshots, TimeZone::UTC, &[], broken).unwrap();
        assert_eq!(reasons(&[3]), ["", GOOD, "", "last"]);
        assert_eq!(reasons(&[0, 1, 3]), ["", "", GOOD, "last"]);
        assert_eq!(reasons(&[0, 1, 2, 3]), ["", "", "", "last"]);
    }

    #[test]
    fn a_snapshot_that_another_command_is_removing_fills_no_slot() {
        const STAND_IN: &str = "in case an unfinished command removes another";
        let reasons = |going| reasons_when(&keep_last_one(), &four_days(), TimeZone::UTC, going, &[]).unwrap();
        assert_eq!(reasons(&[3]), ["", "", STAND_IN, "last"]);
        assert_eq!(reasons(&[0, 1]), ["", "", "", "last"]);
        assert_eq!(reasons(&[0, 1, 2, 3]), [STAND_IN, STAND_IN, STAND_IN, "last"]);
    }

    fn keep_last_one() -> Policy {
        Policy { last: Some(1), ..Policy::default() }
    }

    #[test]
    fn a_day_is_local_and_a_spare_slot_keeps_the_oldest() {
        let snapshots = snapshots_at(&["2020-01-01T10:00", "2020-01-01T12:00", "2020-01-01T23:00"]);
        let policy = Policy { daily: Some(2), ..Policy::default() };
        assert_eq!(reasons(&policy, &snapshots, TimeZone::UTC), ["oldest daily", "", "daily"]);
        assert_eq!(reasons(&policy, &snapshots, TimeZone::fixed(jiff::tz::offset(2))), ["", "daily", "daily"]);
    }

    #[test]
    fn within_counts_back_from_the_newest_and_leaves_out_its_start() {
        let snapshots = snapshots_at(&["2020-01-01T00:00", "2020-01-01T00:01", "2020-02-02T00:00"]);
        let policy = Policy { within: "1m1d".parse().ok(), ..Policy::default() };
        assert_eq!(reasons(&policy, &snapshots, TimeZone::UTC), ["", "within", "within"]);
    }

    #[test]
    fn neither_a_partial_snapshot_nor_one_from_the_future_pushes_out_the_last_good_one() {
        let mut snapshots =
            snapshots_at(&["2020-01-01T00:00", "2020-01-02T00:00", "2020-01-03T00:00", "9000-01-01T00:00"]);
        snapshots[2].record.partial = true;
        let expected = ["", "newest complete", "last", "dated in the future"];
        assert_eq!(reasons(&keep_last_one(), &snapshots, TimeZone::UTC), expected);
    }

    #[test]
    fn each_host_and_each_set_of_sources_is_judged_apart() {
        let mut snapshots =
            snapshots_at(&["2020-01-01T00:00", "2020-01-02T00:00", "2020-01-03T00:00", "2020-01-04T00:00"]);
        snapshots[0].record.host = "other".into();
        snapshots[1].record.sources.push(RawPath::of("/more"));
        assert_eq!(reasons(&keep_last_one(), &snapshots, TimeZone::UTC), ["last", "last", "", "last"]);
    }

    #[test]
    fn a_policy_that_would_empty_a_group_is_refused() {
        let mut snapshots = snapshots_at(&["2020-01-01T00:00", "2020-01-02T00:00"]);
        snapshots[0].record.tags = vec!["keep".into()];
        let policy = Policy { tags: vec!["keep".into()], ..Policy::default() };
        assert_eq!(reasons(&policy, &snapshots, TimeZone::UTC), ["tag keep", "newest complete"]);
        snapshots[1].record.host = "other".into();
        assert!(reasons_when(&policy, &snapshots, TimeZone::UTC, &[], &[]).is_err());
    }
}
