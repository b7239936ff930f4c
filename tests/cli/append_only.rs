//! `store-server --append-only` as a forced command of a real sshd.

use crate::remotes::INIT;
use crate::support::servers::SSHD;
use crate::support::*;

/// The sandbox is the client. `cdcbak -r kept` there stands for the owner on the server.
fn guarded(flags: &str) -> Sandbox {
    let mut s = Sandbox::bare();
    let dir = s.path("kept").display().to_string();
    s.set("CDCBAK_REPO", &format!("ssh://127.0.0.1:{}{dir}", SSHD.port));
    s.set("CDCBAK_PASSWORD", "correct horse");
    let ssh = SSHD.ssh_command_forcing(&format!("cdcbak store-server {dir} --append-only {flags}"));
    s.write(".config/cdcbak/config.toml", format!("ssh-command = '{ssh}'"));
    s
}

#[test]
fn a_guarded_key_saves_and_restores_and_is_told_what_it_may_not_do() {
    let s = guarded("");
    s.fails(1, INIT, "Run `cdcbak init` on the server");
    s.ok(&format!("-r kept {INIT}"));
    s.make_varied_tree("d");
    let first = s.snapshot("d");
    s.write("d/new", random(1, 100_000));
    s.snapshot("d");
    s.sh("cdcbak check --read-data; cdcbak stats; cdcbak forget --keep-last 1 --dry-run; cdcbak prune --dry-run");

    let before = s.sh("find kept -type f | sort | xargs cksum");
    let commands = [
        "forget --keep-last 1 --prune",
        "prune",
        "prune --grace 1d",
        "unforget 1234abcd",
        "tag latest --add t",
        "rewrite --exclude new",
        "repair",
        "upgrade",
        "key add --new-password-command 'echo x'",
        "key passwd --new-password-command 'echo x'",
    ];
    for command in commands {
        s.fails(1, command, "is append-only for this key");
    }
    assert_eq!(s.sh("find kept -type f | sort | xargs cksum"), before);

    s.ok("-r kept forget --keep-last 1 --prune --grace 7d");
    s.assert_restores(&s.snapshot("d"), "d");
    s.ok(&format!("-r kept unforget {first}"));
    assert_eq!(s.ids().len(), 3);
}

#[test]
fn a_guarded_key_reports_damage() {
    let s = guarded("");
    s.ok(&format!("-r kept {INIT} --parity 0"));
    s.write("d/a", random(1, 300_000));
    s.snapshot("d --cache-size 0");
    s.sh("dd if=/dev/zero of=$(find kept/packs -size +200k) bs=1k seek=100 count=100 conv=notrunc 2>&1");
    assert_ne!(s.run("check --read-data").code, 0);
    has(&s.sh("ls kept/notices"), "damaged-");
    s.assert_restores(&s.snapshot("d"), "d");
}

#[test]
fn a_full_quota_stops_a_snapshot_and_no_restore() {
    let s = guarded("--quota 1M");
    s.ok(&format!("-r kept {INIT}"));
    s.write("d/a", random(1, 500_000));
    s.snapshot("d");
    s.write("e/b", random(2, 600_000));
    s.fails(1, "snapshot e", "the quota of 1 MiB is used up");
    s.assert_restores("latest", "d");
    s.ok(&format!("-r kept forget {} --prune", s.ids()[0]));
    s.assert_restores(&s.snapshot("e"), "e");
}

#[test]
fn the_forced_directory_is_served_whatever_the_url_says() {
    let s = guarded("");
    s.ok(&format!("-r kept {INIT}"));
    s.ok(&format!("-r other {INIT}"));
    s.write("d/a", "a");
    assert_eq!(s.exits(0, "list").stderr, "");
    let run = s.exits(0, &format!("-r ssh://127.0.0.1:{}{} snapshot d", SSHD.port, s.path("other").display()));
    has(&run.stderr, "/kept for this key");
    assert_eq!((s.ids().len(), s.files("other/snapshots").len()), (1, s.files("kept/snapshots").len() - 1));
    s.fails(1, &format!("-r sftp://127.0.0.1:{}/ list", SSHD.port), "use ssh://");
}

#[test]
fn what_answers_in_place_of_the_server_is_named() {
    let mut s = Sandbox::bare();
    s.set("CDCBAK_REPO", "ssh://127.0.0.1/~/in home");
    let mut runs = |script: &str, code, line, text| {
        s.write("fake", script);
        s.set("CDCBAK_CONFIG", "/dev/null");
        has(&s.exits(code, &format!("{line} --ssh-command 'sh fake'")).stderr, text);
    };
    runs("echo 'sh: cdcbak: not found' >&2; exit 127", 1, "list", "cdcbak: not found. Check the key");
    runs("yes", 1, "list", "no greeting");
    let later = r#"echo 'cdcbak-store {"version":2,"append_only":false,"may_cache_listings":false}'; cat > /dev/null"#;
    runs(later, 1, "list", "speaks version 2");
    // A login script that prints does no harm.
    runs(r#"printf 'Welcome\nfriend'; until [ "$1" = cdcbak ]; do shift; done; eval "$*""#, 0, "init --no-encrypt", "");
    assert!(s.path("in home/config").exists());
}
