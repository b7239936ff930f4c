//! Every kind of remote store, on real servers.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::support::proxy::{Fate, Proxy};
use crate::support::servers::{BUCKET, KEY_ID, RCLONE_S3, S3, SECRET_KEY, SSHD, WEBDAV, free_ports};
use crate::support::*;

pub fn on_s3(prefix: &str, port: u16) -> Sandbox {
    let mut s = Sandbox::bare();
    s.set("CDCBAK_REPO", &format!("s3://{BUCKET}/{prefix}"));
    s.set("CDCBAK_PASSWORD", "correct horse");
    s.set("AWS_ACCESS_KEY_ID", KEY_ID);
    s.set("AWS_SECRET_ACCESS_KEY", SECRET_KEY);
    s.set("AWS_ENDPOINT_URL", &format!("http://127.0.0.1:{port}"));
    s
}

fn on_sftp(port: u16) -> Sandbox {
    through_ssh("sftp", port)
}

fn on_rclone(kind: &str) -> Sandbox {
    let mut s = Sandbox::bare();
    s.set("CDCBAK_REPO", "rclone:nas:a repo");
    s.set("CDCBAK_PASSWORD", "correct horse");
    s.write(".config/rclone/rclone.conf", format!("[nas]\n{kind}\n"));
    s
}

fn through_ssh(scheme: &str, port: u16) -> Sandbox {
    let mut s = Sandbox::bare();
    s.set("CDCBAK_REPO", &format!("{scheme}://127.0.0.1:{port}{}/a repo; $(false)", s.path("remote").display()));
    s.set("CDCBAK_PASSWORD", "correct horse");
    s.write("config.toml", format!("ssh-command = '{}'", SSHD.ssh_command()));
    s.set("CDCBAK_CONFIG", s.path("config.toml").to_str().unwrap());
    s
}

pub const INIT: &str = "init --encrypt --kdf-memory 64K";

pub fn whole_life(s: &Sandbox) {
    s.ok(INIT);
    s.make_varied_tree("d");
    s.write("d/large", random(9, 9_000_000));
    s.snapshot("d");
    s.edit("d/large", |bytes| sprinkle(bytes, 1, 30_000));
    assert!(number(&s.json("snapshot d")["sent_bytes"]) < 200_000);
    s.ok("forget --keep-last 1 --prune --max-unused 0");
    s.drop_index();
    s.assert_restores("latest", "d");
    s.ok("check --read-data");
    assert_eq!(s.ids().len(), 1);
}

