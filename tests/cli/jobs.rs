//! `run`: its steps, its hooks, and what one failure does to the rest.

use rustix::process::Signal;

use crate::support::pings::Pings;
use crate::support::postgres::Postgres;
use crate::support::servers::{self, SSHD};
use crate::support::*;

pub const CONFIG: &str = ".config/cdcbak/config.toml";

/// The repository is `repo`, and `d` has one file.
pub fn with_job(init_flags: &str, keys: &str) -> Sandbox {
    let mut s = Sandbox::with_init(init_flags);
    s.env.remove("CDCBAK_REPO");
    s.write("d/a", text(1, 5000));
    set_job(&s, keys);
    s
}

pub fn set_job(s: &Sandbox, keys: &str) {
    s.write(CONFIG, format!("repo = '~/repo'\n{keys}"));
}

/// Each step of the first job and its result, as in `snapshot done`.
fn steps(report: &Value) -> Vec<String> {
    let steps = &report["jobs"][0]["steps"];
    column(steps, "step").iter().zip(column(steps, "result")).map(|(step, result)| format!("{step} {result}")).collect()
}

fn count_of(s: &Sandbox, flags: &str) -> usize {
    s.json(&format!("list {flags}")).as_array().unwrap().len()
}

fn is_alive(s: &Sandbox, pid_file: &str) -> bool {
    std::path::Path::new(&format!("/proc/{}/cwd", String::from_utf8(s.read(pid_file)).unwrap().trim())).exists()
}

#[test]
fn a_job_dumps_a_real_database_copies_over_ssh_and_pings() {
    let (database, pings) = (Postgres::start(), Pings::start(1));
    let mut s = with_job("", "");
    let client = database.flags();
    s.sh(&format!("psql {client} -c 'create table orders as select n, md5(n::text) from generate_series(1, 5000) n'"));
    s.write(".config/cdcbak/far", "far away");
    set_job(
        &s,
        &format!(
            "sources = '~/d'\nevery = '1d'\nkeep-last = 1\ncopy-to = 'offsite'\nping = '{}'
             before = 'echo from before; nice > niceness; ionice >> niceness'
             after = 'echo \"$CDCBAK_RESULT $CDCBAK_SNAPSHOTS\" > after'
             on-failure = 'echo \"$CDCBAK_SUMMARY\" > told'
             [streams]\n'shop.sql.gz' = 'pg_dump {client} | gzip'
             [repos.offsite]\nrepo = 'ssh://127.0.0.1:{}{}'\npassword-file = 'far'\nssh-command = '{}'",
            pings.url,
            SSHD.port,
            s.path("far").display(),
            SSHD.ssh_command()
        ),
    );
    s.ok("-r @offsite init --encrypt --kdf-memory 64K");
    let report = s.json("run");
    let all = ["before", "snapshot", "stream", "after", "copy", "forget", "prune", "check", "restore", "restore"];
    assert_eq!(steps(&report), all.map(|step| format!("{step} done")));
    assert_eq!(pings.take(), ["/start", ""]);
    assert_eq!(s.read("niceness"), b"19\nbest-effort: prio 7\n");
    assert_eq!(
        s.read("after"),
        format!("done {}\n", column(&report["jobs"][0]["snapshots"], "id").join(" ")).as_bytes()
    );
    s.sh("cdcbak -r @offsite cat latest shop.sql.gz | gunzip | grep -c -P '^\\d+\\t' | grep -qx 5000; test ! -e told");
    assert_eq!(s.ok("run -q"), "");
    assert_eq!([count_of(&s, ""), count_of(&s, "-r @offsite"), count_of(&s, "--forgotten")], [2, 4, 2]);
    has(&s.ok("status"), "offsite is up to date");
    s.set("CDCBAK_PASSWORD", "meant for another");
    s.ok("-r @offsite status");
    s.env.remove("CDCBAK_PASSWORD");

    // gzip would make 20 bytes of the failed dump, and end well.
    database.stop();
    pings.take();
    let good_dump = s.ok("list --path /shop.sql.gz");
    let report = s.json_exiting(1, "run");
    has(&steps(&report).join(", "), "snapshot done, stream failed, after done, copy done, forget skipped, forget done");
    assert_eq!(s.ok("list --path /shop.sql.gz"), good_dump);
    assert_eq!(pings.take(), ["/start", "/fail"]);
    has(&s.sh("cat told"), "shop.sql.gz");
    s.fails(1, "status", "stream: shop.sql.gz");
}

