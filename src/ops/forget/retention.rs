//! Which snapshots a policy keeps: its rules for each host and set of sources, and what is kept whatever they say.

use std::collections::{BTreeMap, HashMap};

use anyhow::Result;
use jiff::tz::TimeZone;

use super::Policy;
use crate::error::Failure;
use crate::format::{Id, RawPath};
use crate::repo::StoredSnapshot;

/// Why each of `snapshots`, which are oldest first, is kept. One with no reason is to go.
pub fn reasons_to_keep(
    policy: &Policy,
    snapshots: &[StoredSnapshot],
    zone: &TimeZone,
) -> Result<HashMap<Id, Vec<String>>> {
    let mut kept = HashMap::new();
    let mut groups: BTreeMap<(&str, &[RawPath]), Vec<&StoredSnapshot>> = BTreeMap::new();
    for snapshot in snapshots.iter().rev() {
        // A wrong clock must neither lose its own snapshots nor push out the real ones.
        if snapshot.is_in_future() {
            kept.insert(snapshot.id, vec!["dated in the future".into()]);
        } else {
            groups.entry((&snapshot.host, &snapshot.sources)).or_default().push(snapshot);
        }
    }
    for group in groups.into_values() {
        let reasons = reasons_in_group(policy, &group, zone)?;
        kept.extend(group.iter().map(|snapshot| snapshot.id).zip(reasons));
    }
    Ok(kept)
}

/// `group` is newest first, and not empty.
fn reasons_in_group(policy: &Policy, group: &[&StoredSnapshot], zone: &TimeZone) -> Result<Vec<Vec<String>>> {
    let mut reasons = policy.reasons(group, zone);
    if reasons.iter().all(Vec::is_empty) {
        let host = &group[0].host;
        let source = group[0].sources.first().cloned().unwrap_or_default();
        return Err(Failure::usage(format!(
            "this policy would keep no snapshot of {source} from the host {host:?}, so nothing was removed. \
             Check the tags' spelling, or add a rule such as --keep-last 1"
        )));
    }
    if let Some(position) = group.iter().position(|snapshot| !snapshot.partial)
        && reasons[position].is_empty()
    {
        reasons[position].push("newest complete".into());
    }
    Ok(reasons)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::select::examples::snapshot;

    fn snapshots_at(times: &[&str]) -> Vec<StoredSnapshot> {
        times.iter().zip(1..).map(|(time, id)| snapshot(&format!("{id}"), time)).collect()
    }

    /// Each snapshot's reasons, oldest first.
    fn reasons(policy: &Policy, snapshots: &[StoredSnapshot], zone: TimeZone) -> Vec<String> {
        let kept = reasons_to_keep(policy, snapshots, &zone).unwrap();
        snapshots.iter().map(|snapshot| kept[&snapshot.id].join(", ")).collect()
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
        assert!(reasons_to_keep(&policy, &snapshots, &TimeZone::UTC).is_err());
    }
}
