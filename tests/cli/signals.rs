//! Signals, and the programs that cdcbak starts.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Stdio};

use rustix::process::Signal;

use crate::support::*;

/// As ssh does, it reads its input whether or not it needs to.
const GREEDY: &str = "head -c 4096 > /dev/null; echo correct horse";
/// It never ends, and neither does its child, whose id it leaves in `pid`.
const STUCK: &str = "sleep 600 & echo $! > pid.new; mv pid.new pid; wait";

fn with_password_command(command: &str) -> Sandbox {
    let mut s = Sandbox::with_init("--encrypt");
    s.set("CDCBAK_PASSWORD_COMMAND", command);
    s
}

/// A snapshot that waits for more of its input.
fn waiting_snapshot(s: &Sandbox, hangups: &str) -> Child {
    let arguments = [&format!("--{hangups}-signal=HUP"), "cdcbak", "snapshot", "--stdin", "f"];
    let mut child = s.command("env").args(arguments).stdin(Stdio::piped()).spawn().unwrap();
    assert!(s.wait_for_lock_of(&mut child));
    child
}

#[test]
fn a_password_command_takes_nothing_from_input_that_is_in_use() {
    let s = with_password_command(GREEDY);
    s.write("dump", text(1, 20_000));
    s.sh("cat dump | cdcbak snapshot --stdin a; cdcbak cat latest a | cmp - dump
          cat dump | cdcbak snapshot --stdin b --command -- cat; cdcbak cat latest b | cmp - dump
          tar -c dump | cdcbak import -; cdcbak cat latest dump | cmp - dump
          mkdir d; cp dump d; echo d | cdcbak snapshot --files-from -; cdcbak cat latest d/dump | cmp - dump");
}

#[test]
fn a_password_command_may_read_input_that_has_no_other_use() {
    let s = with_password_command("cat");
    s.sh("echo correct horse | cdcbak list");
    s.fails(1, "snapshot --stdin f --password-command 'read -r line'", "it gets no standard input");
    s.sh("echo correct horse | cdcbak snapshot --stdin f --command -- echo dump");
    // None of these dashes is our standard input.
    s.sh("touch d; echo correct horse | cdcbak snapshot --stdin f --tag - --command -- tar -cf - d");
    s.sh("echo correct horse | cdcbak snapshot d --exclude -");
    s.fails(2, "snapshot --stdin f --password-file /dev/stdin", "cannot give both the password and the data");
}

#[test]
fn programs_and_their_children_end_when_we_are_killed() {
    let s = Sandbox::with_init("--encrypt");
    s.sh(&format!("mkdir .bin; echo '#!/bin/sh\n{STUCK}' > .bin/xz; chmod +x .bin/xz; printf '\\xfd7zXZ\\0' > a.txz"));
    for line in [
        format!("list --password-command '{STUCK}'"),
        format!("snapshot --stdin f --command -- sh -c 'trap \"\" TERM; {STUCK}'"),
        "-r sftp://unused.invalid/repo --ssh-command .bin/xz list".into(),
        "import a.txz".into(),
    ] {
        let mut child = s.spawn(&line);
        wait_until("the program runs", || s.path("pid").exists());
        let pid = s.sh("cat pid; rm pid");
        child.kill().unwrap();
        child.wait().unwrap();
        // Even a zombie has no working directory.
        wait_until(&format!("the program of `{line}` ends"), || {
            std::fs::read_link(format!("/proc/{}/cwd", pid.trim())).is_err()
        });
    }
}

#[test]
fn a_hangup_interrupts_and_leaves_no_lock() {
    let s = Sandbox::new();
    let mut child = waiting_snapshot(&s, "default");
    // A closing terminal and its shell each send one.
    signal(&child, Signal::HUP);
    signal(&child, Signal::HUP);
    let mut input = child.stdin.take().unwrap();
    while input.write_all(&[1; 1 << 16]).is_ok() {}
    assert_eq!(finish(child).code, 130);
    assert!(s.ids().is_empty() && s.files("repo/locks").is_empty());
}

#[test]
fn under_nohup_a_hangup_does_nothing() {
    let s = Sandbox::new();
    let mut child = waiting_snapshot(&s, "ignore");
    signal(&child, Signal::HUP);
    child.stdin.take().unwrap().write_all(b"all of it").unwrap();
    assert_eq!(finish(child).code, 0);
    assert_eq!(s.ok("cat latest f"), "all of it");
}

#[test]
fn a_hangup_unmounts() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.sh("echo f > f; cdcbak snapshot f");
    s.unmount_at_end("m");
    let mount = s.command("env").args(["--default-signal=HUP", "cdcbak", "mount", "m"]).spawn().unwrap();
    wait_until("it is mounted", || s.path("m/latest").exists());
    signal(&mount, Signal::HUP);
    assert_eq!(finish(mount).code, 0);
    assert_eq!(s.sh("ls -A m"), "");
}

#[test]
fn sigusr1_prints_progress_and_the_run_goes_on() {
    let s = Sandbox::new();
    let mut child = waiting_snapshot(&s, "default");
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    let mut input = child.stdin.take().unwrap();
    wait_until("some bytes are done", || {
        input.write_all(&[1; 1 << 20]).unwrap();
        signal(&child, Signal::USR1);
        let line = said.next().unwrap().unwrap();
        has(&line, "progress: ");
        line.contains("iB after")
    });
    drop(input);
    assert_eq!(finish(child).code, 0);
    assert_eq!(s.ids().len(), 1);
}
