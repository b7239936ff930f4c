//! Holds the code to the order of layers and rooms that docs/architecture.md describes.

mod sources;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use sources::Source;

static SOURCES: LazyLock<BTreeMap<String, Source>> = LazyLock::new(sources::read_all);

/// Each may use only those before it.
const LAYERS: &str = "units parallel error chunker format unpack warning monitor fs archive store index repo foreign select save ops server lab mount web cli lib";
const ROOMS: &str = "storage read catalog reader write safety open repository long_lived mod";

/// The place in `order` of the file or folder that `path` starts with.
fn rank(order: &str, path: &str) -> usize {
    let name = path.split(['/', '.']).next().unwrap();
    order.split(' ').position(|known| known == name).unwrap_or_else(|| panic!("give {name} a place in: {order}"))
}

/// Each file, with each one that it uses.
fn uses() -> impl Iterator<Item = (&'static str, &'static str)> {
    SOURCES.iter().flat_map(|(file, source)| source.uses.iter().map(move |used| (file.as_str(), used.as_str())))
}

#[track_caller]
fn assert_named_only_in(name: &str, places: &[&str]) {
    let files: Vec<_> =
        SOURCES.iter().filter(|(_, source)| source.names.contains(name)).map(|(file, _)| file).collect();
    assert!(!files.is_empty(), "nothing is named {name} any more");
    for file in files {
        assert!(
            places.iter().any(|place| file.starts_with(place)),
            "{file} names {name}, which is only for {places:?}"
        );
    }
}

#[test]
fn uses_are_followed_to_the_file_that_defines_them() {
    let uses: Vec<_> = uses().collect();
    assert!(uses.contains(&("cli/commands/list.rs", "ops/common/snapshot_info.rs")));
    assert!(uses.contains(&("ops/copy/run.rs", "save/recover.rs")));
}

#[test]
fn each_layer_uses_only_those_before_it() {
    for (file, used) in uses() {
        assert!(rank(LAYERS, used) <= rank(LAYERS, file), "{file} uses {used}");
    }
}

#[test]
fn each_room_uses_only_those_before_it() {
    for (file, used) in uses() {
        if let (Some(file), Some(used)) = (file.strip_prefix("repo/"), used.strip_prefix("repo/")) {
            assert!(rank(ROOMS, used) <= rank(ROOMS, file), "in repo/, {file} uses {used}");
        }
    }
}

#[test]
fn no_files_use_each_other_even_by_way_of_others() {
    // Take away the files that use none of those that are left, until none is.
    let mut left: Vec<_> = uses().collect();
    while !left.is_empty() {
        let before = left.clone();
        left.retain(|(file, used)| {
            before.iter().any(|(other, _)| other == used) && before.iter().any(|(_, other)| other == file)
        });
        assert!(left.len() < before.len(), "there is a circle among {left:#?}");
    }
}

#[test]
fn only_the_storage_room_touches_the_store() {
    for (file, used) in uses().filter(|(_, used)| used.starts_with("store/")) {
        // The store server keeps files for a client, and opens no repository.
        let is_server = file.starts_with("server/");
        let is_only_a_value = matches!(used, "store/location.rs" | "store/s3_settings.rs" | "store/traffic.rs");
        assert!(
            is_only_a_value || file.starts_with("store/") || file.starts_with("repo/") || is_server,
            "{file} uses {used}"
        );
    }
    // Opening connects to the store, and hands it over.
    assert_named_only_in("Store", &["store/", "server/", "repo/storage/", "repo/open/options.rs"]);
}

#[test]
fn only_the_safety_room_removes_or_overwrites() {
    assert_named_only_in("Eraser", &["repo/storage/eraser.rs", "repo/safety/"]);
    assert_named_only_in(
        "Store",
        &["store/", "server/", "repo/storage/files.rs", "repo/storage/eraser.rs", "repo/open/"],
    );
    let files = &SOURCES["repo/storage/files.rs"];
    assert!(!files.names.contains("remove") && !files.names.contains("try_rename"));
}

#[test]
fn only_the_index_knows_sqlite() {
    assert_named_only_in("rusqlite", &["index/"]);
}

#[test]
fn warnings_are_typed() {
    assert_named_only_in("warn", &["monitor.rs", "cli/"]);
}
