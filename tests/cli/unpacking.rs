//! Compressed files are stored as what they hold, and every command gives their own bytes.

use crate::support::*;

/// Writes `plain`, changed in a few places for each version, and the same through gzip as `name`.
fn write_version(s: &Sandbox, name: &str, version: u64, len: usize) {
    let mut plain = text(1, len);
    (0..version).for_each(|seed| sprinkle(&mut plain, seed, 300_000));
    s.write("plain", plain);
    s.sh(&format!("mkdir -p d; gzip -n < plain > '{name}'"));
}

fn unpacked_by(s: &Sandbox, line: &str) -> u64 {
    number(&s.json(line)["unpacked_bytes"])
}

/// A long gzip file, a tar with nested archives after a long plain member, and a real dump.
fn varied(s: &Sandbox) {
    write_version(s, "d/long.gz", 0, 4_500_000);
    s.write("t/a-noise", random(1, 5_000_000));
    s.write("note", text(2, 50_000));
    s.sh(&format!(
        "gzip -k note; zip -q inner.zip note; tar czf t/b.tgz note.gz inner.zip; zopfli --i1 -c note > t/c.gz
         tar --sort=name -cf d/image.tar t; cp {}/tests/data/unpacked/shop.dump d/",
        env!("CARGO_MANIFEST_DIR")
    ));
}

#[test]
fn a_later_version_costs_only_what_changed_and_the_figures_stay_those_of_the_file() {
    let s = Sandbox::with_init("--encrypt");
    let mut sizes = 0;
    for version in 0..3 {
        write_version(&s, "d/dump.gz", version, 3_000_000);
        let size = s.size_of("d");
        sizes += size;
        let report = s.json("snapshot d");
        let figure = |name: &str| number(&report[name]);
        assert_eq!([figure("logical_bytes"), figure("read_bytes"), figure("unpacked_bytes")], [size, size, size - 18]);
        assert!(figure("after_delta_bytes") <= figure("new_bytes") && figure("new_bytes") <= size, "{report}");
        assert!(figure("unpacked_stored_bytes").abs_diff(figure("data_bytes")) < 100, "{report}");
        assert_eq!(figure("added_bytes") < size / 20, version > 0, "{report}");
        s.assert_restores("latest", "d");
    }
    let stats = s.json("stats");
    assert_eq!([number(&stats["logical_bytes"]), number(&stats["unpacked_bytes"])], [sizes, sizes - 3 * 18]);
    assert!((sizes / 3..=sizes).contains(&number(&stats["unique_bytes"])), "{stats}");
    assert!(number(&stats["unpacked_stored_bytes"]).abs_diff(number(&stats["data_bytes"])) < 100, "{stats}");
    has(&s.ok("stats"), " saved\n");
}

