use std::collections::HashSet;

use super::marks::{Mark, Marks};
use super::plan::{Plan, Why};
use super::run::batch_len;
use crate::format::Id;
use crate::index::examples::{Example, at_depth, delta, full, id, pack};

const MB: u32 = 1_000_000;

/// The plan for snapshots that need these blobs.
fn plan(example: &Example, needed: &[&str], max_unused_percent: f64) -> (Plan, Marks) {
    let index = example.index.view().unwrap();
    let mut marks = Marks::default();
    for copy in needed.iter().map(|blob| example.best_copy(blob)) {
        marks.set(copy.key, Mark::Needed);
        for base in index.best_chain(&copy).unwrap().unwrap().copies().filter(|link| link.key != copy.key) {
            marks.set(base.key, Mark::Base);
        }
    }
    (Plan::new(&example.index, &mut marks, max_unused_percent, |_| false).unwrap(), marks)
}

fn repacked(plan: &Plan) -> Vec<(Id, Why)> {
    plan.repacked.iter().map(|repack| (repack.usage.pack.id, repack.why)).collect()
}

fn cost(example: &Example, blob: &str) -> u64 {
    example.best_copy(blob).cost.into()
}

/// Packs of 10 MB, of which `a`, `b` and `c` are needed.
fn partly_unused() -> Example {
    Example::of([
        pack("a tenth unused", &[full("a", 9 * MB), full("x", MB)]),
        pack("half unused", &[full("b", 5 * MB), full("y", 5 * MB)]),
        pack("all used", &[full("c", 10 * MB)]),
        pack("all unused", &[full("z", 10 * MB)]),
    ])
}

#[test]
fn the_emptiest_packs_are_repacked_until_little_enough_is_unused() {
    let example = partly_unused();
    let (half, tenth) = ((id("half unused"), Why::Unused), (id("a tenth unused"), Why::Unused));
    let (x, y) = (cost(&example, "x"), cost(&example, "y"));
    for (percent, expected, left) in [(26.0, vec![], x + y), (24.0, vec![half], x), (4.0, vec![half, tenth], 0)] {
        let (plan, _) = plan(&example, &["a", "b", "c"], percent);
        assert_eq!(plan.removed.iter().map(|pack| pack.id).collect::<Vec<_>>(), [id("all unused")]);
        assert_eq!((repacked(&plan), plan.unused_bytes_left), (expected, left), "{percent}%");
    }
}

#[test]
fn a_noticed_pack_is_repacked_however_much_may_be_unused() {
    let example = partly_unused();
    example.leave_notice("all used");
    assert_eq!(repacked(&plan(&example, &["a", "b", "c"], f64::INFINITY).0), [(id("all used"), Why::Noticed)]);
}

#[test]
fn a_salvaged_pack_stays_although_nothing_known_in_it_is_needed() {
    let example = Example::of([]);
    example.index.add_salvaged_pack(pack("torn", &[full("x", MB)]), 1).unwrap();
    let (plan, _) = plan(&example, &[], 0.0);
    assert!(plan.removed.is_empty() && plan.repacked.is_empty());
}

#[test]
fn small_packs_are_joined_once_the_largest_would_grow_fivefold() {
    let tenths = [("a", 1), ("b", 1), ("c", 1), ("d", 1), ("e", 1), ("f", 5), ("g", 5), ("h", 5), ("i", 9)];
    let example = Example::of(tenths.map(|(name, tenths)| pack(name, &[full(name, tenths * MB / 10)])));
    for (needed, joined) in [("abcdfghi", ""), ("abcdefghi", "abcde")] {
        let names = |letters: &'static str| letters.split_inclusive(|_| true);
        let (plan, _) = plan(&example, &names(needed).collect::<Vec<_>>(), 5.0);
        assert_eq!(repacked(&plan), names(joined).map(|name| (id(name), Why::Small)).collect::<Vec<_>>());
    }
}

