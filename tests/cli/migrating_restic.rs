//! `migrate restic`.

use crate::migrating::RESTIC;
use crate::support::servers::{S3, SSHD};
use crate::support::*;

#[test]
fn sources_are_where_they_were_however_they_were_typed() {
    let s = RESTIC.start();
    s.sh("mkdir -p app/app a/docs/taxes b/docs; for dir in app app/app a/docs a/docs/taxes b/docs; do echo $dir > $dir/f; done");
    let cases = [
        ("a", "docs/taxes", "a/docs/taxes"),
        ("a/docs", ".", "a/docs"),
        ("app", ".", "app"),
        ("a/docs", "../../b/docs f", "a/docs/f b/docs"),
        ("a/docs", ". $HOME/b", "a/docs b"),
        ("a/docs/taxes", "..", "a/docs"),
    ];
    for (day, (dir, typed, _)) in (1..).zip(cases) {
        s.sh(&format!("cd {dir}; {}", RESTIC.save(day, typed)));
    }
    s.sh(&format!(
        "(cd a; {}); echo dump | {}",
        RESTIC.save(20, "docs ../b/docs ../app/app"),
        RESTIC.save(21, "--stdin --stdin-filename db.sql")
    ));
    s.sh(&format!("cd a/docs; mkdir ../taxes; touch ../taxes/g; {}", RESTIC.save(22, "taxes ../taxes")));
    let warnings = s.exits(0, "migrate restic").stderr;
    s.remove("a/taxes");

    let (listed, ids) = (s.json("list"), s.ids());
    for (position, (_, typed, sources)) in cases.into_iter().enumerate() {
        let sources: Vec<_> = sources.split(' ').map(|source| s.path(source)).collect();
        assert_eq!(listed[position]["sources"], json!(sources), "{typed}");
        let changes = column(&s.json(&format!("diff {}", ids[position])), "change");
        assert!(changes.iter().all(|change| change == "metadata"), "{typed}: {changes:?}");
    }
    assert_eq!(s.ok(&format!("cat {} /db.sql", ids[7])), "dump\n");
    // Two sources of one name cannot be told apart, and nothing is lost for that.
    has(&warnings, "in 1 snapshot, from");
    assert_eq!(s.ok("ls -R latest"), "taxes/\ntaxes/f\ntaxes-1/\ntaxes-1/g\n");
}

#[test]
fn labels_stay_and_filters_choose() {
    let s = RESTIC.start();
    s.write("d/f", "f");
    s.sh(&format!("{}; {}", RESTIC.save(1, "d --host ann --tag a,b"), RESTIC.save(2, "d --host bob")));
    assert_eq!(column(&s.json("migrate restic --tag a")["migrated"], "host"), ["ann"]);
    let first = s.json("list")[0].clone();
    assert_eq!((&first["tags"], first["user"].as_str().unwrap()), (&json!(["a", "b"]), s.sh("id -un").trim()));
    s.sh("restic tag --add later");
    let name = column(&s.json("migrate restic --dry-run")["migrated"], "old_name").concat();
    assert_eq!(column(&s.json(&format!("migrate restic old {}", &name[..8]))["migrated"], "host"), ["bob"]);
}

#[test]
fn twins_become_one_and_a_source_that_was_rewritten_out_stays_a_source() {
    let s = RESTIC.start();
    s.sh("mkdir -p a/d b/e; touch a/d/f b/e/g");
    s.sh(&["one", "two"].map(|tag| RESTIC.save(1, &format!("$PWD/a/d $PWD/b/e --tag {tag}"))).join(";"));
    s.sh("restic rewrite --forget --exclude $PWD/b/e");
    s.sh("cdcbak migrate restic; cdcbak check; cdcbak restore latest --to out");
    for snapshot in s.json("list").as_array().unwrap() {
        assert_eq!(snapshot["sources"], json!([s.path("a/d"), s.path("b/e")]));
    }
    ["one", "two"].iter().for_each(|tag| assert_eq!(s.ok(&format!("ls -R latest --tag {tag}")), "a/d/f\n"));
}

