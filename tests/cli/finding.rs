//! `ls`, `cat`, `find`, `history`, `diff` and `tag`.

use crate::support::*;

#[test]
fn diff_is_the_same_against_the_disk_and_against_a_snapshot() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/gone/deep d/becomes-file d/same; cd d; echo 1 | tee edited touched gone/deep/x becomes-file/y same/z becomes-dir zz; ln -s a link");
    s.settle();
    s.snapshot("d");
    assert_eq!(s.ok("diff latest --metadata"), "");
    s.sh("cd d; touch -r edited ../time; echo 2 > edited; touch -r ../time edited; chmod 600 touched; rm -r gone becomes-* zz
          touch becomes-file added; mkdir becomes-dir; touch becomes-dir/w; ln -sf b link");
    let expected = "+ d/added\nM d/becomes-dir/\n+ d/becomes-dir/w\nM d/becomes-file\n- d/becomes-file/y\nM d/edited\n\
                    - d/gone/\n- d/gone/deep/\n- d/gone/deep/x\nM d/link\n- d/zz\n";
    assert_eq!(s.ok("diff latest"), expected);
    let against_disk = s.json("diff latest");
    assert!(!s.ok("diff latest --exclude edited --exclude added").contains("ed\n"));
    s.snapshot("d");
    assert_eq!(s.json("diff latest~1 latest"), against_disk);
    has(&s.ok("diff latest~1 latest --metadata"), "U d/touched");
    s.remove("d");
    has(&s.ok("diff latest"), "- d/same/z");
}

#[test]
fn find_and_history_see_every_snapshot() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/a d/b e; touch d/b/other.txt");
    let mut ids = Vec::new();
    for (content, sources) in [("one", "d"), ("one", "d"), ("two", "d e"), ("one", "d")] {
        s.write("d/a/Report.txt", content);
        ids.push(s.snapshot(sources));
    }
    s.remove("d/a");
    s.snapshot("d");
    let versions = s.json("history d/a/Report.txt");
    assert_eq!(
        (&versions[0]["snapshots"], &versions[1]["snapshots"]),
        (&json!([ids[0], ids[1], ids[3]]), &json!([ids[2]]))
    );
    s.fails(1, "history d/never", "no snapshot holds");
    for (arguments, found) in [
        ("'*.txt'", 9),
        ("report.txt", 0),
        ("-i report.txt", 4),
        ("'a/*'", 4),
        ("'d/*.txt'", 0),
        ("'d/**/o*'", 5),
        ("'R*' --path e", 1),
    ] {
        assert_eq!(s.json(&format!("find {arguments}")).as_array().unwrap().len(), found, "{arguments}");
    }
    s.fails(2, "find '[a'", "not a pattern");
    assert_eq!(s.ok(&format!("ls {}", ids[2])), "d/\ne/\n");
    assert_eq!(s.ok(&format!("ls -R {} d", ids[2])), "d/a/\nd/a/Report.txt\nd/b/\nd/b/other.txt\n");
    s.fails(1, "cat latest d/b", "is a directory");
}

#[test]
fn tags_change_and_the_origin_stays() {
    let s = Sandbox::new();
    s.write("d/a", "a");
    s.snapshot("d --tag a,b");
    let before = s.json("list");
    s.ok("tag latest --add c --remove a");
    let after = s.json("list");
    assert_eq!(
        (after.as_array().unwrap().len(), &after[0]["tags"], &after[0]["origin"]),
        (1, &json!(["b", "c"]), &before[0]["origin"])
    );
    assert_eq!(s.json("tag --tag b --add c"), json!([]));
    s.fails(2, "tag --add c", "which snapshots");
    s.assert_restores("latest", "d");
}
