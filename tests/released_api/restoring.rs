//! Each target of a restore.

use cdcbak::{RestoreOptions, RestoreTarget};

use crate::fixture::*;

fn saved() -> Fixture {
    let fixture = Fixture::new();
    fixture.write("docs/a", "first");
    fixture.write("docs/b", "second");
    fixture.save();
    fixture
}

#[test]
fn chosen_paths_go_into_a_directory() {
    let fixture = saved();
    let mut options = RestoreOptions::default();
    options.target = RestoreTarget::Dir(fixture.path("out"));
    options.paths = vec![fixture.path("docs/a")];
    options.numeric_owners = true;
    let report = fixture.repo.restore(&latest(), &options).unwrap();
    assert_eq!([report.id], fixture.ids()[..]);
    assert_eq!(report.target.as_path(), fixture.path("out"));
    assert_eq!((report.files_restored, report.restored_bytes, report.files_failed), (1, 5, 0));
    assert_eq!(fixture.read("out/docs/a"), b"first");
    assert!(!fixture.path("out/docs/b").exists());
}

#[test]
fn a_restore_in_place_replaces_nothing_unless_told() {
    let fixture = saved();
    fixture.write("docs/a", "changed");
    let mut options = RestoreOptions::default();
    options.target = RestoreTarget::InPlace;
    let report = fixture.repo.restore(&latest(), &options).unwrap();
    assert_eq!((report.conflicts, report.files_unchanged, report.files_restored), (1, 1, 0));
    assert_eq!(fixture.read("docs/a"), b"changed");

    options.overwrite = true;
    assert_eq!(fixture.repo.restore(&latest(), &options).unwrap().files_restored, 1);
    assert_eq!(fixture.read("docs/a"), b"first");
}

/// Only a dry run, since the target lies in the working directory, which all tests share.
#[test]
fn the_default_target_is_a_new_directory() {
    let fixture = saved();
    let mut options = RestoreOptions::default();
    assert!(matches!(options.target, RestoreTarget::NewDir));
    options.dry_run = true;
    let report = fixture.repo.restore(&latest(), &options).unwrap();
    assert_eq!(report.files_restored, 2);
    assert!(report.target.as_path().ends_with(format!("restore-{}", report.id.short())));
    assert!(!report.target.as_path().exists());
}