#[test]
fn passwords_come_from_where_restic_takes_them() {
    let mut s = RESTIC.start();
    s.env.remove("RESTIC_PASSWORD");
    s.env.remove("CDCBAK_REPO");
    s.write("pw file", "  old secret \r\n");
    s.fails(1, "migrate restic -n", "RESTIC_PASSWORD is not set");
    s.fails(12, "migrate restic -n --from-password-command 'echo wrong'", "opens no key");
    s.fails(1, "migrate restic repo/packs -n", "no restic repository");
    s.sh(r#"export RESTIC_PASSWORD=wrong; RESTIC_PASSWORD_FILE='pw file' cdcbak migrate restic -n
            RESTIC_PASSWORD_COMMAND="cat 'pw file'" cdcbak migrate restic -n; test ! -e .local/share/cdcbak"#);
}

#[test]
fn it_is_read_on_remote_stores_and_never_written() {
    let s = crate::remotes::on_s3("from-restic", S3.port);
    s.write("d/large", random(1, 5_000_000));
    s.sh("for n in $(seq 300); do seq $n 9000 > d/$n; done");
    let on_s3 = s.env["CDCBAK_REPO"].replace("s3://", &format!("s3:http://127.0.0.1:{}/", S3.port));
    let with_password = "export RESTIC_PASSWORD=x";
    s.sh(&format!("{with_password}; for repo in old {on_s3}; do restic -r $repo init; restic -r $repo backup d; done"));
    let before = s.describe("old");
    let (dir, port) = (s.path("old").display().to_string(), SSHD.port);
    let ssh = SSHD.ssh_command_forcing(&format!("cdcbak store-server {dir}"));
    for (location, ssh) in [
        (on_s3, SSHD.ssh_command()),
        (format!("sftp://127.0.0.1:{port}/{dir}"), SSHD.ssh_command()),
        (format!("ssh://127.0.0.1:{port}{dir}"), ssh),
        (format!("rclone::local:{dir}"), SSHD.ssh_command()),
    ] {
        s.sh(&format!(
            "{with_password}; export CDCBAK_REPO=new; unset AWS_ENDPOINT_URL; rm -rf new out; cdcbak init --kdf-memory 64K
             cdcbak migrate restic {location} --ssh-command '{ssh}'; cdcbak restore latest --to out; diff -r d out/d"
        ));
    }
    assert_eq!(s.describe("old"), before);
}

#[test]
fn a_lost_index_costs_nothing_and_a_lost_listing_or_snapshot_only_itself() {
    let s = RESTIC.start();
    s.sh(&format!("mkdir -p d/sub; echo 1 > d/sub/f; echo 2 > d/g; {}", RESTIC.save(1, "$PWD/d")));
    let (first_snapshot, first_packs) = (s.files("old/snapshots").remove(0), s.files("old/data"));
    s.sh(&format!("echo 3 > d/g; {}; cp -a old pristine", RESTIC.save(2, "$PWD/d")));
    s.files("old/index").iter().for_each(|file| s.write(file, "rubbish"));
    s.write("old/config", "");
    has(&s.exits(0, "migrate restic").stderr, "going on without the old repository's index/");
    s.assert_restores("latest", "d");

    s.sh("rm -r repo old; cdcbak init; mv pristine old");
    s.write(first_snapshot, "rubbish");
    first_packs.iter().for_each(|pack| std::fs::remove_file(pack).unwrap());
    let warnings = s.exits(3, "migrate restic").stderr;
    ["was not migrated", "d/sub is left out"].iter().for_each(|part| has(&warnings, part));
    assert_eq!((s.ok("ls -R latest"), s.ids().len()), ("d/g\nd/sub/\n".into(), 1));
}
