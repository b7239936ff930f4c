//! What commands say and do about data that is lost, or only looks so.

use crate::support::*;

#[test]
fn damage_that_any_command_finds_no_host_relies_on() {
    for finder in
        ["restore latest --to out", "cat latest d/f", "export latest", "copy --to other", "prune --max-unused 0"]
    {
        let s = Sandbox::new();
        s.sh("cdcbak -r other init");
        s.write("d/f", random(1, 500_000));
        s.write("d/g", random(2, 100_000));
        s.sh("cdcbak snapshot d; rm d/g; cdcbak snapshot d; cdcbak forget latest~1");
        let (other, source) = (s.other_host(), s.path("d").display().to_string());
        other.snapshot(&source);
        s.edit(&s.files("repo/packs")[0], |bytes| bytes[1000..200_000].fill(0));

        assert!([1, 3].contains(&s.run(finder).code), "{finder}");
        other.fails(1, "check", "beyond mending");
        other.snapshot(&source);
        assert_eq!(s.other_host().restored("latest", "d"), s.describe("d"), "{finder}");
    }
}

#[test]
fn a_reported_loss_excuses_no_other() {
    for format in [1, 2] {
        let s = Sandbox::with_init(&format!("--format {format}"));
        let [lost, moved] = ["a", "b"].map(|name| {
            s.write(format!("d/{name}"), random(name.as_bytes()[0].into(), 300_000));
            s.packs_added_by(|| s.snapshot("d")).remove(0)
        });
        std::fs::remove_file(lost).unwrap();
        s.exits(1, "repair");
        std::fs::rename(&moved, s.path("away")).unwrap();
        s.fails(1, "prune", "d/b is in no pack");
        std::fs::rename(s.path("away"), &moved).unwrap();
        s.ok("prune --dry-run");

        // A notice without its list, as the first release left them, excuses nothing.
        s.sh("mv repo/losses away");
        s.fails(1, "prune", "d/a is in no pack");
        s.sh("mv away repo/losses");

        // Once a later snapshot has stored the chunks again, it guards them.
        std::fs::remove_file(s.packs_added_by(|| s.snapshot("d")).remove(0)).unwrap();
        s.fails(1, "prune", "d/a is in no pack");
    }
}

#[test]
fn an_io_error_is_not_taken_for_damage() {
    for dir in ["snapshots", "packs"] {
        let s = Sandbox::new();
        s.write("d/f", random(1, 2000));
        s.snapshot("d");
        s.drop_index();
        let before = s.stored_files();
        let file = s.files(&format!("repo/{dir}")).remove(0);
        let failing = format!("strace -f -o /dev/null -P {} -e inject=read,pread64:error=EIO cdcbak", file.display());
        for command in ["check --read-data", "repair", "prune"] {
            let said = s.sh(&format!("! {failing} {command} 2>&1"));
            has(&said, if command == "prune" { "nothing was pruned" } else { "I/O errors" });
        }
        assert_eq!(s.stored_files(), before);
        s.sh("cdcbak check --read-data; cdcbak prune");
        s.assert_restores("latest", "d");
    }
}

/// `other` names blobs as `repo` does, or else is encrypted, and so names them differently.
fn with_other(is_alike: bool) -> Sandbox {
    let mut s = Sandbox::new();
    if is_alike {
        s.ok("-r other init");
    } else {
        s.ok("-r other init --kdf-memory 64K --password-command 'echo other'");
        s.set("CDCBAK_TO_PASSWORD", "other");
        s.set("CDCBAK_FROM_PASSWORD", "other");
    }
    s
}

#[test]
fn a_base_that_comes_back_heals_its_deltas_and_repair_says_so() {
    for is_alike in [true, false] {
        let s = with_other(is_alike);
        s.write("d/f", random(1, 300_000));
        let bases = s.packs_added_by(|| s.snapshot("d")).remove(0);
        s.edit("d/f", |bytes| sprinkle(bytes, 1, 20_000));
        s.sh("cdcbak snapshot d; cdcbak copy --to other");
        std::fs::remove_file(bases).unwrap();
        assert_eq!(s.json("repair --from other")["recovered"], json!(s.ids()));
        assert!(s.files("repo/notices").is_empty());
        s.assert_restores("latest", "d");
    }
}

