//! `diff` as the answer to "is my backup right?", and the count of removed files.

use crate::support::*;

#[test]
fn paths_narrow_a_diff_on_either_side() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/{a,db,gone}; echo 1 | tee s/{a,db,gone}/f");
    sandbox.snapshot("s");
    sandbox.sh("echo 2 | tee s/{a,db}/f; rm -r s/gone; mkdir s/new; echo fresh > s/new/g");
    let check = |sides: &str| {
        assert_eq!(sandbox.ok(&format!("diff {sides} s/a")), "M s/a/f\n");
        assert_eq!(sandbox.ok(&format!("diff {sides} ./db s/gone/f")), "M s/db/f\n- s/gone/f\n");
        assert_eq!(sandbox.ok(&format!("diff {sides} s/new")), "+ s/new/\n+ s/new/g\n");
        sandbox.fails(1, &format!("diff {sides} s/typo"), "has s/typo");
    };
    check("latest");
    sandbox.fails(1, "diff latest dbdbdb", "write ./dbdbdb");
    sandbox.snapshot("s");
    check("latest^ latest");
}

#[test]
fn a_moved_directory_is_one_move_and_what_changed_in_it() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/photos/2025 s/few; cd s; for n in 1 2 3 4 5; do echo $n > photos/2025/$n; echo $n > few/$n.txt; done");
    sandbox.snapshot("s");
    sandbox.sh("cd s; mkdir archive one; mv photos archive/pics; mv few/1.txt one; rm -r few; cd archive/pics/2025
                rm 1; echo 6 > 6; touch -r 2 ../stamp; echo x > 2; touch -r ../stamp 2; rm ../stamp");
    let expected = "+ s/archive/\nR s/photos/ -> s/archive/pics/\n- s/archive/pics/2025/1\nM s/archive/pics/2025/2\n\
                    + s/archive/pics/2025/6\n- s/few/\n- s/few/1.txt\n- s/few/2.txt\n- s/few/3.txt\n- s/few/4.txt\n\
                    - s/few/5.txt\n+ s/one/\n+ s/one/1.txt\n";
    assert_eq!(sandbox.ok("diff latest"), expected);
    sandbox.snapshot("s");
    assert_eq!(sandbox.ok("diff latest^ latest"), expected);
    has(&sandbox.ok("diff latest^ latest --no-moves"), "- s/photos/2025/5\n");

    // A script that knows only the released changes gets only those.
    assert!(!column(&sandbox.json("diff latest^ latest"), "change").contains(&"moved".into()));
    let with_moves = sandbox.json("diff latest^ latest --moves");
    let moved = with_moves.as_array().unwrap().iter().find(|one| one["change"] == "moved").unwrap();
    assert_eq!((&moved["old_relative_path"], &moved["relative_path"]), (&json!("s/photos"), &json!("s/archive/pics")));
}

#[test]
fn the_exit_code_says_whether_anything_is_shown() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir s; touch s/f s/left-out");
    sandbox.snapshot("s --exclude left-out");
    sandbox.exits(0, "diff latest --exit-code --metadata --exclude left-out");
    sandbox.sh("rm s/left-out; chmod 600 s/f");
    sandbox.exits(0, "diff latest --exit-code --json");
    sandbox.exits(1, "diff latest --exit-code --metadata");
    sandbox.sh("cd s; seq -f 'a-long-name-to-fill-the-pipe-%g' 6000 | xargs touch");
    sandbox.exits(0, "diff latest");
    assert_eq!(sandbox.sh("(cdcbak diff latest --exit-code || echo $? > code) | head -1 > /dev/null; cat code"), "1\n");
}

#[test]
fn other_sources_draw_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir docs mail; touch docs/f mail/f");
    for source in ["docs", "mail", "docs"] {
        sandbox.snapshot(source);
    }
    has(&sandbox.exits(0, "diff latest~1 latest").stderr, "different sources");
    assert_eq!(sandbox.exits(0, "diff latest^ latest").stderr, "");
}

#[test]
fn reread_goes_past_the_file_cache_and_reads_the_stored_bytes() {
    let sandbox = Sandbox::new();
    sandbox.write("s/f", random(1, 300_000));
    sandbox.settle();
    sandbox.snapshot("s");
    assert_eq!(sandbox.ok("diff latest --reread --exit-code"), "");
    std::fs::remove_file(&sandbox.files("repo/packs")[0]).unwrap();
    assert_eq!(sandbox.ok("diff latest"), "");
    sandbox.fails(3, "diff latest --reread", "cannot compare");
    sandbox.fails(2, "diff latest latest --reread", "give one ID");
}

#[test]
fn against_says_where_the_sources_are_now() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir snap a b; echo 1 | tee snap/f a/f b/f");
    sandbox.snapshot("snap --as /no/such/data");
    assert_eq!(sandbox.ok("diff latest --against snap --exit-code"), "");
    sandbox.sh("echo 2 > snap/f; touch snap/g");
    assert_eq!(sandbox.ok("diff latest --against snap"), "M data/f\n+ data/g\n");
    assert_eq!(sandbox.ok("diff latest --against snap snap/g"), "+ data/g\n");
    sandbox.fails(1, "diff latest --against snpa", "cannot compare against snpa");

    sandbox.snapshot("a b");
    sandbox.sh("cdcbak -q restore latest --to out; echo 2 > out/b/f");
    assert_eq!(sandbox.ok("diff latest --against out"), "M b/f\n");
    assert_eq!(sandbox.ok("diff latest --against out/b --against out/a"), "M a/f\n");
}

#[test]
fn a_snapshot_counts_the_files_that_have_gone_from_its_sources() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir -p s/{gone/deep,was-dir} t; touch s/{stays,goes,was-file,gone/1,gone/deep/2,was-dir/3} t/f");
    sandbox.snapshot("s t");
    sandbox.sh("cd s; rm -r goes gone was-dir was-file; touch was-dir; mkdir was-file");
    has(&sandbox.ok("snapshot s"), "1 unchanged, 5 removed");
    assert_eq!(number(&sandbox.json("snapshot s")["files_removed"]), 0);
}

#[test]
fn what_is_excluded_now_is_said_not_to_be_compared() {
    let sandbox = Sandbox::new();
    sandbox.sh("mkdir s; touch s/{a,b,c.tmp}; cdcbak -q snapshot s --exclude '*.tmp'; echo '*' > s/.cdcbakignore");
    let warnings = sandbox.exits(0, "diff latest --reread").stderr;
    has(&warnings, "s/a is in the snapshot, but was not compared");
    has(&warnings, "for 1 other path");
}

#[test]
fn a_word_that_is_both_an_id_and_a_path_draws_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("s/f", "");
    let word = &sandbox.snapshot("s")[..2];
    sandbox.write(word, "");
    sandbox.fails(0, &format!("diff latest {word}"), &format!("for the path, write ./{word}"));
}
