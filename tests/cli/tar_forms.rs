//! `import` of what GNU tar, bsdtar and older programs write.

use crate::support::*;

const END_MARK: [u8; 1024] = [0; 1024];

/// A header in the oldest format, which has no magic and no type for a directory.
fn old_header(name: &[u8], size: u64) -> tar::Header {
    let mut header = tar::Header::new_old();
    header.as_old_mut().name[..name.len()].copy_from_slice(name);
    header.set_mode(0o755);
    header.set_size(size);
    header.set_cksum();
    header
}

/// A small tree `d`, which every format can hold.
fn with_plain_tree() -> Sandbox {
    let s = Sandbox::new();
    s.write("d/sub/text", text(1, 150_000));
    s.sh("ln d/sub/text d/hard; ln -s sub/text d/link; find d -exec touch -h -d @1000000000 {} +");
    s
}

#[test]
fn old_headers_are_read_as_gnu_tar_reads_them() {
    let s = Sandbox::new();
    let mut signed = old_header(b"caf\xe9", 0);
    let sum = signed.cksum().unwrap() - 256;
    signed.as_old_mut().cksum.copy_from_slice(format!("{sum:06o}\0 ").as_bytes());
    // This directory has a size, but no data.
    let headers = [signed, old_header(b"one/", 1), old_header(b"two/", 0)];
    s.write("old.tar", [headers.map(|header| *header.as_bytes()).as_flattened(), &END_MARK].concat());
    s.sh("mkdir gnu; tar -xf old.tar -C gnu; cdcbak import old.tar --as /ours; cdcbak restore latest --to .
          test -d ours/two; diff -r gnu ours");
}

#[test]
fn every_format_and_layout_is_imported() {
    let s = with_plain_tree();
    let of_gnu_tar =
        ["-H v7", "-H oldgnu", "-H ustar", "-V label", "-H pax -V label", "-g listed", "-H pax -G", "-b 1"];
    let of_bsdtar = ["v7", "ustar", "gnutar", "pax", "paxr"].map(|format| format!("bsdtar --format {format}"));
    for writer in of_gnu_tar.map(|flags| format!("tar {flags}")).iter().chain(&of_bsdtar) {
        s.sh(&format!("{writer} -cf - d | cdcbak import -"));
        assert_eq!(s.restored("latest", "d"), s.describe("d"), "{writer}");
    }
}

#[test]
fn every_compression_is_imported_with_its_padding_and_refused_when_cut() {
    let s = with_plain_tree();
    for flag in ["-z", "--zstd", "-j", "-J", "--lzma", "--lzip", "--lzop", "--lz4", "-Z", "--uuencode", "--b64encode"] {
        // Only on standard output does bsdtar pad what it has compressed.
        s.sh(&format!("bsdtar {flag} -cf - d | tee packed | cdcbak import -; head -c 5000 packed > cut"));
        assert_eq!(s.restored("latest", "d"), s.describe("d"), "{flag}");
        s.fails(1, "import cut", "no snapshot was saved");
    }
}

#[test]
fn padded_streams_that_follow_each_other_are_all_read() {
    let s = Sandbox::new();
    for flag in ["-z", "--zstd"] {
        s.sh(&format!("echo a > a; echo b > b; (bsdtar {flag} -cf - a; bsdtar {flag} -cf - b) | cdcbak import -"));
        assert_eq!(s.ok("ls -R latest"), "a\nb\n");
    }
}

#[test]
fn a_second_stream_that_a_program_would_pass_over_is_refused() {
    let s = Sandbox::new();
    s.write("a", random(1, 100_000));
    s.write("b", "b");
    for flag in ["-j", "--lzma", "--lzip", "--lz4"] {
        s.sh(&format!("(bsdtar {flag} -cf - a; bsdtar {flag} -cf - b) | cat > joined"));
        s.fails(1, "import joined", "holds several compressed archives");
    }
    for archives in [
        "bsdtar --lzma -cf 1 a; bsdtar --lzma -cf 2 b; cat 1 2",
        // Their headers differ.
        "tar -c a | xz -F lzma -1; tar -c b | xz -F lzma -6",
        // The padding ends inside a block.
        "tar -c a | bzip2; bsdtar -jcf - a; bsdtar -jcf - b",
    ] {
        s.sh(&format!("({archives}) | cat > joined"));
        s.fails(1, "import joined", "holds several compressed archives");
    }
    for flag in ["-j", "-J", "--lzip", "--lz4"] {
        s.sh(&format!("bsdtar {flag} -cf 1 a; bsdtar {flag} -cf 2 b; cat 1 2 | cdcbak import -"));
        assert_eq!(s.ok("ls -R latest"), "a\nb\n", "{flag}");
    }
}

#[test]
fn members_that_damage_has_turned_into_zeros_do_not_go_unmentioned() {
    let s = Sandbox::new();
    s.sh("touch a b c d; tar -cf t.tar a b c d");
    s.edit("t.tar", |bytes| bytes[512..1024].fill(0));
    s.fails(3, "import t.tar", "zeros for a header at byte 512");
    s.edit("t.tar", |bytes| bytes[1024..1536].fill(0));
    s.fails(0, "import t.tar", "goes on after an end mark, at byte 1536");
}

#[test]
fn a_missing_decompressor_is_named_with_its_package() {
    let mut s = Sandbox::new();
    s.sh("echo a > a; tar -cJf a.txz a; mkdir bin; ln -s \"$(command -v cdcbak)\" bin/");
    s.set("PATH", s.path("bin").to_str().unwrap());
    s.fails(1, "import a.txz", "install the package xz-utils");
}

#[test]
fn a_first_name_that_looks_like_a_compression_is_a_name() {
    let s = Sandbox::new();
    s.sh("echo plain > BZh91AY; tar -c BZh91AY | cdcbak import -");
    assert_eq!(s.ok("cat latest BZh91AY"), "plain\n");
}

#[test]
fn attributes_acls_and_holes_arrive_in_each_dialect_of_bsdtar() {
    let s = Sandbox::new();
    s.make_varied_tree("d");
    // bsdtar 3.6 cannot write a time before 1970. The mask must differ from the owning group's rights.
    s.sh("touch d/empty; setfacl -m u:77:rwx d/notes.txt; setfattr -n 'user.a=b c%' -v odd d/sub");
    for dialect in ["ALL", "LIBARCHIVE", "SCHILY"] {
        s.sh(&format!("bsdtar --format pax --options xattrheader={dialect} -cf - d | cdcbak import -"));
        assert_eq!(s.restored("latest", "d"), s.describe("d"), "{dialect}");
    }
}

#[test]
fn what_follows_the_end_and_is_no_archive_is_reported() {
    let s = Sandbox::new();
    s.sh("echo a > a; tar -cf a.tar a; echo signature >> a.tar");
    s.fails(3, "import a.tar", "from byte 10240, is left out");
    assert_eq!(s.ok("cat latest a"), "a\n");
}

/// Writes `d` to `v/100`, `v/101` and so on.
fn write_volumes(s: &Sandbox, flags: &str) {
    s.sh(&format!("rm -rf v; mkdir v; tar -cSM -b 2 --sort=name {flags} --file=v/{{100..199}} d"));
}

#[test]
fn joined_volumes_are_imported_wherever_they_were_cut() {
    let s = Sandbox::new();
    for number in 0..12 {
        s.write(format!("d/{number:0>130}"), random(number, 700 * number as usize));
    }
    s.write("d/zeros", [0; 20_000]);
    s.sh("for n in {1..30}; do echo data | dd of=d/holey bs=8K seek=$n conv=notrunc status=none; done
          touch -d @1000000000 d d/*");
    for flags in ["-H gnu", "-H gnu -V label", "-H pax", "-H pax -V label"] {
        for kibibytes in [7, 8, 9] {
            write_volumes(&s, &format!("{flags} -L {kibibytes}"));
            s.sh("cat v/* | cdcbak import -");
            assert!(s.restored("latest", "d") == s.describe("d"), "{flags} -L {kibibytes}");
        }
    }
}

#[test]
fn volumes_count_only_in_turn_and_never_inside_a_file() {
    let s = Sandbox::new();
    s.write("d/zeros", [0; 25_000]);
    s.write("d/zz", "last");
    for flags in ["-H gnu", "-H gnu -V label", "-H pax"] {
        write_volumes(&s, &format!("{flags} -L 10"));
        s.sh("cat v/100 v/102 v/101 > swapped; cp \"$(ls v/* | tail -1)\" last");
        s.fails(1, "import swapped", "missing or out of order");
        s.fails(1, "import v/100", "one volume of several");
        s.fails(3, "import last", "starts in an earlier volume");
        s.sh("touch -d @1000000000 v v/*; tar -c v | cdcbak import -");
        s.assert_restores("latest", "v");
    }
}
