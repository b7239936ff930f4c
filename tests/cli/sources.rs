//! Sources inside sources, sources that an exclude matches, and files that are hard to read in full.

use std::io::{BufRead, BufReader};

use crate::excluding::saved;
use crate::support::*;

#[test]
fn a_nested_source_that_is_suddenly_empty_is_partial() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/data/sub d/always-empty disk; ln -s ../disk d/link; touch d/a d/data/sub/b disk/c");
    let line = "snapshot d d/data d/data/sub d/always-empty d/link";
    s.ok(line);
    s.sh("rm d/data/sub/b disk/c");
    for _night in 0..2 {
        let warnings = s.exits(3, line).stderr;
        assert_eq!(warnings.lines().count(), 2, "{warnings}");
        has(&warnings, "d/data is empty");
        has(&warnings, "disk is empty");
    }
    s.ok(&format!("{line} --allow-empty"));
    s.ok(line);
    assert_eq!(s.json("list")[0]["sources"].as_array().unwrap().len(), 1);
}

#[test]
fn patterns_count_from_a_nested_source_too() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/{in,plain} disk; ln -s ../disk d/link; touch d/{in,plain}/{old,x.log,y} disk/{old,far,z}
          echo '*.log' > d/.cdcbakignore");
    let far = s.path("disk/far").display().to_string();
    let (files, warnings) = saved(&s, &format!("d d/in d/link --exclude /old --exclude /in/y --exclude {far}"));
    assert_eq!(files, "d/.cdcbakignore d/link/z d/plain/old d/plain/y");
    assert_eq!(warnings.lines().count(), 1, "{warnings}");
    has(&warnings, "d/in/old, since it also counts from each source inside");
}

#[test]
fn an_emptied_directory_in_a_list_only_draws_a_warning() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/{spool,disk}; touch d/{a,spool/b,disk/c}; find d > list; cdcbak -q snapshot --files-from list");
    s.sh("rm d/spool/b; find d > list");
    s.fails(0, "snapshot --files-from list", "d/spool is empty");
    s.sh("rm d/disk/c; find d > list");
    s.fails(3, "snapshot d/disk --files-from list", "d/disk is empty");
}

#[test]
fn a_nested_source_is_saved_although_no_listing_shows_the_way_to_it() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.mount_exfat("usb");
    s.sh("mkdir -p usb/zfs/{night,other}; touch usb/zfs/{night,other}/f");
    let (files, warnings) = saved(&s, "usb usb/ZFS/night --exclude zfs");
    assert_eq!((files.as_str(), warnings.as_str()), ("usb/ZFS/night/f", ""));
}

#[test]
fn a_nested_source_in_what_is_excluded_is_saved_in_full() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/a/wanted; touch d/a/other d/a/wanted/{f,g.tmp}; echo '*' > d/.cdcbakignore");
    let (files, warnings) = saved(&s, "d d/a/wanted --exclude '*.tmp'");
    assert_eq!(files, "d/a/wanted/f");
    has(&warnings, "d/a/wanted is saved although *");
    assert_eq!(saved(&s, "d d/a/wanted --exclude '*.tmp' --exclude '!wanted'"), (files, String::new()));
}

#[test]
fn a_nested_source_is_reached_through_a_directory_that_cannot_be_listed() {
    let mut s = Sandbox::new();
    s.write("d/shut/open/f", "kept");
    s.chmod("d/shut", 0o111);
    s.drop_root();
    s.exits(3, "snapshot d d/shut/open");
    assert_eq!(s.ok("cat latest d/shut/open/f"), "kept");
}

#[test]
fn a_source_is_not_recorded_behind_a_symlink_that_is_not_followed() {
    let s = Sandbox::new();
    s.sh("mkdir -p d disk/x; ln -s ../disk d/link");
    s.fails(1, "snapshot d disk/x --as /srv --as /srv/link/x", "where it is not");
}

#[test]
fn named_sources_that_an_exclude_matches_draw_one_warning() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/modules; touch d/a d/{id,other}.key d/modules/m; head -c 2000 /dev/zero > d/large");
    for find in ["find d", "find d -type f"] {
        s.sh(&format!("{find} > list"));
        let (files, warnings) =
            saved(&s, "--files-from list --exclude '*.key' --exclude modules --exclude-larger-than 1k");
        assert_eq!((files.split(' ').count(), warnings.lines().count()), (5, 1), "{warnings}");
        has(&warnings, "d/id.key is saved although *.key (--exclude) excludes it");
        has(&warnings, "so are 3 more");
    }
    has(&saved(&s, "d/modules/m --exclude '~/d'").1, "is saved although ~/d");
    assert_eq!(saved(&s, "d --exclude /d --exclude '*' --exclude '!a'"), ("d/a".into(), String::new()));
}

#[test]
fn attributes_that_cannot_be_listed_cost_neither_content_nor_acl() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.mount("d", "-t tmpfs");
    s.sh("mkdir d/dir; echo precious > d/dir/f; ln -s f d/dir/link; setfacl -m u:1234:r d/dir/f");
    for number in 0..300 {
        for path in ["d/dir", "d/dir/f", "d/dir/link"] {
            xattr::set(s.path(path), format!("trusted.{number:0240}"), b"v").unwrap();
        }
    }
    s.settle();
    // The second night must not take the file from the file cache, and say nothing.
    for _night in 0..2 {
        let warnings = s.exits(3, "snapshot d").stderr;
        assert_eq!(warnings.matches("is saved without the list of its extended attributes").count(), 3, "{warnings}");
    }
    s.run("restore latest --to out");
    has(&s.sh("cat out/d/dir/link"), "precious");
    has(&s.sh("getfacl -n out/d/dir/f"), "user:1234:r--");
}

#[test]
fn a_leased_file_is_waited_for() {
    let s = Sandbox::new();
    s.write("d/f", "stale");
    // Like a file server, it writes what its client had cached before it gives the lease up.
    let server = "import fcntl, os, signal, time
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGIO])
file = os.open('d/f', os.O_RDWR)
fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_WRLCK)
print(flush=True)
signal.sigtimedwait([signal.SIGIO], 60)
time.sleep(0.2)
os.write(file, b'fresh')";
    let mut server = s.command("python3").args(["-c", server]).spawn().unwrap();
    BufReader::new(server.stdout.take().unwrap()).read_line(&mut String::new()).unwrap();
    s.ok("snapshot d");
    assert_eq!((finish(server).code, s.ok("cat latest d/f")), (0, "fresh".into()));
}