#[test]
fn a_missing_source_stops_nothing_else_and_its_history_is_not_thinned_out() {
    let s =
        with_job("", "sources = ['~/d', '~/usb/e']\nkeep-last = 1\n[streams]\none = 'date +%N'\ntwo = 'false; echo 2'");
    s.write("usb/e/b", "b");
    s.exits(1, "run");
    s.sh("mv usb away; echo new > d/new");
    for _ in 0..3 {
        has(
            &steps(&s.json_exiting(1, "run")).join(", "),
            "source failed, snapshot partial, stream done, stream failed",
        );
    }
    assert_eq!(
        ["--path d", "--path usb/e", "--path /one", "--path /two"].map(|flags| count_of(&s, flags)),
        [4, 4, 1, 0]
    );
    assert_eq!(s.ok("cat latest d/new"), "new\n");
    s.sh("cdcbak check --read-data; cdcbak restore latest --path d --to out || test $? = 3; cmp d/a out/d/a");
    s.sh("mv away usb; cdcbak restore latest --path d --in-place --delete || test $? = 3; test -e usb/e/b");

    s.sh("mv d gone; mv usb away");
    has(&steps(&s.json_exiting(1, "run")).join(", "), "snapshot failed, stream done");
    s.sh("mv gone d; mv away usb");
    s.exits(1, "run");
    assert_eq!(count_of(&s, "--path d"), 1);
}

#[test]
fn a_source_that_has_become_empty_fails_the_job_until_that_is_allowed() {
    let s = with_job("", "sources = '~/d'\nkeep-last = 1");
    s.sh("cdcbak run; rm d/a");
    s.fails(1, "run", "run --allow-empty");
    assert_eq!(count_of(&s, ""), 2);
    s.sh("cdcbak run --allow-empty; cdcbak run; cdcbak status");
}

#[test]
fn files_that_cannot_be_read_give_exit_code_3_and_no_retry() {
    let mut s = with_job("", "sources = '~/d'\nevery = '100d'\nkeep-last = 1\non-failure = 'touch told'");
    s.drop_root();
    s.sh("cdcbak run; touch d/b; chmod 0 d/b");
    s.exits(3, "run");
    s.sh("test -e told; cdcbak run --if-due");
    assert_eq!(count_of(&s, ""), 2);
    s.fails(1, "status", "is partial");
}

#[test]
fn nothing_is_forgotten_that_a_copy_has_yet_to_get() {
    let s = with_job(
        "",
        "sources = '~/d'\nkeep-last = 1\ncopy-to = ['usb', '@thin']
         [repos.usb]\nrepo = '~/usb'\n[repos.thin]\nrepo = '~/thin'\nthin-out = true",
    );
    s.sh("cdcbak -r @usb init; cdcbak -r @thin init; cdcbak run; mv usb away");
    for _ in 0..2 {
        has(&steps(&s.json_exiting(1, "run")).join(", "), "copy failed, copy done, forget done, prune done");
    }
    assert_eq!([count_of(&s, ""), count_of(&s, "-r thin")], [2, 1]);
    let copies =
        &s.other_host().json_exiting(1, &format!("-r {} status", s.path("repo").display()))["jobs"][0]["copies"];
    assert_eq!([&copies[0]["snapshots_behind"], &copies[1]["snapshots_behind"]], [2, 0]);
    s.sh("mv away usb; cdcbak run; cdcbak status");
    assert_eq!([count_of(&s, ""), count_of(&s, "-r usb")], [1, 4]);
}

#[test]
fn a_job_says_what_its_copy_has_held_back() {
    let s = with_job("", "sources = '~/d'\ncopy-to = 'usb'\n[repos.usb]\nrepo = '~/usb'");
    s.write("d/secret", "x");
    s.sh("cdcbak -r @usb init; cdcbak snapshot; cdcbak rewrite latest --exclude secret");
    s.sh("cdcbak copy --tag rewritten --to @usb");
    has(&s.json("run")["jobs"][0]["steps"].to_string(), "1 held back");
}

#[test]
fn hooks_that_fail_hang_or_are_killed_fail_the_job_and_after_still_runs() {
    let s = with_job("", "");
    let cases = [
        ("false | cat; true", "exit status: 1"),
        ("kill -9 $$", "signal: 9"),
        ("trap \"\" TERM; sleep 600 & echo $! > pid; wait", "hook-timeout"),
    ];
    for (before, complaint) in cases {
        set_job(
            &s,
            &format!(
                "sources = '~/d'\nhook-timeout = '2s'\nbefore = '{before}'\nafter = 'echo $CDCBAK_RESULT > after'"
            ),
        );
        s.fails(1, "run", complaint);
        assert_eq!((s.sh("cat after; rm after"), count_of(&s, "")), ("failed\n".into(), 0));
    }
    assert!(!is_alive(&s, "pid"));
    set_job(&s, "sources = '~/d'\nhook-timeout = '2s'\nafter = 'sleep 600'\non-failure = 'exit 7'");
    let run = s.exits(1, "--json run");
    has(&run.stderr, "on-failure failed too");
    has(
        &steps(&serde_json::from_str(&run.stdout).unwrap()).join(", "),
        "snapshot done, after failed, forget skipped, check done",
    );
}

