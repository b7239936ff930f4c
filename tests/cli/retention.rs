//! `forget`.

use crate::support::*;

fn kept(s: &Sandbox, policy: &str) -> Vec<usize> {
    let report = s.json(&format!("forget --dry-run {policy}"));
    report["snapshots"]
        .as_array()
        .unwrap()
        .iter()
        .enumerate()
        .filter(|(_, row)| row["keep"] == true)
        .map(|(n, _)| n)
        .collect()
}

/// The expected values are what restic answered; `restic_retention.py` beside them asks it.
#[test]
fn policies_keep_what_restic_keeps() {
    let expected: Value = serde_json::from_str(include_str!("../data/restic-retention.json")).unwrap();
    let mut s = Sandbox::new();
    s.set("TZ", expected["zone"].as_str().unwrap());
    s.write("f", "");
    let mut options = cdcbak::OpenOptions::default();
    options.cache_dir = None;
    let repo = cdcbak::Repository::open(s.path("repo"), &options).unwrap();
    for time in expected["times"].as_array().unwrap() {
        let mut options = cdcbak::SnapshotOptions::default();
        options.time = Some(jiff::Timestamp::from_second(time.as_i64().unwrap()).unwrap());
        repo.snapshot(&cdcbak::Sources::new([s.path("f")]), &options).unwrap();
    }
    for (policy, positions) in expected["kept"].as_object().unwrap() {
        assert_eq!(&json!(kept(&s, policy)), positions, "{policy}");
    }
}

#[test]
fn groups_future_dates_and_partial_snapshots_are_safe() {
    let mut s = Sandbox::new();
    s.write("d/a", "a");
    s.write("e/b", "b");
    for arguments in [
        "d --time 2020-01-01 --tag gold",
        "e --time 2020-01-02",
        "d --time 2020-01-03 --host other",
        "d --time 2020-01-04",
        "d --time 2143-01-01",
    ] {
        s.snapshot(arguments);
    }
    assert_eq!(kept(&s, "--keep-last 1"), [1, 2, 3, 4]);
    assert_eq!(kept(&s, "--keep-within 1d"), [1, 2, 3, 4]);
    assert_eq!(kept(&s, "--keep-last 1 --keep-tag gold"), [0, 1, 2, 3, 4]);
    s.sh("touch d/closed; chmod 0 d/closed");
    s.drop_root();
    (5..8).for_each(|day| drop(s.exits(3, &format!("snapshot d --time 2020-01-0{day}"))));
    assert_eq!(kept(&s, "--keep-last 1"), [1, 2, 3, 6, 7]);
    has(&s.ok("forget --keep-last 1 --dry-run"), "newest complete");
    assert_eq!(s.ids().len(), 8);
    s.ok("forget --keep-last 1");
    assert_eq!(s.ids().len(), 5);
}

#[test]
fn policies_that_would_keep_nothing_are_refused() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    let ids = [s.snapshot("d --tag gold"), s.snapshot("d")];
    for arguments in [
        "",
        "--keep-last 0",
        "--keep-tag glod",
        "--tag glod --keep-last 1",
        "latest --keep-last 1",
        "--keep-within 0d",
        "--prune",
    ] {
        s.exits(2, &format!("forget {arguments}"));
    }
    s.exits(1, &format!("forget {} ffffffffffff", ids[0]));
    assert_eq!(s.ids(), ids);
}