#[test]
fn the_lost_directories_of_a_rewrite_come_back_from_its_original_without_the_secret() {
    for (is_alike, format) in [(true, 2), (false, 2), (true, 1)] {
        let s = with_other(is_alike);
        s.sh(&format!("rm -r repo; cdcbak init --format {format}"));
        s.write(".config/cdcbak/config.toml", "compression = 0");
        s.write("d/kept", random(1, 100_000));
        s.write("d/sub/secret", random(2, 100_000));
        s.write("d/sub/cache/also", random(3, 100_000));
        s.sh("cdcbak snapshot d; cdcbak copy --to other");
        s.sh("cdcbak rewrite --exclude secret --forget; cdcbak rewrite --exclude cache --forget; cdcbak prune --max-unused 0");
        let expected = s.restored("latest", "d");
        s.remove("repo/packs");
        s.ok("repair --from other");
        assert_eq!(s.restored("latest", "d"), expected);
        assert!(s.size_of("repo/packs") < 150_000);
    }
}

#[test]
fn repair_takes_each_file_from_whichever_snapshot_there_has_it_intact() {
    let s = with_other(false);
    s.write("d/damaged-there", random(1, 900_000));
    s.sh("cdcbak snapshot d; cdcbak copy --to other; cdcbak forget latest");
    s.edit(&s.files("other/packs")[0], |bytes| bytes[1000..500_000].fill(0));
    s.write("d/intact-there", random(2, 100_000));
    s.sh("cdcbak -r other --password-command 'echo other' snapshot d/intact-there");
    s.sh("cdcbak snapshot d; cdcbak prune");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    let report = s.json_exiting(1, "repair --from other");
    assert_eq!(report["lost"][0]["paths"], json!([s.path("d/damaged-there")]));
}

#[test]
fn of_another_version_of_a_file_only_the_lost_chunks_are_stored() {
    let s = with_other(false);
    let shared = random(1, 2_000_000);
    s.write("d/f", [&shared[..], &random(2, 2_000_000)].concat());
    s.sh("cdcbak snapshot d; cdcbak copy --to other; cdcbak forget latest --prune");
    s.write("d/f", &shared);
    s.snapshot("d");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    // The last chunk ends where the other version's goes on.
    s.exits(1, "repair --from other");
    assert!((1_500_000..2_100_000).contains(&s.size_of("repo/packs")));
}

#[test]
fn copy_says_had_it_already_only_of_what_the_target_can_restore() {
    let s = with_other(true);
    s.write("d/f", random(1, 300_000));
    s.sh("cdcbak snapshot d; cdcbak copy --to other; cdcbak copy --to other");
    let lose_data = |repo: &str| std::fs::remove_file(&s.files(&format!("{repo}/packs"))[0]).unwrap();
    lose_data("other");
    assert_eq!(s.json("copy --to other")["snapshots_healed"], 1);
    s.assert_restores("latest -r other", "d");

    s.edit(&s.files("other/snapshots")[0], Vec::clear);
    for copies in [1, 0] {
        assert_eq!(s.json("copy --to other")["copied"].as_array().unwrap().len(), copies);
    }
    ["repo", "other"].into_iter().for_each(lose_data);
    let report = s.json_exiting(3, "copy --to other");
    assert_eq!((&report["snapshots_skipped"], &report["snapshots_failed"]), (&json!(0), &json!(1)));
}

#[test]
fn a_nightly_copy_never_brings_back_what_was_rewritten_out_of_the_target() {
    let s = with_other(true);
    s.sh("mkdir d; echo a > d/a; echo bb > d/big; echo ccc > d/secret");
    let original = s.snapshot("d");
    s.sh("cdcbak copy --to other; cdcbak -r other rewrite --exclude secret --forget; cdcbak rewrite --exclude big");
    for line in ["copy --to other", "copy latest --to other", "copy latest~1 --to other"] {
        assert_eq!(s.json(line)["copied"], json!([]), "{line}");
    }
    assert_eq!(s.json("-r other find secret"), json!([]));
    s.sh("cdcbak -r other forget latest --prune");
    assert_eq!(
        (s.json("copy --to other")["snapshots_held_back"].clone(), s.json("-r other list")),
        (json!(2), json!([]))
    );
    s.ok(&format!("copy {original} --to other"));
    assert_eq!(s.json("-r other find secret").as_array().unwrap().len(), 1);
}
