//! `migrate borg`.

use crate::migrating::{BORG, Old};
use crate::support::*;

#[test]
fn a_relative_path_is_placed_by_the_record_or_the_flag_and_never_on_a_guess() {
    let s = BORG.start();
    s.sh("mkdir -p a/docs b; touch a/docs/f b/g; cd a; borg-1.4 create ::'with {{cwd}}, 1' docs ../b
          /usr/bin/borg create ::without .; borg-1.4 create ::marked $HOME/./a/docs; echo dump | /usr/bin/borg create ::piped -");
    let sources = |flags: &str| {
        let run = s.exits(0, &format!("--json {} --dry-run {flags}", BORG.migrate()));
        let report: Value = serde_json::from_str(&run.stdout).unwrap();
        (report["migrated"][0]["sources"].clone(), run.stderr.contains("--relative-to"))
    };
    assert_eq!(sources("'with *'"), (json!([s.path("a/docs"), s.path("b")]), false));
    assert_eq!(sources("marked"), (json!([s.path("a/docs")]), false));
    assert_eq!(sources("without"), (json!(["/"]), true));
    assert_eq!(sources("without --relative-to a"), (json!([s.path("a")]), false));

    has(&s.exits(0, &BORG.migrate()).stderr, "not kept: access, change and birth times, file flags");
    assert_eq!(s.json("list")[0]["tags"], json!(["with {cwd}; 1"]));
    assert_eq!(s.ok("cat latest /stdin"), "dump\n");
}

#[test]
fn the_passphrase_is_fetched_once_and_failures_say_what_to_do() {
    let old = Old::Borg { program: "borg-1.4", encryption: "repokey" };
    let mut s = old.start();
    s.sh(&format!("mkdir d; echo f > d/f; {}; echo 'echo >> asked; echo old secret' > ask", old.save(1, "$PWD/d")));
    s.env.remove("BORG_PASSPHRASE");
    let migrate = old.migrate();
    s.fails(1, &migrate, "BORG_PASSPHRASE is not set");
    s.fails(12, &format!("{migrate} --from-password-command 'echo wrong'"), "opens no key");
    s.fails(1, "migrate borg old --borg-command no-such-borg", "install borg");
    s.fails(1, "migrate borg old --borg-command 'sh -c \"echo borg 2.0.0\"'", "this is 2.0.0");
    s.fails(1, "migrate borg d", "not a valid repository");
    s.fails(2, "migrate borg old::day-1", "a word of its own");
    s.sh(&format!("BORG_PASSCOMMAND='sh ask' cdcbak {migrate}; test $(wc -l < asked) = 1"));
}

#[test]
fn zeros_that_a_repair_has_put_in_do_not_pass_for_a_file() {
    let s = BORG.start();
    s.write("d/hit", random(1, 400_000));
    s.sh(&format!("echo f > d/f; {}", BORG.save(1, "$PWD/d")));
    s.edit(&s.files("old/data")[0], |bytes| bytes[200_000..200_100].fill(0));
    s.sh("BORG_CHECK_I_KNOW_WHAT_I_AM_DOING=YES borg-1.4 check --repair || true");
    s.fails(3, &BORG.migrate(), "d/hit is left out: `borg check --repair` has put zeros");
    assert_eq!(s.ok("ls latest"), "d/f\n");
}

#[test]
fn a_borg_that_dies_is_no_damage() {
    let s = BORG.start();
    s.write("d/f", random(1, 400_000));
    s.write("dying", "if [ $1 = export-tar ]; then borg-1.4 \"$@\" 2>/dev/null | head -c 99999; echo Connection closed >&2; exit 2; fi; exec borg-1.4 \"$@\"");
    s.sh(&BORG.save(1, "$PWD/d"));
    s.fails(
        1,
        &format!("migrate borg --borg-command 'sh {}'", s.path("dying").display()),
        "borg failed: Connection closed",
    );
    s.write(
        "dying",
        format!(
            "if [ $1 = debug ] && ! mkdir {} 2>/dev/null; then exit 1; fi; exec borg-1.4 \"$@\"",
            s.path("once").display()
        ),
    );
    s.fails(1, &format!("migrate borg --borg-command 'sh {}'", s.path("dying").display()), "borg failed");
    assert_eq!(s.ids().len(), 0);
}

#[test]
fn what_the_archive_leaves_in_doubt_is_said() {
    let s = BORG.start();
    s.sh(r#"mkdir -p a/b b other/private/docs; echo in-a > a/b/f; echo beside > b/f; touch other/private/docs/g; cd a
            borg-1.4 create ::beside . $HOME/other; borg-1.4 create ::clash . ../b; find b | borg-1.4 create --paths-from-stdin ::listed
            borg-1.4 create ::recreated b; (cd ..; borg-1.4 recreate ::recreated --exclude b/f); borg-1.4 create ::empty b --exclude b
            borg-1.4 create ::cut $HOME/b; borg-1.4 rename ::cut cut.checkpoint.1
            borg-1.4 create ::gap $HOME/other --pattern "+ pp:$HOME/other/private/docs" --pattern "- pp:$HOME/other/private""#);
    for (arguments, code, warning, sources) in [
        ("beside", 0, "", json!([s.path("a"), s.path("other")])),
        ("clash", 3, "a/b/f, and the first is left out", json!([s.path("a")])),
        ("listed -n", 0, "/b is taken to have been an absolute path", json!(["/b"])),
        ("listed --relative-to a", 0, "", json!([s.path("a/b")])),
        ("recreated", 0, "the relative path b,", json!(["/b"])),
        ("empty", 0, "it holds nothing", Value::Null),
        ("'cut*'", 0, "it is a checkpoint", Value::Null),
        ("cut.checkpoint.1", 3, "", json!([s.path("b")])),
        ("gap", 0, "", json!([s.path("other")])),
    ] {
        let run = s.exits(code, &format!("--json {} {arguments}", BORG.migrate()));
        has(&run.stderr, warning);
        assert_eq!(
            serde_json::from_str::<Value>(&run.stdout).unwrap()["migrated"][0]["sources"],
            sources,
            "{arguments}"
        );
    }
    has(&s.ok("ls -l latest"), "drwx------");
}

#[test]
fn a_missing_segment_is_damage() {
    let s = BORG.start();
    s.write("d/old", random(1, 400_000));
    s.sh(&format!("{}; echo new > d/new; {}", BORG.save(1, "$PWD/d"), BORG.save(2, "$PWD/d")));
    std::fs::remove_file(&s.files("old/data")[0]).unwrap();
    let warnings = s.exits(3, &BORG.migrate()).stderr;
    ["day-1 was not migrated", "d/old is left out"].iter().for_each(|part| has(&warnings, part));
    assert_eq!(s.ok("ls latest"), "d/new\n");
}
