//! `prune --grace`, and pruning through a caching mount.

use std::io::Write;
use std::process::Stdio;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::*;

#[test]
fn a_grace_spares_the_forgotten_and_then_retires_and_then_removes() {
    let s = Sandbox::new();
    s.write("d/old", random(1, 900_000));
    let (old, files) = (s.snapshot("d"), s.describe("d"));
    s.sh("rm d/old; echo new > d/new; cdcbak snapshot d");
    has(&s.ok("forget --keep-last 1 --prune --grace 7d"), "can undo this until 20");
    s.age("forgotten notices", "6 days");
    assert_eq!(s.json("prune --grace 7d")["forgotten_kept"], 1);
    s.ok(&format!("unforget {old}"));
    assert_eq!(s.restored(&old, "d"), files);

    s.ok(&format!("forget {old}"));
    s.age("forgotten", "8 days");
    let planned = s.json("prune --grace 7d --dry-run");
    for _ in 0..2 {
        let report = s.json("prune --grace 7d");
        assert!(number(&report["retired_bytes"]) > 900_000 && report["packs_removed"] == 0, "{report}");
        assert_eq!(report["retired_bytes"], planned["retired_bytes"]);
    }
    assert!(s.size_of("repo/packs") > 900_000 && s.files("repo/forgotten").is_empty());
    s.age("notices", "16 minutes");
    assert!(number(&s.json("prune --grace 7d")["freed_bytes"]) > 900_000);
    assert!(s.size_of("repo/packs") < 50_000 && s.files("repo/notices").is_empty());
    s.assert_restores("latest", "d");
    s.fails(2, "forget latest --grace 1d", "--prune");
}

#[test]
fn a_stream_that_runs_through_it_keeps_its_packs_and_copies_out_of_retired_ones() {
    let s = Sandbox::with_init("--lock-life 2s");
    let mut bytes = random(1, 3_000_000);
    s.write("f", &bytes);
    s.sh("cdcbak snapshot f; cdcbak forget latest");
    s.age("forgotten packs", "2 days");
    // Half of it is found stored, and half becomes deltas.
    sprinkle(&mut bytes[..1_500_000], 1, 20_000);
    bytes.extend(random(2, 60_000_000));

    let mut stream = s.command("cdcbak").args(["snapshot", "--stdin", "g"]).stdin(Stdio::piped()).spawn().unwrap();
    let old_packs = s.files("repo/packs");
    stream.stdin.as_mut().unwrap().write_all(&bytes).unwrap();
    wait_until("it has stored a pack", || s.files("repo/packs").len() > old_packs.len());
    let other = s.other_host();
    other.fails(11, "prune", "--wait");
    assert_eq!(other.json("prune --grace 1d")["packs_retired"], old_packs.len());
    // The notices outlast the lock life, and the lock is refreshed. But it began before them.
    std::thread::sleep(std::time::Duration::from_millis(3500));
    assert_eq!(other.json("prune --grace 1d")["packs_removed"], 0);
    drop(stream.stdin.take());
    let run = finish(stream);
    assert_eq!((run.code, run.stderr.as_str()), (0, ""));

    // Even without another look at the snapshots, the retired packs could go now.
    old_packs.iter().for_each(|pack| std::fs::remove_file(pack).unwrap());
    assert!(other.exits(0, "cat latest g").bytes == bytes);
    assert!(s.files("repo/locks").is_empty());
}

#[test]
fn hosts_save_and_restore_beside_it_and_none_waits_or_fails() {
    let first = Sandbox::with_init("--lock-life 2s --avg 8K");
    let has_removed_packs = AtomicBool::new(false);
    let is_done = AtomicBool::new(false);
    let save_and_restore = |number| {
        let (s, rng) = (first.other_host(), &mut Rng::new(number));
        while !is_done.load(Ordering::Relaxed) {
            // Few seeds, so that a snapshot often relies on data that is being retired.
            let mut bytes = random(rng.below(12) as u64, 300_000);
            sprinkle(&mut bytes, rng.below(2) as u64, 5000);
            s.write("d/f", bytes);
            s.assert_restores(&s.snapshot(&format!("d --as /d --host {number}")), "d");
            s.ok(&format!("forget --keep-last 1 --host {number}"));
        }
        s.assert_restores(&format!("latest --host {number}"), "d");
    };
    std::thread::scope(|scope| {
        let hosts = [0, 1].map(|number| scope.spawn(move || save_and_restore(number)));
        let started = std::time::Instant::now();
        let mut failure = None;
        while failure.is_none() && !hosts.iter().any(|host| host.is_finished()) {
            let run = first.run("--json prune --grace 1s --max-unused 0");
            match serde_json::from_str::<Value>(&run.stdout) {
                Ok(report) => drop(has_removed_packs.fetch_or(report["packs_removed"] != 0, Ordering::Relaxed)),
                // On a busy machine, a process can stall for longer than such a short lock lasts.
                Err(_) if run.stderr.contains("the lock expired") => {}
                Err(_) => failure = Some(run.stderr),
            }
            let seconds = if has_removed_packs.load(Ordering::Relaxed) { 10 } else { 120 };
            if started.elapsed().as_secs() > seconds {
                break;
            }
        }
        is_done.store(true, Ordering::Relaxed);
        assert_eq!(failure, None);
    });
    assert!(has_removed_packs.into_inner());
    first.ok("check --read-data");
}

#[test]
fn through_sshfs_a_plain_prune_only_retires_and_says_so() {
    let mut s = Sandbox::bare();
    s.write("d/f", random(1, 300_000));
    s.sh("mkdir back mnt; cdcbak -r back/repo init; cdcbak -r back/repo snapshot d; cdcbak -r back/repo forget latest
          printf '#!/bin/sh\\nexec /usr/lib/openssh/sftp-server\\n' > pipe; chmod +x pipe
          sshfs -o ssh_command=$PWD/pipe here:$PWD/back mnt >/dev/null 2>&1");
    s.unmount_at_end("mnt");
    let packs = s.files("back/repo/packs");
    has(&s.exits(0, "-r mnt/repo prune").stderr, "only retired");
    assert_eq!(s.files("back/repo/packs"), packs);
    s.sh("cp -a back/repo back/again");
    for line in ["-r mnt/repo prune --grace 0", "-r mnt/again prune --max-unused 0"] {
        has(&s.exits(0, line).stderr, "removing packs at once");
    }
    assert!(s.files("back/repo/packs").is_empty() && s.files("back/again/packs").is_empty());
}
