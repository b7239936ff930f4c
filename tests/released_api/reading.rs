//! Listing, searching, comparing and measuring snapshots.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use cdcbak::{Change, Excludes, FileType, Filter, FindOptions, Id, Selection, SnapshotOptions};

use crate::fixture::*;

/// Two snapshots, with one change of each kind between them. Only the first has the host `laptop` and the tag `old`.
fn two_versions() -> (Fixture, Id, Id) {
    let fixture = Fixture::new();
    fixture.write("docs/edited", "one");
    fixture.write("docs/gone", "gone");
    fixture.write("docs/private", "private");
    let mut options = SnapshotOptions::default();
    options.host = Some("laptop".into());
    options.tags = vec!["old".into()];
    let old = fixture.save_with(&options).id;

    fixture.write("docs/added", "added");
    fixture.write("docs/edited", "other");
    fs::remove_file(fixture.path("docs/gone")).unwrap();
    fs::set_permissions(fixture.path("docs/private"), fs::Permissions::from_mode(0o700)).unwrap();
    let new = fixture.save().id;
    (fixture, old, new)
}

#[test]
fn snapshots_are_chosen_by_id_age_and_filter() {
    let (fixture, old, new) = two_versions();
    let chosen = |selection: &Selection| fixture.repo.info(selection).unwrap().id;
    assert_eq!(chosen(&Selection::new(old)), old);
    assert_eq!(chosen(&Selection::new(new.short())), new);
    assert_eq!(chosen(&Selection::new("latest~1")), old);

    let mut selection = latest();
    assert_eq!(selection.id, "latest");
    assert_eq!(chosen(&selection), new);
    selection.filter.hosts = vec!["laptop".into()];
    assert_eq!(chosen(&selection), old);

    let mut filter = Filter::default();
    filter.tags = vec!["old".into()];
    assert_eq!(fixture.repo.list(&filter).unwrap().len(), 1);
    filter.paths = vec![fixture.path("elsewhere")];
    assert!(fixture.repo.list(&filter).unwrap().is_empty());
}

#[test]
fn an_entry_describes_the_file_that_was_saved() {
    let fixture = Fixture::new();
    fixture.write("docs/sub/a", "text");
    symlink("sub/a", fixture.path("docs/link")).unwrap();
    fixture.save();
    let entry_at = |name| fixture.repo.entry(&latest(), &fixture.path(name)).unwrap();

    let file = entry_at("docs/sub/a");
    let on_disk = fixture.path("docs/sub/a").metadata().unwrap();
    assert_eq!(file.path.as_path(), fixture.path("docs/sub/a"));
    assert_eq!(file.relative_path.as_bytes(), b"docs/sub/a");
    assert_eq!(file.name.as_bytes(), b"a");
    assert_eq!((file.file_type, file.size, file.unstable), (FileType::File, 4, false));
    assert_eq!((file.mode, file.uid, file.gid), (on_disk.mode() & 0o7777, on_disk.uid(), on_disk.gid()));
    assert_eq!(file.mtime.as_second(), on_disk.mtime());

    assert_eq!(entry_at("docs/sub").file_type, FileType::Dir);
    let link = entry_at("docs/link");
    assert_eq!(link.file_type, FileType::Symlink);
    assert_eq!(link.link_target.unwrap().as_bytes(), b"sub/a");
    assert_eq!(saved_names(&fixture.repo), ["link", "sub", "a"]);
}

#[test]
fn an_error_from_a_callback_comes_back_as_it_is() {
    let (fixture, ..) = two_versions();
    let result = fixture.repo.ls(&latest(), Some(&fixture.path("docs")), false, |_| Err(std::fmt::Error.into()));
    assert!(result.unwrap_err().is::<std::fmt::Error>());
}

#[test]
fn find_searches_the_newest_snapshot_first() {
    let (fixture, old, new) = two_versions();
    let mut options = FindOptions::default();
    options.ignore_case = true;
    let mut hits = Vec::new();
    let damaged_dirs = fixture.repo.find("EDIT*", &options, |found| {
        hits.push((found.snapshot, found.entry.size));
        Ok(())
    });
    assert_eq!(damaged_dirs.unwrap(), 0);
    assert_eq!(hits, [(new, 5), (old, 3)]);
}