#[test]
fn every_command_works_on_every_kind() {
    for s in [on_s3("all of/it", S3.port), on_sftp(SSHD.port), through_ssh("ssh", SSHD.port), on_rclone("type = local")]
    {
        s.fails(10, "list", "no repository");
        s.fails(2, "init", "--no-encrypt");
        whole_life(&s);
        s.sh("cdcbak stats; cdcbak tag latest --add t; cdcbak rewrite --exclude large; cdcbak repair; cdcbak export latest | cdcbak import -
              cdcbak -r local init --kdf-memory 64K; cdcbak copy --to local; cdcbak -r local check --read-data
              cdcbak key passwd --new-password-command 'echo new'; CDCBAK_PASSWORD=new cdcbak find large");
    }
}

#[test]
fn s3_survives_delay_503s_and_cut_connections() {
    let decide = |number, _: &str| match number % 23 {
        3 | 4 => Fate::Answer(503, "SlowDown"),
        9 => Fate::CutRequest,
        14 => Fate::CutAnswer,
        19 => Fate::Answer(500, "InternalError"),
        _ => Fate::Delay(Duration::from_millis(3)),
    };
    whole_life(&on_s3("stormy", Proxy::http(S3.port, decide).port));
}

#[test]
fn sftp_reopens_a_dropped_connection() {
    let proxy = Proxy::cutting(SSHD.port, 4, 3_000_000);
    let s = on_sftp(proxy.port);
    whole_life(&s);
    proxy.take_requests();
    s.assert_restores("latest --cache-size 0", "d");
    s.drop_index();
    s.assert_restores("latest", "d");
    assert!(proxy.take_requests().len() > 4);
}

#[test]
fn lasting_failures_come_at_once_with_their_cause() {
    let proxy = Proxy::http(S3.port, |_, _| Fate::Pass);
    let mut s = on_s3("denied", proxy.port);
    s.fails(1, "-r s3://no-such-bucket/x list", "no bucket");
    s.set("AWS_SECRET_ACCESS_KEY", "wrong");
    s.fails(1, "list", "access is denied");
    assert!(proxy.take_requests().len() <= 6);
    s.env.retain(|key, _| !key.contains("ACCESS_KEY"));
    s.fails(1, "list", "set AWS_ACCESS_KEY_ID");
    assert_eq!(proxy.take_requests(), [""; 0]);
    s.write(
        ".aws/credentials",
        format!("[default]\n[work]\naws_access_key_id = {KEY_ID}\r\naws_secret_access_key={SECRET_KEY}\n"),
    );
    s.set("AWS_PROFILE", "work");
    s.ok(INIT);

    let proxy = Proxy::cutting(SSHD.port, 0, 0);
    let s = on_sftp(proxy.port);
    s.fails(
        1,
        &format!("list --ssh-command '{}'", SSHD.ssh_command().replace("/known", "/unknown")),
        "Host key verification failed",
    );
    s.fails(1, &format!("list --ssh-command '{}'", SSHD.ssh_command().replace("/user", "/host")), "Permission denied");
    assert_eq!(proxy.take_requests().len(), 2);
    s.fails(2, "-r sftp://-oProxyCommand=false/x list", "not a host name");
}

#[test]
fn two_hosts_share_a_bucket_and_a_third_restores_it_all() {
    let first = on_s3("shared", S3.port);
    first.ok(INIT);
    let hosts = [first.other_host(), first.other_host()];
    (0..2).for_each(|n| hosts[n].write("d/own", random(n as u64, 3_000_000)));
    let running = [0, 1].map(|n| hosts[n].spawn(&format!("snapshot d --host h{n}")));
    assert_eq!(running.map(|child| finish(child).code), [0, 0]);
    for (n, host) in hosts.iter().enumerate() {
        host.write("d/theirs", random(1 - n as u64, 3_000_000));
        assert_eq!(host.json(&format!("snapshot d --host h{n}"))["new_bytes"], 0);
        assert_eq!(first.other_host().restored(&format!("latest --host h{n}"), "d"), host.describe("d"));
    }
}

#[test]
fn little_is_fetched_and_few_requests_are_made() {
    let proxy = Proxy::http(S3.port, |_, _| Fate::Pass);
    let s = on_s3("frugal", proxy.port);
    s.ok(INIT);
    (0..400).for_each(|n| s.write(format!("d/{}/{n}", n % 10), random(n, 50_000)));
    s.settle();
    s.snapshot("d");
    proxy.take_requests();
    s.sh("cdcbak snapshot d");
    assert!(proxy.take_requests().len() < 20);
    s.sh("cdcbak ls -R latest; cdcbak find 7; cdcbak stats; cdcbak history d/7/7; cdcbak snapshot d");
    assert!(!proxy.take_requests().iter().any(|request| request.contains("/packs/")));

    let other = s.other_host();
    other.ok("list");
    assert!(number(&other.json("restore latest d/7/7 --to out")["fetched_bytes"]) < 5_000_000);
    // One small change is not worth a block, unless the user says so.
    for (seed, mode, fetches) in [(1, "auto", false), (2, "always", true)] {
        let mut bytes = random(seed * 111, 50_000);
        sprinkle(&mut bytes, seed, 25_000);
        other.write("e/f", bytes);
        let report = other.json(&format!("snapshot e --delta {mode} --cache-size 0"));
        assert_eq!(
            (number(&report["fetched_bytes"]) > 500_000, number(&report["after_delta_bytes"]) < 1000),
            (fetches, fetches)
        );
    }
}

/// A limit can only make a run slower, so a busy machine cannot fail this.
#[test]
fn limits_hold_transfers_back() {
    let s = on_sftp(SSHD.port);
    s.ok(INIT);
    s.write("d/a", random(1, 2 << 20));
    for command in ["snapshot d --limit-upload 2M --cache-size 0", "restore latest --limit-download 2M"] {
        let started = Instant::now();
        s.ok(command);
        assert!(started.elapsed() >= Duration::from_secs(1), "{command}");
    }
}

#[test]
fn sftp_follows_symlinks_in_a_repository_as_a_local_run_does() {
    let mut s = Sandbox::new();
    s.write("d/a", random(1, 100_000));
    s.snapshot("d");
    s.sh("mv repo/packs moved; mkdir repo/packs; ln -s $PWD/moved/* repo/packs/; ln -s nowhere repo/packs/dangling");
    s.set("CDCBAK_REPO", &format!("sftp://127.0.0.1:{}{}", SSHD.port, s.path("repo").display()));
    s.ok(&format!("check --read-data --ssh-command {}", shell_words::quote(&SSHD.ssh_command())));
}

#[test]
fn errors_repeat_no_secret() {
    let refusing = Proxy::http(S3.port, |_, _| Fate::Answer(400, "ExpiredToken"));
    let mut s = on_s3("secrets", refusing.port);
    s.set("AWS_SESSION_TOKEN", "hunter2");
    let mut said = s.exits(1, "list").stderr;
    has(&said, "ExpiredToken");
    for url in ["rest:http://me:hunter2@127.0.0.1/", "s3://me:hunter2/x@bucket", "sftp://me:hunter2/x@127.0.0.1/r"] {
        let run = s.run(&format!("-r {url} list"));
        assert_ne!(run.code, 0);
        said += &run.stderr;
    }
    assert!(!said.contains("hunter2"), "{said}");
}

#[test]
fn a_copy_that_cannot_be_read_fails_a_repair_and_is_not_taken_for_one_that_lacks_the_data() {
    let is_denied = Arc::new(AtomicBool::new(false));
    let denies = is_denied.clone();
    let proxy = Proxy::http(S3.port, move |_, line| {
        if denies.load(Relaxed) && line.contains("/packs/") { Fate::Answer(403, "AccessDenied") } else { Fate::Pass }
    });
    let s = on_s3("unreadable copy", proxy.port);
    s.ok(INIT);
    s.write("d/f", random(1, 1_000_000));
    s.sh("cdcbak -r ours init --kdf-memory 64K; cdcbak -r ours snapshot d; echo more >>d/f; cdcbak snapshot d");
    std::fs::remove_file(&s.files("ours/packs")[0]).unwrap();
    s.sh("rm -r .cache/cdcbak/*/data");
    is_denied.store(true, Relaxed);
    s.fails(1, &format!("-r ours repair --from '{}'", s.env["CDCBAK_REPO"]), "access is denied");
}

#[test]
fn a_store_server_is_reached_again_after_a_dropped_connection() {
    let proxy = Proxy::cutting(SSHD.port, 4, 3_000_000);
    let s = through_ssh("ssh", proxy.port);
    whole_life(&s);
    assert_eq!(s.sh("ls -A remote/*/tmp"), "");
}

#[test]
fn the_servers_of_rclone_work_too() {
    let over_sftp = on_sftp(22);
    over_sftp.write("config.toml", r#"ssh-command = "sh -c 'exec rclone serve sftp --stdio /'""#);
    let over_webdav = on_rclone(&format!("type = webdav\nurl = http://127.0.0.1:{}", WEBDAV.port));
    for s in [on_s3("life", RCLONE_S3.port), over_sftp, over_webdav] {
        whole_life(&s);
    }
}

#[test]
fn rclone_sees_what_another_host_has_just_saved_and_its_files_reach_the_disk() {
    let s = on_rclone("type = local");
    s.ok(INIT);
    s.write("d/a", "a");
    s.write("inner", "CDCBAK_PASSWORD='correct horse' cdcbak -q -r './a repo' snapshot d >&2 && echo x");
    // The first command is still running, and has listed the snapshots, when the second saves one.
    s.sh("cdcbak snapshot --stdin x --command -- sh inner > first");
    assert_eq!(s.ids().len(), 2);
    let trace = s.sh("strace -fy -o trace -e trace=fsync cdcbak -q snapshot d; cat trace");
    for synced in [".cdcbak-tmp>", "a repo/snapshots>", "a repo/receipts>"] {
        has(&trace, synced);
    }
    s.sh("cd 'a repo/packs'; for dir in *; do mv $dir ../../moved-$dir; ln -s ../../moved-$dir $dir; done");
    s.ok("check");
    s.fails(1, "-r rclone:mistyped:x list", "didn't find section in config file");
    s.fails(2, "-r rclone:/tmp list", "names no remote");
    assert!(!s.exits(2, "-r rclone::webdav,pass=hunter2:x list").stderr.contains("hunter2"));
    has(&s.sh("p=$(command -v cdcbak); PATH=/nowhere $p list 2>&1 || true"), "cannot run rclone");
}

#[test]
fn ssh_lends_the_server_nothing_of_a_login() {
    let config =
        "ForwardAgent yes\nForwardX11 yes\nLocalForward 1 127.0.0.1:1\nPermitLocalCommand yes\nRequestTTY force";
    for scheme in ["sftp", "ssh"] {
        let s = Sandbox::bare();
        s.write("ssh_config", config);
        s.write("show", "ssh -G -F ssh_config \"$@\" > settings; echo Permission denied >&2; exit 255");
        s.fails(1, &format!("-r {scheme}://127.0.0.1/r --ssh-command 'sh show' list"), "Permission denied");
        let settings = s.sh("cat settings");
        for line in ["forwardagent no", "forwardx11 no", "permitlocalcommand no", "requesttty false"] {
            has(&settings, line);
        }
        assert!(!settings.contains("localforward"), "{settings}");
    }
}

#[test]
fn wait_covers_a_server_that_is_not_there_yet() {
    let has_woken = Arc::new(AtomicBool::new(false));
    let is_awake = has_woken.clone();
    let proxy =
        Proxy::http(S3.port, move |_, _| if is_awake.load(Relaxed) { Fate::Pass } else { Fate::Answer(503, "Asleep") });
    let s = on_s3("waking", proxy.port);
    s.fails(1, INIT, "Asleep");
    let tries_without_wait = proxy.take_requests().len();
    let init = s.spawn(&format!("{INIT} --wait 5m"));
    wait_until("it has tried for longer", || proxy.requests.lock().unwrap().len() > tries_without_wait);
    has_woken.store(true, Relaxed);
    assert_eq!(finish(init).code, 0);

    // Nothing listens there.
    let [port] = free_ports();
    for s in [on_s3("none", port), on_sftp(port), through_ssh("ssh", port)] {
        let started = Instant::now();
        s.fails(1, "list --wait 2s", "refused");
        assert!(started.elapsed() >= Duration::from_secs(2));
    }
}

#[test]
fn a_silent_server_is_told_of_and_does_not_hold_up_an_interrupt() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = silent.local_addr().unwrap().port();
    let sandboxes = [on_s3("silent", port), on_sftp(port), through_ssh("ssh", port)];
    for mut run in sandboxes.each_ref().map(|s| s.spawn("list")) {
        let mut said = String::new();
        std::io::BufRead::read_line(&mut std::io::BufReader::new(run.stderr.as_mut().unwrap()), &mut said).unwrap();
        assert!(said.contains("still waiting to read") && said.contains("/config: no answer in 20 seconds"), "{said}");
        sandboxes[0].sh(&format!("kill -INT {}", run.id()));
        has(&finish(run).stderr, "interrupted");
    }
}

#[test]
fn a_file_that_an_sftp_server_refuses_on_closing_is_not_taken_for_stored() {
    let s = on_sftp(22);
    // rclone holds a small file in memory until it is closed, and only then meets the limit.
    s.write("server", "trap '' XFSZ; ulimit -f 64; exec rclone serve sftp --stdio /");
    s.write("config.toml", r#"ssh-command = "sh server""#);
    s.ok(INIT);
    s.write("d/f", random(1, 80_000));
    // On one core, and with no thread pushing another off it, work in the background comes as late as it can.
    let one_core = "taskset -c $(taskset -cp $$ | grep -o '[0-9]*$') chrt --batch 0";
    has(&s.sh(&format!("! {one_core} cdcbak snapshot d 2>&1")), "file too large");
    assert_eq!(s.ids().len(), 0);
}
