//! Checking and repairing.

use cdcbak::{CheckOptions, CheckReport, CopyOptions, RepairOptions};

use crate::fixture::*;

fn saved() -> Fixture {
    let fixture = Fixture::new();
    fixture.write("docs/a", noise(1, 200_000));
    fixture.save();
    fixture
}

fn check_all_data(fixture: &Fixture) -> CheckReport {
    let mut options = CheckOptions::default();
    options.read_data_percent = 100.0;
    fixture.repo.check(&options).unwrap()
}

#[test]
fn a_sound_repository_passes() {
    let fixture = saved();
    let report = check_all_data(&fixture);
    assert!(report.ok && report.damaged.is_empty() && report.lost.is_empty(), "{report:?}");
    assert_eq!((report.snapshots, report.packs_read), (1, report.packs));
    assert!(report.read_bytes > 200_000);
    assert_eq!(fixture.repo.check(&CheckOptions::default()).unwrap().packs_read, 0);
}

#[test]
fn slight_damage_is_mended() {
    let fixture = saved();
    edit(&fixture.largest_pack(), |bytes| bytes[5000] ^= 1);
    let report = check_all_data(&fixture);
    let [damaged] = &report.damaged[..] else { panic!("{report:?}") };
    assert!(!report.ok && damaged.mendable);
    assert_eq!(fixture.path("repo").join(&damaged.name), fixture.largest_pack());

    assert_eq!(fixture.repo.repair(&RepairOptions::default()).unwrap().mended, [damaged.name.as_str()]);
    assert!(check_all_data(&fixture).ok);
}

#[test]
fn lost_files_are_named_and_come_back_from_a_copy() {
    let fixture = saved();
    let copy = Fixture::new();
    fixture.repo.copy_to(&copy.repo, &CopyOptions::default()).unwrap();
    let snapshot = fixture.repo.info(&latest()).unwrap();
    edit(&fixture.largest_pack(), |bytes| bytes[1000..150_000].fill(0));

    let report = fixture.repo.repair(&RepairOptions::default()).unwrap();
    assert_eq!((report.set_aside.len(), report.lost_snapshots.len()), (1, 0));
    let [lost] = &report.lost[..] else { panic!("{report:?}") };
    assert_eq!((lost.snapshot, lost.time), (snapshot.id, snapshot.time));
    assert_eq!(lost.paths[0].as_path(), fixture.path("docs/a"));

    let mut options = RepairOptions::default();
    options.from = Some(&copy.repo);
    assert_eq!(fixture.repo.repair(&options).unwrap().recovered, [snapshot.id]);
    assert!(cat(&fixture.repo, &latest(), &fixture.path("docs/a")) == noise(1, 200_000));
}