#[test]
fn every_reader_gives_the_files_own_bytes() {
    let mut s = Sandbox::with_init("--encrypt");
    varied(&s);
    assert!(unpacked_by(&s, "snapshot d") > s.size_of("d") - 5_100_000);
    s.drop_index();
    s.assert_restores("latest", "d");
    s.sh("for file in d/*; do cdcbak cat latest $file | cmp - $file; done
          mkdir x; cdcbak export latest | tar -xC x; diff -r d x/d
          cdcbak restore latest --to v --verify; cdcbak check --read-data");
    assert_eq!(s.ok("diff latest"), s.ok("diff latest latest"));

    let child = crate::mount::mounted(&mut s);
    s.sh("part() { tail -c +700001 $1 | head -c 900000 || true; }; cmp <(part mnt/latest/d/long.gz) <(part d/long.gz)
          diff -r d mnt/latest/d");
    crate::mount::unmount(&s, child);

    for (name, offset) in [("long.gz", 900_000), ("image.tar", 900_000), ("image.tar", 4_999_000)] {
        s.sh(&format!(
            "cp -p d/{name} kept; printf XY | dd of=d/{name} bs=1 seek={offset} conv=notrunc; touch -r kept d/{name}
             cdcbak restore latest --in-place --overwrite; cmp kept d/{name}"
        ));
    }
}

#[test]
fn the_plain_members_of_an_unpacked_tar_are_compared_without_being_fetched() {
    let s = Sandbox::with_init("--parity 0");
    s.write("t/b-noise", random(1, 12_000_000));
    s.sh("mkdir d; seq 9999 | gzip > t/a.gz; tar --sort=name -cf d/t.tar t");
    assert!(unpacked_by(&s, "snapshot d") > 0);
    let noise = &s.read("t/b-noise")[6_000_000..][..32];
    for pack in s.files("repo/packs") {
        let place = s.read(&pack).windows(noise.len()).position(|bytes| bytes == noise);
        s.edit(&pack, |bytes| place.into_iter().for_each(|place| bytes[place] ^= 1));
    }
    s.ok("restore latest --in-place --overwrite");
    s.fails(1, "check --read-data", "t.tar");
}

#[test]
fn a_copy_keeps_the_form_where_the_format_allows_and_heals_from_either() {
    let s = Sandbox::with_init("--encrypt --parity 0");
    varied(&s);
    let unpacked = unpacked_by(&s, "snapshot d");
    s.sh("cp -r repo whole");
    s.ok("-r uncompressed init --kdf-memory 64K");
    assert_eq!(unpacked_by(&s, "copy --to uncompressed --compression 0"), 0);
    for (name, flags, expected) in [("two", "--avg 32K", unpacked), ("one", "--format 1", 0)] {
        s.ok(&format!("-r {name} init --kdf-memory 64K {flags}"));
        assert_eq!(unpacked_by(&s, &format!("copy --to {name}")), expected);
        s.sh(&format!("cdcbak -r {name} restore latest --to {name}-out; diff -r d {name}-out/d"));

        s.sh("rm -r repo .cache; cp -r whole repo");
        std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
        s.fails(1, "check", "long.gz");
        s.ok(&format!("repair --from {name}"));
        s.assert_restores("latest", "d");
    }
}

#[test]
fn raw_and_unpacked_are_one_content() {
    let s = Sandbox::new();
    write_version(&s, "d/f.gz", 0, 200_000);
    assert_eq!(unpacked_by(&s, "snapshot d --unpack off"), 0);
    assert_eq!(unpacked_by(&s, "snapshot d --unpack always"), 0);
    assert!(unpacked_by(&s, "snapshot d --unpack always --reread") > 0);
    assert_eq!(s.ok("diff latest~1 latest"), s.ok("diff latest latest"));
    assert_eq!(s.json("history d/f.gz").as_array().unwrap().len(), 1);
    // Only the time in its header differs.
    s.sh("cp -p d/f.gz kept; printf X | dd of=d/f.gz bs=1 seek=5 conv=notrunc; touch -r kept d/f.gz");
    s.ok("snapshot d");
    assert_eq!(s.json("history d/f.gz").as_array().unwrap().len(), 2);
}

#[test]
fn auto_unpacks_what_is_likely_to_change() {
    let s = Sandbox::new();
    let mut seed = 0;
    let mut is_unpacked = |name: &str, age: &str, flags: &str| {
        seed += 1;
        s.write("plain", text(seed, 20_000));
        s.sh(&format!("mkdir -p d; gzip < plain > d/{name}; touch -d '{age} ago' d/{name}"));
        unpacked_by(&s, &format!("snapshot d {flags}")) > 0
    };
    assert!(!is_unpacked("attic-2019.tgz", "40 days", ""));
    assert!(is_unpacked("attic-2019.tgz", "39 days", ""));
    assert!(is_unpacked("attic-2020.tgz", "40 days", ""));
    assert!(is_unpacked("no-suffix", "20 days", ""));
    assert!(is_unpacked("cellar.tgz", "40 days", "--unpack always"));
    assert!(!is_unpacked("would-grow.gz", "1 second", "--compression 0"));
    s.write(".config/cdcbak/config.toml", "unpack = 'off'");
    assert!(!is_unpacked("fresh.gz", "1 second", ""));
    assert!(is_unpacked("fresh.gz", "0 seconds", "--unpack auto"));

    s.remove(".config");
    s.sh("seq 99999 | gzip | cdcbak snapshot --stdin s.gz > said; grep unpacked said");
    s.sh("mkdir big; seq 9999 | gzip > big/f; head -c 65M /dev/zero >> big/f");
    assert_eq!(unpacked_by(&s, "snapshot big"), 0);
}

#[test]
fn a_file_that_is_moved_or_copied_adds_no_data_in_either_form() {
    let s = Sandbox::with_init("--encrypt");
    write_version(&s, "d/new.gz", 0, 2_500_000);
    s.write("plain", text(2, 500_000));
    s.sh("gzip < plain > d/old.gz; touch -d '1 year ago' d/old.gz; cdcbak snapshot d");
    s.sh("mkdir e; cp d/old.gz e/fresh-copy; mv d/new.gz e/aged; touch -d '1 year ago' e/aged; tar cf e.tar e");
    s.ok("prune --max-unused 0");
    s.drop_index();
    for line in ["snapshot e", "snapshot e --reread", "snapshot e --unpack always --as /other", "import e.tar"] {
        let report = s.json(line);
        assert_eq!([&report["data_bytes"], &report["read_bytes"]], [0, s.size_of("e")], "{line}");
    }
    s.assert_restores(&s.ids()[1], "e");
}

#[test]
fn a_file_with_the_same_length_and_ends_is_not_taken_for_the_stored_one() {
    let s = Sandbox::new();
    write_version(&s, "d/f.gz", 0, 500_000);
    s.ok("snapshot d");
    s.edit("d/f.gz", |bytes| bytes[60_000] ^= 1);
    s.ok("snapshot d");
    s.assert_restores("latest", "d");
}

#[test]
fn two_names_of_a_file_stay_linked_if_they_take_different_forms() {
    let s = Sandbox::new();
    s.write("d/b1", "a namesake");
    s.ok("snapshot d");
    write_version(&s, "d/a", 0, 50_000);
    s.sh("touch -d '1 year ago' d/a; ln d/a d/b2");
    assert_eq!(number(&s.json("snapshot d")["new_bytes"]).div_ceil(s.read("d/a").len() as u64), 2);
    s.assert_restores("latest", "d");
    s.sh("mkdir x; cdcbak export latest | tar -xC x; test x/d/a -ef x/d/b2");
}

#[test]
fn a_rotated_log_costs_next_to_nothing() {
    let s = Sandbox::new();
    s.write("d/app.log", text(1, 3_000_000));
    s.ok("snapshot d");
    s.sh("mv d/app.log d/app.log.1; gzip d/app.log.1; touch -d '1 year ago' d/app.log.1.gz");
    assert!(number(&s.json("snapshot d")["added_bytes"]) < s.size_of("d") / 30);
}

#[test]
fn prune_and_rewrite_keep_all_that_a_file_needs_and_nothing_of_one_that_is_gone() {
    let s = Sandbox::new();
    s.write("secret", [b"the secret word".repeat(9), text(9, 9000)].concat());
    for version in 0..3 {
        write_version(&s, "d/f.gz", version, 700_000);
        s.sh("gzip -n < secret > d/secret.gz; cdcbak snapshot d --compression 0 --unpack always");
    }
    s.sh("grep -rq 'the secret word' repo; rm d/secret.gz; cdcbak rewrite --exclude secret.gz --forget
          cdcbak forget --keep-last 1 --prune --max-unused 0; cdcbak check --read-data
          cdcbak cat latest d/f.gz | cmp - d/f.gz");
    s.sh("if grep -rq 'the secret word' repo; then exit 1; fi");
    let stats = s.json("stats");
    assert_eq!([number(&stats["unpacked_bytes"]), number(&stats["unused_bytes"])], [s.size_of("d") - 18, 0]);
    assert!(number(&stats["unique_bytes"]).abs_diff(s.size_of("d")) < 20, "{stats}");
}

#[test]
fn the_next_snapshot_heals_a_file_of_either_form() {
    for flags in ["--unpack off", ""] {
        let s = Sandbox::new();
        write_version(&s, "d/f.gz", 0, 500_000);
        s.settle();
        let first = s.snapshot(&format!("d {flags}"));
        std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
        s.fails(1, "check", "f.gz");
        s.ok("snapshot d");
        s.assert_restores(&first, "d");
    }
}

/// `d` gets a file that is stored raw, and one that is unpacked but would not be today. Returns the snapshot, and its
/// packs of data and of metadata.
fn save_both_forms(s: &Sandbox) -> (String, [std::path::PathBuf; 2]) {
    for (seed, name, age) in [(1, "raw-1.gz", "1 year"), (2, "unpacked.gz", "40 days")] {
        s.write("plain", text(seed, 300_000));
        s.sh(&format!("mkdir -p d/in; gzip < plain > d/in/{name}; touch -d '{age} ago' d/in/{name}"));
    }
    let then = s.sh("date -d '39 days ago' +%F");
    let report = s.json(&format!("snapshot d --time {}", then.trim()));
    assert_eq!(number(&report["unpacked_bytes"]), s.read("d/in/unpacked.gz").len() as u64 - 18);
    let mut packs = s.files("repo/packs");
    packs.sort_by_key(|pack| std::cmp::Reverse(pack.metadata().unwrap().len()));
    (s.ids().remove(0), packs.try_into().unwrap())
}

#[test]
fn a_file_heals_in_the_form_that_it_had_whatever_the_rules_say_today() {
    for (lost, change) in [(0, "touch d/in/raw-1.gz"), (0, "mv d/in/raw-1.gz d/new-name"), (1, "true")] {
        let s = Sandbox::new();
        let (first, packs) = save_both_forms(&s);
        std::fs::remove_file(&packs[lost]).unwrap();
        s.drop_index();
        s.sh(&format!("cp -a d kept; {change}; cdcbak snapshot d; cdcbak check --read-data; rm -r d; mv kept d"));
        s.sh(&format!("cdcbak restore {first} --to out; diff -r d out/d"));
    }
}

#[test]
fn a_lost_listing_with_both_forms_comes_back_from_a_copy_that_has_one() {
    let s = Sandbox::new();
    let (first, [_, metadata]) = save_both_forms(&s);
    s.sh("cdcbak -r one init --format 1; cdcbak copy --to one");
    std::fs::remove_file(metadata).unwrap();
    s.drop_index();
    s.ok("repair --from one");
    s.assert_restores(&first, "d");
}

#[test]
fn format_1_unpacks_nothing_and_says_so_only_if_asked_to() {
    let s = Sandbox::with_init("--format 1");
    write_version(&s, "d/f.gz", 0, 50_000);
    assert!(!s.exits(0, "snapshot d").stderr.contains("unpack"));
    has(&s.exits(0, "snapshot d --unpack always --reread").stderr, "nothing is unpacked in a repository of format 1");
    assert_eq!(unpacked_by(&s, "stats"), 0);
}

#[test]
fn lab_compare_shows_the_gain() {
    let s = Sandbox::bare();
    (0..3).for_each(|version| write_version(&s, &format!("d/{version}"), version, 2_000_000));
    let report = s.json("lab compare d/0 d/1 d/2 --chunker exponential");
    let raw = number(&report["chunkers"][0]["stored_with_deltas_bytes"]);
    assert!(number(&report["stored_unpacked_bytes"]) < raw * 2 / 3, "{report}");
    assert!(s.json("lab compare plain --chunker exponential")["stored_unpacked_bytes"].is_null());
}

/// The repository has every kind of step, form, header and model. If this fails, stored files no longer come back.
#[test]
fn the_codec_still_gives_the_files_that_it_stored() {
    let s = Sandbox::bare();
    s.sh(&format!(
        "cp -r {0}/repo .; cdcbak -r repo restore latest --to .; sha256sum --quiet -c {0}/files.sha256",
        concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/unpacked")
    ));
    let stats = s.json("-r repo stats");
    assert!(number(&stats["unpacked_bytes"]) > number(&stats["logical_bytes"]) / 10 * 9, "{stats}");
}
