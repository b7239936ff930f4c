//! Repositories and caches that several users or hosts share.

use crate::support::servers::SSHD;
use crate::support::*;

/// `as UID GROUP COMMAND…` runs a copy of the program as that user, with a home of its own and one extra group.
const AS_USER: &str =
    r#"as() { u=$1 g=$2; shift 2; HOME=$PWD/home$u setpriv --reuid $u --regid $u --groups $g ./cdcbak -q "$@"; }"#;

fn with_users() -> Sandbox {
    let mut s = Sandbox::bare();
    s.write("d/a", random(1, 1000));
    s.sh("cp $(command -v cdcbak) .; chmod -R a+rX .; mkdir repo; for u in 1001 1002; do install -do $u home$u; done");
    s.set("CDCBAK_REPO", s.path("repo").to_str().unwrap());
    s
}

/// The ways of writing to the repository as root.
fn doors(s: &Sandbox) -> [String; 3] {
    let remote = |scheme| {
        format!(
            "-r {scheme}://127.0.0.1:{}{} --ssh-command '{}'",
            SSHD.port,
            s.path("repo").display(),
            SSHD.ssh_command()
        )
    };
    [String::new(), remote("sftp"), remote("ssh")]
}

fn kinds_in(s: &Sandbox, format: &str) -> String {
    s.sh(&format!("find repo -mindepth 1 -printf '%y {format}\\n' | sort -u"))
}

#[test]
fn new_files_follow_the_group_and_mode_of_the_repository() {
    if !has_root() {
        return;
    }
    let s = with_users();
    s.sh(&format!("{AS_USER}; chown 1001 repo; chmod 775 repo; as 1001 500 init; as 1001 500 snapshot d"));
    assert_eq!(kinds_in(&s, "%m"), "d 700\nf 600\n");
    s.sh(&format!("{AS_USER}; chgrp -R 500 repo; chmod -R g+rwX repo; umask 077; seq 9 > d/b; chmod a+r d/b; as 1002 500 snapshot d"));
    for door in doors(&s) {
        s.ok(&format!("{door} snapshot d/a"));
    }
    assert_eq!(kinds_in(&s, "%m %G"), "d 770 500\nf 660 500\n");
    s.sh(&format!("{AS_USER}; as 1001 500 forget --keep-last 1 --prune; as 1002 500 check --read-data"));

    // The owner has left the group, whose rights must not pass to another.
    s.sh(&format!("{AS_USER}; chown -R 1001 repo; seq 99 > d/c; as 1001 1001 snapshot d"));
    assert_eq!(s.sh("find repo ! -group 500 -perm /070"), "");
}

#[test]
fn a_directory_that_was_made_ready_for_a_group_gets_a_shared_repository() {
    if !has_root() {
        return;
    }
    let s = with_users();
    s.sh(&format!("{AS_USER}; chgrp 500 repo; chmod 2775 repo; as 1001 500 init; as 1002 500 snapshot d"));
    assert_eq!(kinds_in(&s, "%m %G"), "d 2770 500\nf 660 500\n");
}

#[test]
fn a_run_by_root_leaves_the_repository_and_the_cache_to_their_owner() {
    if !has_root() {
        return;
    }
    let mut s = with_users();
    s.sh(&format!("{AS_USER}; chown 1001 repo; as 1001 1001 init; rm -rf home1001/.cache"));
    s.set("HOME", s.path("home1001").to_str().unwrap());
    for (round, door) in doors(&s).iter().enumerate() {
        s.write("d/a", random(round as u64, 1000));
        s.ok(&format!("{door} snapshot d"));
        s.ok(&format!("{door} forget --keep-last 1 --prune --grace 1d"));
    }
    assert_eq!(kinds_in(&s, "%m %U %G"), "d 700 1001 1001\nf 600 1001 1001\n");
    assert_eq!(s.sh(&format!("{AS_USER}; as 1001 1001 snapshot d 2>&1; as 1001 1001 check --read-data 2>&1")), "");

    // The owner cannot have root give them files in root's own directories.
    s.sh("mv repo/snapshots roots; chown -R 0:0 roots; ln -s ../roots repo/snapshots; cdcbak snapshot d/a");
    assert_eq!(s.sh("find roots ! -user 0"), "");
}

#[test]
fn hosts_that_share_a_home_do_not_share_an_index() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.sh("mkdir back mnt; printf '#!/bin/sh\\nexec /usr/lib/openssh/sftp-server\\n' > pipe; chmod +x pipe
          sshfs -o ssh_command=$PWD/pipe here:$PWD/back mnt >/dev/null 2>&1");
    s.unmount_at_end("mnt");
    // A container gets a new name at each start, and must still find its index on a local volume.
    for (cache, indexes) in [("mnt", "2\n"), ("volume", "1\n")] {
        s.sh(&format!(
            "for host in one two one; do XDG_CACHE_HOME=$PWD/{cache} unshare -u sh -c \"hostname $host; cdcbak list\"; done"
        ));
        assert_eq!(s.sh(&format!("find {cache} -name index.sqlite | wc -l")), indexes);
    }
}
