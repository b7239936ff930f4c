//! Moving snapshots to another repository, and to and from tar.

use std::path::Path;

use cdcbak::{CopyOptions, FileType, Selection, SnapshotOptions};

use crate::fixture::*;

#[test]
fn a_snapshot_is_copied_once() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "first");
    let first = fixture.save().id;
    fixture.write("docs/a", "second");
    fixture.save();
    let dir = TempDir::new();
    let target = dir.init_encrypted("secret");

    let mut options = CopyOptions::default();
    options.selected.ids = vec![first.to_string()];
    let report = fixture.repo.copy_to(&target, &options).unwrap();
    let [copied] = &report.copied[..] else { panic!("{report:?}") };
    assert_eq!(copied.source_id, first);
    assert_eq!(cat(&target, &Selection::new(copied.id), &fixture.path("docs/a")), b"first");
    assert_eq!(report.written.new_bytes, 5);
    assert!(report.added_bytes > 0);

    let report = fixture.repo.copy_to(&target, &CopyOptions::default()).unwrap();
    assert_eq!((report.copied.len(), report.snapshots_skipped, report.snapshots_failed), (1, 1, 0));
}

#[test]
fn an_export_can_be_imported() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    fixture.save();
    let mut archive = Vec::new();
    fixture.repo.export(&latest(), None, &mut archive).unwrap();
    let report = fixture.repo.import(&archive[..], Some(Path::new("/old")), &SnapshotOptions::default()).unwrap();
    assert_eq!(cat(&fixture.repo, &Selection::new(report.id), Path::new("/old/docs/a")), b"text");
}

/// An archive can hold devices and other people's files, which only root could make on disk.
#[test]
fn special_files_and_their_owners_are_imported() {
    let kinds = [
        (tar::EntryType::Fifo, FileType::Fifo),
        (tar::EntryType::Char, FileType::CharDevice),
        (tar::EntryType::Block, FileType::BlockDevice),
    ];
    let fixture = Fixture::new();
    for (entry_type, file_type) in kinds {
        let mut header = tar::Header::new_ustar();
        header.set_entry_type(entry_type);
        header.set_size(0);
        header.set_mode(0o600);
        header.set_device_major(1).unwrap();
        header.set_device_minor(3).unwrap();
        header.set_username("ada").unwrap();
        header.set_groupname("staff").unwrap();
        let mut archive = tar::Builder::new(Vec::new());
        archive.append_data(&mut header, "special", std::io::empty()).unwrap();
        fixture.repo.import(&archive.into_inner().unwrap()[..], None, &SnapshotOptions::default()).unwrap();

        let entry = fixture.repo.entry(&latest(), Path::new("/special")).unwrap();
        assert_eq!(entry.file_type, file_type);
        assert_eq!(entry.user.as_bytes(), b"ada");
        assert_eq!(entry.group.as_bytes(), b"staff");
    }
}
