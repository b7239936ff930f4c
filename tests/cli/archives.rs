//! `import` and `export`, against GNU tar.

use crate::support::*;

#[test]
fn gnu_tar_unpacks_an_export_with_its_metadata() {
    let s = Sandbox::new();
    s.make_varied_tree("d");
    s.snapshot("d");
    s.sh("mkdir out; cdcbak export latest -o d.tar; tar -xpf d.tar -C out --xattrs --acls");
    assert_eq!(s.describe("out/d"), s.describe("d"));
    assert_eq!(s.sh("cdcbak export latest d/sub/deep | tar -t"), "d/sub/deep/\nd/sub/deep/random.bin\n");
    let whole = s.read("d.tar");
    s.fails(1, "export latest d/nothing -o d.tar", "holds no");
    assert!(s.read("d.tar") == whole);
    s.ok("import d.tar");
    s.assert_restores("latest", "d");
}

#[test]
fn every_format_of_gnu_tar_is_imported() {
    let s = Sandbox::new();
    s.make_varied_tree("d");
    for flags in ["", "-z", "--zstd", "--sparse-version=0.0", "--sparse-version=0.1", "--sparse-version=1.0"] {
        s.sh(&format!("tar -c --format=pax --xattrs --acls {flags} d | cdcbak import -"));
        s.assert_restores("latest", "d");
    }
    s.sh("for n in {1..40}; do echo data | dd of=d/holey bs=64K seek=$n conv=notrunc status=none; done
          tar -cSf gnu.tar --format=gnu -C d .; cdcbak import gnu.tar --as /old/d; cdcbak restore latest --to out
          diff -r --no-dereference -x fifo d out/d");
}

#[test]
fn members_that_would_leave_the_root_are_refused_by_name() {
    let s = Sandbox::new();
    s.sh("echo x > x; ln -s /etc link; tar -cf t.tar x link
          for name in ../up a/../../up2 link/passwd /absolute; do tar -rPf t.tar --transform \"s|x|$name|\" x; done");
    let said = s.exits(3, "import t.tar").stderr;
    ["../up ", "a/../../up2", "link/passwd"].iter().for_each(|name| has(&said, name));
    assert_eq!(s.ok("ls -R latest"), "absolute\nlink\nx\n");
}

#[test]
fn a_broken_archive_makes_no_snapshot() {
    let s = Sandbox::new();
    s.write("f", text(1, 200_000));
    s.sh("tar -cf t.tar f; head -c 100000 t.tar > cut.tar; head -c 200704 t.tar > endless.tar; gzip -k t.tar
          head -c -6 t.tar.gz > cut.tgz; : > empty; tar -cf nothing.tar -T /dev/null");
    s.write("t.xz", b"\xfd7zXZ\0rest");
    let cases = [
        ("cut.tar", "cut short"),
        ("endless.tar", "cut short"),
        ("cut.tgz", "no snapshot"),
        ("f", "not a tar file"),
        ("empty", "cut short"),
        ("nothing.tar", "holds nothing"),
        ("t.xz", "xz -dc"),
    ];
    cases.iter().for_each(|(file, message)| s.fails(1, &format!("import {file}"), message));
    assert!(s.ids().is_empty());
}

#[test]
fn a_top_directory_that_the_archive_does_not_list_is_private() {
    let s = Sandbox::new();
    s.write("sub/f", "f");
    s.sh("tar -c sub/f | cdcbak import - --as /docs; cdcbak restore latest --to out");
    assert_eq!(s.sh("stat -c %a out/docs out/docs/sub"), "700\n755\n");
}

#[test]
fn an_acl_that_cannot_be_kept_is_reported() {
    let s = Sandbox::new();
    let (mut archive, mut header) = (tar::Builder::new(Vec::new()), tar::Header::new_ustar());
    let acl = "user::rw-,user:no-such-person:r--,group::r--,mask::r--,other::---";
    archive.append_pax_extensions([("SCHILY.acl.access", acl.as_bytes())]).unwrap();
    header.set_size(4);
    header.set_mode(0o640);
    header.set_mtime(0);
    archive.append_data(&mut header, "shared", &b"text"[..]).unwrap();
    s.write("a.tar", archive.into_inner().unwrap());
    s.fails(3, "import a.tar", "shared is saved without its ACL");
    assert_eq!(s.ok("cat latest shared"), "text");
}
