//! `status`, from the host that saves and from one that only watches.

use crate::jobs::{set_job, with_job};
use crate::support::servers::SSHD;
use crate::support::*;

fn problems(s: &Sandbox, flags: &str) -> Vec<String> {
    let run = s.run(&format!("--json status {flags}"));
    let kinds = column(&serde_json::from_str::<Value>(&run.stdout).expect(&run.stderr)["problems"], "kind");
    assert_eq!(run.code, i32::from(!kinds.is_empty()));
    kinds
}

#[test]
fn one_host_watches_others_and_a_retired_one_can_be_dismissed() {
    let s = Sandbox::with_init("--encrypt");
    assert_eq!(problems(&s, ""), ["missing"]);
    s.write("d/a", "a");
    s.sh("cdcbak snapshot d --host old --time '5 days ago'; cdcbak snapshot d --host new --time '3 hours ago'");
    let watcher = s.other_host();
    has(&watcher.ok("status"), "no schedule");
    assert_eq!(problems(&watcher, "--max-age 2d"), ["overdue"]);
    assert_eq!(problems(&watcher, "--max-age 2h"), ["overdue"; 2]);
    assert_eq!(problems(&watcher, "--max-age 2d --host new"), [""; 0]);
    assert_eq!(problems(&watcher, "--host typo"), ["missing"]);
    watcher.write(".config/cdcbak/config.toml", "every = '1d'");
    assert_eq!(problems(&watcher, ""), ["overdue"]);

    watcher.fails(2, "status --dismiss", "say what is retired");
    watcher.fails(2, "status --dismiss --host typo", "no snapshot and no run fits");
    has(&watcher.ok("status --dismiss --host old"), "1 retired source left out");
    s.snapshot("d --host old --time '4 days ago'");
    assert_eq!(problems(&watcher, ""), ["overdue"]);
    s.snapshot("d --host old --time 2999-01-01");
    assert_eq!(problems(&watcher, ""), ["overdue"]);
    s.sh("mkdir e; touch e/b; cdcbak snapshot d e --host old");
    assert_eq!(problems(&watcher, ""), [""; 0]);
}

#[test]
fn a_job_tells_other_hosts_its_schedule_and_an_unchanged_source_is_not_overdue() {
    let s = with_job("", "sources = '~/d'\nskip-if-unchanged = true\nevery = '1h'");
    assert_eq!(problems(&s, ""), ["missing"]);
    s.snapshot("--time '2 hours ago'");
    assert_eq!(problems(&s, ""), ["overdue"]);
    s.ok("run");
    let mut watcher = s.other_host();
    watcher.set("CDCBAK_REPO", s.path("repo").to_str().unwrap());
    assert_eq!((problems(&watcher, ""), s.ids().len()), (vec![], 1));
    has(&watcher.ok("status"), "Data was last read back");

    s.ok("check --read-data");
    has(&watcher.ok("status"), "100.0% of it");
    s.files("repo/reports").iter().for_each(|report| s.write(report, "rubbish"));
    watcher.fails(1, "status", "not known how a job or a check went");

    set_job(&s, "sources = '~/d'\nevery = '1s'");
    s.ok("run");
    wait_until("the job is overdue", || problems(&watcher, "") == ["overdue"; 2]);
    watcher.exits(1, &format!("status --dismiss --path {}", s.path("d").display()));
    assert_eq!(problems(&watcher, ""), ["missing"]);
}

#[test]
fn damage_shows_on_every_host_until_it_is_mended() {
    let s = Sandbox::new();
    s.write("d/a", random(1, 1_000_000));
    let first = s.snapshot("d");
    let watcher = s.other_host();
    has(&watcher.ok("status"), "No data is known to have been read back");
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[5000] ^= 1);
    s.sh("fails cdcbak check --read-data; cdcbak check");
    assert_eq!(problems(&watcher, ""), ["damaged"]);
    s.ok("repair");
    watcher.ok("status");
    has(&s.ok("status"), "100.0% of it");
    assert!(s.files("repo/reports").is_empty());

    s.write("d/b", random(2, 1_000_000));
    s.snapshot("d");
    s.sh(&format!("mv repo/snapshots/{first} aside"));
    assert_eq!(problems(&watcher, ""), ["missing"]);
    s.sh(&format!("mv aside repo/snapshots/{first}"));
    s.write("d/c", random(3, 3_000_000));
    let good = s.ids().pop().unwrap();
    s.snapshot("d");
    std::fs::remove_file(&s.files("repo/packs")[0]).unwrap();
    let status = watcher.json_exiting(1, "status");
    assert_eq!(
        (&status["sources"][0]["last_good_id"], &status["problems"][0]["kind"]),
        (&json!(good), &json!("damaged"))
    );
}

#[test]
fn an_append_only_host_reports_its_runs_and_cannot_end_its_own_alarm() {
    let s = with_job("--format 1", "");
    let dir = s.path("repo").display().to_string();
    let ssh = SSHD.ssh_command_forcing(&format!("cdcbak store-server {dir} --append-only"));
    let config = format!(
        "repo = 'ssh://127.0.0.1:{}{dir}'\nssh-command = '{ssh}'\nkeep-last = 1\n[streams]\ns = 'cat d/a'",
        SSHD.port
    );
    s.write(crate::jobs::CONFIG, config);
    has(&s.ok("run"), "append-only");
    s.sh("echo > d/a; fails cdcbak run");
    s.fails(1, "status --accept", "append-only");
    assert_eq!((problems(&s, "-r repo"), s.files("repo/reports").len()), (vec!["unusual".into()], 4));
    s.sh("cdcbak -r repo status --accept; cdcbak -r repo prune; cdcbak status");
    assert_eq!(s.files("repo/reports").len(), 2);
}

#[test]
fn prometheus_takes_the_metrics_whatever_the_names() {
    let s = with_job(
        "",
        "sources = \"~/a\\\"b\\\\c\\n} 1\"\nhost = 'x\"y'\nevery = '1d'\ncopy-to = 'usb'\n[repos.usb]\nrepo = '~/usb'",
    );
    s.write("a\"b\\c\n} 1/f", "f");
    s.sh("cdcbak -r @usb init; cdcbak run; cdcbak status --prometheus m.prom; promtool check metrics < m.prom");
    let value_of = |metrics: &str, name: &str| {
        metrics.lines().find(|line| line.starts_with(name)).unwrap().rsplit(' ').next().unwrap().parse::<i64>().unwrap()
    };
    let metrics = s.sh("stat -c %a m.prom | grep -qx 644; cat m.prom");
    assert_eq!(
        ["cdcbak_ok", "cdcbak_max_age_seconds", "cdcbak_copy_lag_snapshots"].map(|name| value_of(&metrics, name)),
        [1, 129_600, 0]
    );
    assert!(jiff::Timestamp::now().as_second() - value_of(&metrics, "cdcbak_last_good_timestamp_seconds") < 600);

    s.remove("repo");
    s.write("m.prom", s.exits(1, "status --prometheus").stdout);
    assert_eq!(value_of(&s.sh("promtool check metrics < m.prom; cat m.prom"), "cdcbak_ok"), 0);
}