#[test]
fn a_hook_gets_names_as_text_and_no_password() {
    let mut s = with_job(
        "--encrypt",
        "on-failure = 'echo \"$CDCBAK_JOB|$CDCBAK_PASSWORD|$CDCBAK_SUMMARY\" > told'
        [profiles.'$(touch job)']\nsources = '~/$(touch source)'",
    );
    s.set("BASH_ENV", "/nonexistent");
    s.exits(1, "run --all");
    let told = s.sh("cat told; test ! -e job -a ! -e source");
    assert!(told.starts_with("$(touch job)||") && told.contains("$(touch source)"), "{told}");
}

#[test]
fn after_runs_on_any_number_of_signals_wherever_the_run_is_stuck() {
    let stuck = "echo $$ > pid.new; mv pid.new pid; exec sleep 600";
    for (keys, first) in
        [(format!("before = '{stuck}'"), Signal::INT), (format!("[streams]\ns = '{stuck}'"), Signal::TERM)]
    {
        let pings = Pings::start(0);
        let after = "touch cleaning; sleep 1; echo $CDCBAK_RESULT >> after";
        let s = with_job("", &format!("sources = '~/d'\nping = '{}'\nafter = '{after}'\n{keys}", pings.url));
        let child = s.spawn("run");
        wait_until("the command runs", || s.path("pid").exists());
        s.fails(11, "run", "running already");
        has(&s.ok("run --if-due"), "running already");
        signal(&child, first);
        wait_until("after runs", || s.path("cleaning").exists());
        signal(&child, Signal::TERM);
        let run = finish(child);
        assert_eq!(run.code, 130);
        has(&run.stdout, "was interrupted");
        assert_eq!((s.sh("cat after"), pings.take()), ("interrupted\n".into(), vec!["/start".into(), "/fail".into()]));
        wait_until("the command has ended", || !is_alive(&s, "pid"));
        s.fails(1, "status", "FAILED");
    }
}

#[test]
fn after_runs_on_a_signal_even_if_a_read_never_returns() {
    let s = with_job("", "sources = '~/d'\nexclude-file = '~/pipe'\nafter = 'touch after'\non-failure = 'touch told'");
    s.sh("mkfifo pipe");
    let child = s.spawn("run");
    let _silent_writer = std::fs::File::options().write(true).open(s.path("pipe")).unwrap();
    signal(&child, Signal::TERM);
    assert_eq!(finish(child).code, 130);
    assert!(s.path("after").exists() && s.path("told").exists());
}

#[test]
fn a_run_that_was_killed_or_found_no_repository_shows_in_status_and_is_tried_again() {
    let s = with_job("", "sources = '~/d'\nevery = '1000d'\nbefore = 'test ! -e doomed || kill -9 $PPID'");
    s.sh("cdcbak run --if-due; cdcbak run --if-due; touch doomed; fails cdcbak run; rm doomed");
    assert_eq!(count_of(&s, ""), 1);
    s.fails(1, "status", "it was killed");
    assert_eq!(s.exits(1, "run --if-due -q").stdout, "");

    s.sh("mv repo away; fails cdcbak run");
    s.fails(1, "status", "UNREACHABLE");
    s.sh("mv away repo");
    s.fails(1, "status", "Is its disk mounted?");
    s.sh("cdcbak run; cdcbak status");
}

#[test]
fn damage_is_healed_from_parity_or_from_a_copy() {
    let s = with_job("", "sources = '~/d'\nread-data = '100%'\ncopy-to = 'usb'\n[repos.usb]\nrepo = '~/usb'");
    s.write("d/big", random(1, 2_000_000));
    s.sh("cdcbak -r @usb init; cdcbak run; mv d/big big");
    let first = s.ids().remove(0);
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[5000] ^= 1);
    has(&s.exits(0, "run -q").stderr, "was healed");
    s.ok("check --read-data");

    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    s.sh("mv usb away");
    s.fails(1, "run", "some damage stays");
    s.fails(1, "status", "cannot be restored in full");
    s.sh("mv away usb");
    has(&steps(&s.json("run")).join(", "), "check done, repair done");
    s.sh(&format!("cdcbak cat {first} d/big | cmp - big; cdcbak status"));
}