/// Each version adds a tenth of new bytes to the last, and all lie in one pack.
fn chain() -> Example {
    let link = |n: u8| at_depth(n, delta(&n.to_string(), 10 * MB, MB, &[&(n - 1).to_string()]));
    Example::of([pack("chain", &[full("0", 10 * MB), link(1), link(2), link(3), link(4), link(5)])])
}

/// The versions in `chain` that are dissolved, and those that are stored anew.
fn fates(needed: &[&str], max_unused_percent: f64) -> [Vec<u8>; 2] {
    let example = chain();
    let (_, marks) = plan(&example, needed, max_unused_percent);
    let with = |mark| (0..6).filter(|n: &u8| marks.has(example.best_copy(&n.to_string()).key, mark)).collect();
    [Mark::Dissolved, Mark::Reencoded].map(with)
}

#[test]
fn a_dead_stem_is_dissolved_if_its_links_add_up_and_a_dead_middle_only_by_an_erasure() {
    assert_eq!(fates(&["2", "5"], 1.0), [[0; 0], []]);
    assert_eq!(fates(&["3", "5"], 1.0), [vec![0, 1, 2], vec![3]]);
    assert_eq!(fates(&["0", "5"], 1.0), [[0; 0], []]);
    assert_eq!(fates(&["0", "2", "3", "5"], 0.0), [[1, 4], [2, 5]]);
}

/// A dead base, and a needed delta on it that has `new_bytes` of its own.
fn dead_base(new_bytes: u32) -> Example {
    Example::of([
        pack("old", &[full("base", 10 * MB)]),
        pack("new", &[delta("edit", 10 * MB, new_bytes, &["base"]), full("other", 10 * MB)]),
    ])
}

#[test]
fn a_dead_base_is_dissolved_if_that_frees_a_quarter_of_it() {
    assert_eq!(repacked(&plan(&dead_base(2 * MB), &["edit", "other"], 1.0).0), []);

    let example = dead_base(3 * MB);
    let (plan, marks) = plan(&example, &["edit", "other"], 1.0);
    assert_eq!(repacked(&plan), [(id("old"), Why::Unused), (id("new"), Why::OutdatedDeltas)]);
    let [base, edit, other] = ["base", "edit", "other"].map(|blob| example.best_copy(blob).key);
    assert_eq!(plan.dissolved, [(base, vec![edit])].into());
    assert_eq!([base, edit, other].map(|key| marks.stays_as_it_is(key)), [false, false, true]);
}

#[test]
fn an_erasure_dissolves_a_base_that_frees_nothing_and_leaves_no_old_delta() {
    let (plan, _) = plan(&dead_base(10), &["edit", "other"], 0.0);
    assert_eq!(repacked(&plan), [(id("old"), Why::Unused), (id("new"), Why::OutdatedDeltas)]);
}

#[test]
fn a_base_that_a_snapshot_needs_is_never_dissolved() {
    assert_eq!(repacked(&plan(&dead_base(6 * MB), &["base", "edit", "other"], 0.0).0), []);
}

#[test]
fn a_kept_base_counts_as_unused_in_full_once_no_new_delta_uses_it() {
    let example = Example::of([
        pack("old", &[full("first", 10 * MB), full("x", 20 * MB)]),
        pack("other", &[full("second", MB), full("a", 20 * MB)]),
        pack("new", &[delta("edit", 10 * MB, 3 * MB, &["first", "second"]), full("b", 20 * MB)]),
    ]);
    let (plan, _) = plan(&example, &["edit", "a", "b"], 20.0);
    assert_eq!(repacked(&plan), [(id("old"), Why::Unused)]);
    let index = example.index.view().unwrap();
    let unused = plan.unused_bytes_left + plan.orphaned_bytes(&index, &HashSet::new()).unwrap();
    assert_eq!(unused, cost(&example, "edit") + cost(&example, "second"));
}

#[test]
fn a_batch_takes_what_fits_and_at_least_one_pack() {
    let (plan, _) = plan(&partly_unused(), &["a", "b", "c"], 0.0);
    assert_eq!([1, 13 * MB, 15 * MB].map(|limit| batch_len(&plan.repacked, limit.into())), [1, 1, 2]);
}
