//! A real FUSE mount.

use std::os::unix::fs::FileExt;
use std::process::Child;

use rustix::process::Signal;

use crate::support::*;

pub fn mounted(s: &mut Sandbox) -> Child {
    let mut child = s.spawn("mount mnt");
    s.unmount_at_end("mnt");
    wait_until("it is mounted", || s.path("mnt/snapshots").exists() || child.try_wait().unwrap().is_some());
    assert!(s.path("mnt/snapshots").exists(), "{}", finish(child).stderr);
    child
}

pub fn unmount(s: &Sandbox, child: Child) -> String {
    signal(&child, Signal::INT);
    let run = finish(child);
    assert_eq!((run.code, s.sh("ls -A mnt")), (0, String::new()), "{}", run.stderr);
    run.stderr
}

#[test]
fn ordinary_tools_see_the_files_as_they_were() {
    let mut s = Sandbox::with_init("--encrypt");
    s.make_varied_tree("d");
    s.sh("sqlite3 d/app.db 'create table t as select value n, hex(randomblob(99)) from generate_series(1, 50000)'
          mkdir d/many; cd d/many; seq 3000 | xargs touch; truncate -s 40G ../../huge; echo end >> ../../huge");
    let id = s.snapshot("d huge --time '2020-01-02 03:04:05'");
    let child = mounted(&mut s);
    assert_eq!(s.sh("ls mnt/snapshots"), format!("2020-01-02T03-04-05-{}\n", &id[..8]));
    assert_eq!(s.describe("mnt/latest/d"), s.describe("d"));
    s.sh("diff -r --no-dereference -x fifo d mnt/latest/d; rsync -aHAX mnt/latest/d/ copy; ! touch mnt/latest/d/new");
    assert_eq!(s.describe("copy"), s.describe("d"));
    assert_eq!(
        s.sh("stat -c %h mnt/latest/d/notes.txt; sqlite3 -readonly mnt/latest/d/app.db 'select sum(n) from t'"),
        "2\n1250025000\n"
    );
    let mut end = [0; 4];
    std::fs::File::open(s.path("mnt/latest/huge")).unwrap().read_exact_at(&mut end, 40 << 30).unwrap();
    assert_eq!(&end, b"end\n");

    // It takes no lock, so a prune can move its packs, and it sees new snapshots.
    s.write("d/later", "later");
    s.sh(&format!("cdcbak snapshot d; cdcbak forget {id} --prune --max-unused 0"));
    wait_until("the new snapshot shows", || s.path("mnt/latest/d/later").exists());
    assert_eq!(s.describe("mnt/latest/d"), s.describe("d"));
    unmount(&s, child);
}

#[test]
fn damage_fails_one_file_alone() {
    let mut s = Sandbox::new();
    s.write("d/spoiled", random(1, 2_000_000));
    s.snapshot("d");
    s.write("d/fine", "fine");
    s.snapshot("d");
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[1000..1_000_000].fill(0));
    let child = mounted(&mut s);
    assert_eq!(std::fs::read(s.path("mnt/latest/d/spoiled")).unwrap_err().raw_os_error(), Some(5));
    assert_eq!(s.read("mnt/latest/d/fine"), b"fine");
    has(&unmount(&s, child), "cannot read spoiled");
}

#[test]
fn it_survives_the_deletion_of_its_cache() {
    let mut s = Sandbox::new();
    (0..24).for_each(|n| s.write(format!("d/{n}/f"), random(n, 300_000)));
    s.snapshot("d");
    let child = mounted(&mut s);
    // The second time, another process has made a new index in the same place, with other keys.
    for (round, meanwhile) in ["true", "echo new > d/new; cdcbak snapshot d; cdcbak prune"].into_iter().enumerate() {
        s.sh(&format!("rm -r .cache; {meanwhile}"));
        s.sh(&format!("seq {round} 2 23 | xargs -P 12 -I N cmp d/N/f mnt/latest/d/N/f"));
    }
    wait_until("the new snapshot shows", || s.path("mnt/latest/d/new").exists());
    assert_eq!(unmount(&s, child), "");
}

#[test]
fn without_fuse_the_error_says_what_to_install() {
    if has_root() {
        let said = Sandbox::new().sh("unshare -m sh -c 'mount -t tmpfs none /dev; cdcbak mount mnt' 2>&1 || true");
        has(&said, "install the fuse3 package");
    }
}
