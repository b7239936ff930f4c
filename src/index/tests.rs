use std::time::{Duration, Instant};

use super::examples::{Example, delta, full, id, pack};
use super::{BaseUse, BlockAddress, Index, Sketches};

fn base_and_delta() -> Example {
    Example::of([pack("old", &[full("base", 1000)]), pack("new", &[delta("edit", 1000, 50, &["base"])])])
}

fn is_known(example: &Example, blob: &str) -> bool {
    example.index.view().unwrap().is_known(&id(blob)).unwrap()
}

/// Each of the ways in which the pack `old` can cease to count.
const LOSSES: [fn(&Example); 3] = [
    |example| example.leave_notice("old"),
    |example| example.index.set_damaged(&[BlockAddress { pack: id("old"), offset: 0 }], &[]).unwrap(),
    |example| example.index.remove_packs(&[example.index.view().unwrap().packs().unwrap()[0].key]).unwrap(),
];

#[test]
fn a_delta_is_known_only_while_its_base_has_a_usable_full_copy() {
    for lose_old in LOSSES {
        let example = base_and_delta();
        assert!(is_known(&example, "edit") && !is_known(&example, "never stored"));
        lose_old(&example);
        assert!(!is_known(&example, "base") && !is_known(&example, "edit"));

        let base_as_delta = [full("other", 1000), delta("base", 1000, 50, &["other"])];
        example.index.add_packs(vec![pack("as delta", &base_as_delta)]).unwrap();
        assert!(is_known(&example, "base") && !is_known(&example, "edit"));
        example.index.add_packs(vec![pack("as full", &[full("base", 1000)])]).unwrap();
        assert!(is_known(&example, "edit"));
    }
}

#[test]
fn every_loss_starts_a_generation_and_a_gain_starts_none() {
    for lose_old in LOSSES {
        let example = base_and_delta();
        let generation = || example.index.view().unwrap().generation().unwrap();
        let first = generation();
        example.index.add_packs(vec![pack("more", &[full("more", 10)])]).unwrap();
        assert_eq!(generation(), first);
        lose_old(&example);
        assert!(generation() > first);
    }
}

#[test]
fn a_salvaged_pack_makes_nothing_known() {
    let example = Example::of([]);
    example.index.add_salvaged_pack(pack("torn", &[full("blob", 10)]), 7).unwrap();
    assert_eq!(example.best_copy("blob").block.pack, id("torn"));
    assert!(!is_known(&example, "blob"));
}

#[test]
fn the_best_copy_is_usable_then_full_then_new() {
    let as_full = [full("blob", 1000)];
    let as_delta = [full("base", 1000), delta("blob", 1000, 9, &["base"])];
    let example = Example::of([
        pack("old", &as_full),
        pack("new", &as_full),
        pack("delta", &as_delta),
        pack("noticed", &as_full),
    ]);
    example.leave_notice("noticed");
    let copies = example.index.view().unwrap().copies(&id("blob")).unwrap();
    let packs: Vec<_> = copies.iter().map(|copy| copy.block.pack).collect();
    assert_eq!(packs, ["new", "old", "delta", "noticed"].map(id));
}

#[test]
fn the_costs_of_a_pack_add_up_to_its_size() {
    let mut info = pack("pack", &[full("a", 333), full("b", 1), delta("c", 5000, 77, &["a"])]);
    info.size = 10_007;
    let example = Example::of([info]);
    assert_eq!(["a", "b", "c"].map(|blob| example.best_copy(blob).cost).iter().sum::<u32>(), 10_007);
}

#[test]
fn a_delta_counts_only_for_its_first_base() {
    let deltas = [delta("x", 900, 30, &["first", "second"]), delta("y", 900, 12, &["first"])];
    let example = Example::of([pack("pack", &deltas)]);
    let use_of = |blob| example.index.view().unwrap().base_use(&id(blob)).unwrap();
    assert_eq!(use_of("first"), Some(BaseUse { deltas: 2, payload_bytes: 42 }));
    assert_eq!(use_of("second"), Some(BaseUse::default()));
    assert_eq!(use_of("x"), None);
}

#[test]
fn an_open_view_sees_this_process_s_updates_at_once() {
    let example = Example::of([]);
    let view = example.index.view().unwrap();
    assert!(!view.is_known(&id("blob")).unwrap());
    example.index.add_packs(vec![pack("pack", &[full("blob", 10)])]).unwrap();
    assert!(view.is_known(&id("blob")).unwrap());
}

#[test]
fn an_idle_view_lets_another_process_recycle_the_log_and_then_sees_its_updates() {
    let example = base_and_delta();
    let view = example.index.view().unwrap();
    assert!(!view.is_known(&id("blob")).unwrap());

    let other = Index::open(example.index.path(), Sketches::Keep).unwrap();
    other.add_packs(vec![pack("pack", &[full("blob", 10)])]).unwrap();
    let connection = rusqlite::Connection::open(other.path()).unwrap();
    let is_held_back = || connection.query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get(0)).unwrap();
    let started = Instant::now();
    while is_held_back() {
        assert!(started.elapsed() < Duration::from_secs(30), "the view never let go");
    }
    assert!(view.is_known(&id("blob")).unwrap());
}
