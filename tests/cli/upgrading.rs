//! Format 1, and `upgrade`. `tests/mixed_versions.rs` tries both with the released program.

use crate::support::*;

#[test]
fn format_1_says_what_needs_format_2_and_an_upgrade_rewrites_no_pack() {
    for flags in ["", "--encrypt"] {
        let s = Sandbox::with_init(&format!("--format 1 {flags}"));
        s.write("d/f", random(1, 100_000));
        let ids = [s.snapshot("d"), s.snapshot("d"), s.snapshot("d")];
        for line in ["list --forgotten", "unforget 00", "prune --grace 1d", "forget latest --prune --grace 1d"] {
            s.fails(2, line, "run `cdcbak upgrade`");
        }
        has(&s.ok(&format!("forget {}", ids[0])), "no way back in format 1");
        assert!(["receipts", "forgotten", "notices"].iter().all(|dir| s.files(&format!("repo/{dir}")).is_empty()));

        // An upgrade that was killed early has left a receipt for it.
        s.write(format!("repo/receipts/{}", ids[0]), "");
        let packs = s.files("repo/packs");
        assert_eq!(s.json("upgrade"), json!({ "old_format": 1, "format": 2 }));
        has(&s.ok("upgrade"), "has format 2 already");
        assert_eq!((s.files("repo/packs"), s.ids()), (packs, ids[1..].into()));
        assert_eq!(s.exits(0, "check --read-data").stderr, "");
        assert_eq!(s.json("snapshot d")["new_bytes"], 0);

        s.sh(&format!("cdcbak forget {0}; cdcbak unforget {0}; rm repo/snapshots/{0}", ids[1]));
        assert_eq!(s.json_exiting(1, "check")["missing_snapshots"], json!([ids[1]]));
    }
}

#[test]
fn a_new_repository_needs_no_upgrade() {
    let s = Sandbox::new();
    let before = s.stored_files();
    assert_eq!(s.json("upgrade"), json!({ "old_format": 2, "format": 2 }));
    assert_eq!(s.stored_files(), before);
    s.fails(2, "-r other init --format 3", "give 1 or 2");
}
