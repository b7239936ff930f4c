//! Snapshots of files and of streams.

use std::path::Path;

use cdcbak::{DeltaMode, SnapshotOptions, Sources};

use crate::fixture::*;

#[test]
fn a_snapshot_reports_what_it_saved() {
    let fixture = Fixture::new();
    fixture.write("docs/large", noise(1, 200_000));
    fixture.write("docs/small", "one");
    let first = fixture.save();
    assert_eq!((first.files_new, first.files_failed, first.partial, first.skipped), (2, 0, false, false));
    assert_eq!((first.logical_bytes, first.read_bytes), (200_003, 200_003));
    assert_eq!((first.written.new_bytes, first.written.after_delta_bytes), (200_003, 200_003));
    assert_eq!(first.added_bytes, first.written.data_bytes + first.written.metadata_bytes);

    fixture.write("docs/small", "other");
    let mut options = SnapshotOptions::default();
    options.reread = true;
    let second = fixture.save_with(&options);
    assert_eq!((second.files_new, second.files_changed, second.files_unchanged), (0, 1, 1));
    assert_eq!((second.read_bytes, second.written.new_bytes), (200_005, 5));

    options.skip_if_unchanged = true;
    let third = fixture.save_with(&options);
    assert_eq!((third.skipped, third.id), (true, second.id));
    assert_eq!(fixture.ids(), [first.id, second.id]);
}

#[test]
fn a_snapshot_keeps_its_labels() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    let mut options = SnapshotOptions::default();
    options.tags = vec!["weekly".into()];
    options.host = Some("laptop".into());
    options.time = Some("2020-01-02T03:04:05Z".parse().unwrap());
    options.chunker.avg = Some(4096);
    let id = fixture.save_with(&options).id;

    let info = fixture.repo.info(&latest()).unwrap();
    assert_eq!((info.id, info.files, info.logical_bytes, info.partial), (id, 1, 4, false));
    assert_eq!(info.tags, ["weekly"]);
    assert_eq!(info.host, "laptop");
    assert_eq!(Some(info.time), options.time);
    assert_eq!(info.chunker.avg, 4096);
    assert_eq!(info.sources[0].as_path(), fixture.path("docs"));
}

#[test]
fn deltas_can_be_turned_off() {
    for (mode, makes_deltas) in [(DeltaMode::Auto, true), (DeltaMode::Always, true), (DeltaMode::Off, false)] {
        let fixture = Fixture::new();
        fixture.write("docs/a", noise(1, 200_000));
        fixture.save();
        edit(&fixture.path("docs/a"), |bytes| bytes[100] ^= 1);
        let mut options = SnapshotOptions::default();
        options.write.delta = mode;
        let written = fixture.save_with(&options).written;
        assert_eq!(written.after_delta_bytes < written.new_bytes, makes_deltas, "{mode:?}");
    }
}

#[test]
fn compression_can_be_turned_off() {
    for (level, shrinks) in [(3, true), (0, false)] {
        let fixture = Fixture::new();
        fixture.write("docs/a", "some words ".repeat(5000));
        let mut options = SnapshotOptions::default();
        options.write.compression = level;
        let written = fixture.save_with(&options).written;
        assert_eq!(written.data_bytes < written.new_bytes, shrinks, "level {level}");
    }
}

#[test]
fn every_kind_of_exclude_leaves_something_out() {
    let fixture = Fixture::new();
    for name in ["kept", "by-pattern", "by-file", "by-git", "marked/.skip"] {
        fixture.write(&format!("docs/{name}"), "");
    }
    fixture.write("docs/.gitignore", "by-git");
    fixture.write("docs/cache/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55");
    fixture.write("docs/large", [0; 2000]);
    fixture.write("patterns", "by-file\n");

    let mut sources = fixture.docs();
    sources.excludes.add_pattern("by-pattern").unwrap();
    sources.excludes.add_file(&fixture.path("patterns")).unwrap();
    sources.excludes.gitignore = true;
    sources.excludes.caches = true;
    sources.excludes.if_present = vec![".skip".into()];
    sources.excludes.larger_than = Some(1000);
    sources.excludes.one_file_system = true;
    assert!(sources.excludes.add_pattern("[z-a]").is_err());

    let preview = sources.preview(fixture.path("no-repo"), &fixture.open_options()).unwrap();
    assert_eq!((preview.files, preview.dirs, preview.logical_bytes), (2, 1, 6));
    assert_eq!((preview.excluded, preview.files_failed), (6, 0));
    fixture.repo.snapshot(&sources, &SnapshotOptions::default()).unwrap();
    assert_eq!(saved_names(&fixture.repo), [".gitignore", "kept"]);
}

#[test]
fn a_source_can_be_recorded_under_another_path() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    let mut sources = Sources::default();
    sources.add_as(fixture.path("docs"), "/recorded");
    fixture.repo.snapshot(&sources, &SnapshotOptions::default()).unwrap();
    assert_eq!(cat(&fixture.repo, &latest(), Path::new("/recorded/a")), b"text");
}

#[test]
fn a_stream_is_saved_and_is_partial_if_suddenly_empty() {
    let fixture = Fixture::new();
    let save = |bytes: &[u8], options: &SnapshotOptions| {
        fixture.repo.snapshot_stream(Path::new("dump"), bytes, options).unwrap()
    };
    let mut options = SnapshotOptions::default();
    assert!(!save(b"rows", &options).partial);
    assert_eq!(cat(&fixture.repo, &latest(), Path::new("/dump")), b"rows");
    assert!(save(b"", &options).partial);
    options.allow_empty = true;
    assert!(!save(b"", &options).partial);
}

#[test]
fn threads_can_share_a_repository() {
    let fixture = Fixture::new();
    fixture.write("docs/a", "text");
    std::thread::scope(|scope| {
        scope.spawn(|| fixture.save());
        scope.spawn(|| fixture.save());
    });
    assert_eq!(fixture.ids().len(), 2);
}