#[test]
fn history_gives_each_content_once() {
    let (fixture, old, new) = two_versions();
    let again = fixture.save().id;
    let versions = fixture.repo.history(&fixture.path("docs/edited"), &Filter::default()).unwrap();
    let [first, second] = &versions[..] else { panic!("{versions:?}") };
    assert_eq!((first.snapshot, first.entry.size), (old, 3));
    assert_eq!(second.snapshots, [new, again]);
    assert!(first.time < second.time);
}

#[test]
fn diff_names_each_kind_of_change_against_a_snapshot_and_against_the_disk() {
    let (fixture, old, new) = two_versions();
    let old = Selection::new(old);
    let mut between_snapshots = Vec::new();
    let result = fixture.repo.diff(&old, &Selection::new(new), |difference| {
        between_snapshots.push(difference);
        Ok(())
    });
    result.unwrap();
    let mut against_disk = Vec::new();
    let unread_files = fixture.repo.diff_disk(&old, &Excludes::default(), |difference| {
        against_disk.push(difference);
        Ok(())
    });
    assert_eq!(unread_files.unwrap(), 0);

    let expected = [
        ("docs/added", Change::Added, None, Some(5)),
        ("docs/edited", Change::Modified, Some(3), Some(5)),
        ("docs/gone", Change::Removed, Some(4), None),
        ("docs/private", Change::Metadata, Some(7), Some(7)),
    ];
    for mut differences in [between_snapshots, against_disk] {
        // Whether the directory's own time has moved depends on the clock's tick.
        differences.retain(|difference| difference.file_type == FileType::File);
        assert_eq!(differences.len(), expected.len(), "{differences:?}");
        for (found, (name, change, old_size, new_size)) in differences.iter().zip(expected) {
            assert_eq!(found.path.as_path(), fixture.path(name));
            assert_eq!(found.relative_path.to_string(), name);
            assert_eq!((found.change, found.old_size, found.new_size), (change, old_size, new_size));
        }
    }
}

#[test]
fn stats_and_costs_add_up() {
    let fixture = Fixture::new();
    fixture.write("docs/a", noise(1, 600_000));
    let first = fixture.save().id;
    fixture.write("docs/b", noise(2, 200_000));
    fixture.save();

    let stats = fixture.repo.stats(None).unwrap();
    assert_eq!((stats.logical_bytes, stats.unique_bytes, stats.after_delta_bytes), (1_400_000, 800_000, 800_000));
    assert_eq!((stats.dedup_ratio, stats.delta_ratio), (1.75, 1.0));
    assert_eq!((stats.unused_bytes, stats.set_aside_bytes), (0, 0));
    assert_eq!(stats.stored_bytes, stats.data_bytes + stats.metadata_bytes);
    assert!(stats.compression_ratio < 1.0 && stats.total_ratio > 1.0 && stats.metadata_share < 0.5, "{stats:?}");
    let [older, newer] = &stats.snapshots[..] else { panic!("{stats:?}") };
    assert_eq!(older.snapshot.id, first);
    assert!(older.added_bytes > 600_000 && newer.exclusive_bytes > 200_000, "{stats:?}");

    let sizes = &stats.chunk_sizes[0];
    assert_eq!(sizes.chunker, fixture.repo.chunker());
    assert_eq!(sizes.end_chunks, 2);
    assert_eq!(sizes.content_chunks, stats.histogram.iter().map(|bucket| bucket.chunks).sum::<u64>());
    assert_eq!(fixture.repo.stats(Some(&Selection::new(first))).unwrap().logical_bytes, 600_000);

    let top = fixture.repo.top_costs(Some(&latest()), 1).unwrap();
    let [costliest] = &top.files[..] else { panic!("{top:?}") };
    assert_eq!(costliest.path.as_path(), fixture.path("docs/b"));
    assert!(costliest.added_bytes > 200_000);
    assert_eq!(top.dirs[0].path.as_path(), fixture.path("docs"));
}