#[test]
fn the_trial_restore_reads_the_store_and_fails_if_a_file_does_not_come_back() {
    let s = with_job("--parity 0", "sources = '~/d'\nread-data = 0");
    s.write("d/a", random(1, 2_000_000));
    s.settle();
    s.ok("run");
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[5000] ^= 1);
    has(&steps(&s.json_exiting(1, "run")).join(", "), "check done, restore failed");

    set_job(&s, "sources = '~/d'\nread-data = 0\ncopy-to = 'usb'\n[repos.usb]\nrepo = '~/usb'");
    s.sh("rm -r repo; cdcbak init; cdcbak -r @usb init --parity 0; cdcbak run");
    s.edit(&s.files("usb/packs")[0], |bytes| bytes[5000] ^= 1);
    has(&steps(&s.json_exiting(1, "run")).join(", "), "restore done, restore failed");
}

#[test]
fn each_profile_is_a_job_and_keeps_to_its_own_snapshots() {
    let s = with_job(
        "--format 1",
        "sources = '~/d'\nkeep-last = 1
         [streams]\ntop = 'date +%N'\n[profiles.db]\nkeep-last = 2\n[profiles.db.streams]\n'db.sql' = 'date +%N'",
    );
    s.sh("cdcbak snapshot d --host other; cdcbak snapshot d --host other; for _ in 1 2 3; do cdcbak run --all; done");
    s.sh("cdcbak forget; cdcbak -P db forget; cdcbak -P db forget --group-by ''; cdcbak forget --group-by ''");
    assert_eq!(
        ["--host other", "--path d", "--path /top", "--path /db.sql"].map(|flags| count_of(&s, flags)),
        [2, 3, 1, 2]
    );
    assert_eq!(s.files("repo/reports").len(), 3);
    s.fails(2, "run --all -P db", "not both");
}

#[test]
fn two_jobs_that_share_a_history_do_not_thin_it_out_unless_they_agree() {
    let streams = "keep-last = 1\n[profiles.a.streams]\ndump = 'echo a'\n[profiles.b.streams]\ndump = 'echo b'";
    let excludes = "keep-last = 1\nsources = '~/d'\n[profiles.quick]\nexclude = 'big'";
    let alike = "keep-last = 1\nsources = '~/d'\n[profiles.tagged]\ntag = 't'";
    for (keys, code, snapshots) in [(streams, 1, 4), (excludes, 1, 4), (alike, 0, 1)] {
        let s = with_job("", keys);
        s.exits(code, "run --all");
        s.exits(code, "run --all");
        assert_eq!(count_of(&s, ""), snapshots, "{keys}");
    }
}

#[test]
fn after_outlives_the_reader_of_its_output() {
    let s = with_job("", "sources = '~/d'\nafter = 'echo cleaning; touch cleaned'");
    has(&s.exits(0, "run").stderr, "cleaning");
    std::fs::remove_file(s.path("cleaned")).unwrap();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    assert!(s.command("cdcbak").arg("run").stderr(writer).output().unwrap().status.success());
    assert!(s.path("cleaned").exists());
}

#[test]
fn a_named_repository_has_its_own_s3_settings() {
    let mut s = with_job("", "");
    let place = format!("repo = 's3://{}/named-{}'", servers::BUCKET, std::process::id());
    let [one, two] = [servers::S3.port, servers::RCLONE_S3.port].map(|port| {
        format!("{place}\ns3-endpoint = 'http://127.0.0.1:{port}'\ns3-profile = 'far'\ns3-region = 'eu-west-1'")
    });
    s.write(CONFIG, format!("repo = '@one'\nsources = '~/d'\ncopy-to = 'two'\n[repos.one]\n{one}\n[repos.two]\n{two}"));
    let keys =
        format!("[far]\naws_access_key_id = {}\naws_secret_access_key = {}", servers::KEY_ID, servers::SECRET_KEY);
    s.write(".aws/credentials", keys);
    for name in ["AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_ENDPOINT_URL"] {
        s.set(name, "meant-for-another");
    }
    s.sh(
        "cdcbak init --no-encrypt; cdcbak -r @two init --no-encrypt; cdcbak run; cdcbak copy --to @two; cdcbak status",
    );
    assert_eq!(count_of(&s, "-r @two"), 1);
    s.fails(2, "-r @tow init", "none of the config file's repos");
}

#[test]
fn mistakes_in_a_job_are_refused_before_anything_runs() {
    let s = with_job("", "");
    let cases = [
        ("copy-to = 'nowhere'", "no [repos.nowhere]"),
        ("every = '1 month'", "give it in days"),
        ("at = '25:00'", "time of day"),
        ("ping = 'example.org/secret'", "not an http"),
        ("[streams]\n'a.sql' = 'true'\nafter = 'rm x'", "after lies in [streams]"),
        ("[streams]\n'/' = 'true'", "needs a file name"),
        ("[repos.a]\nrepo = 'x'\npasword-file = 'y'", "password-file"),
        ("", "no sources and no streams"),
    ];
    for (keys, complaint) in cases {
        set_job(&s, keys);
        s.fails(2, "run", complaint);
    }
}
