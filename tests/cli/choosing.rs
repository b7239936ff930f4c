//! Choosing what to save: excludes, lists, other names and streams.

use crate::support::*;

fn saved_files(s: &Sandbox, arguments: &str) -> String {
    let entries = s.json(&format!("ls -R {}", s.snapshot(arguments)));
    let files = entries.as_array().unwrap().iter().filter(|entry| entry["type"] == "file");
    files
        .map(|entry| entry["name"].as_str().unwrap())
        .filter(|name| !name.starts_with('.'))
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn each_kind_of_exclude_leaves_out_what_it_should() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/build d/cache d/marked d/sub; cd d; touch a.log build/b cache/c keep.log marked/m marked/.skip sub/build sub/s
          head -c 2000 /dev/zero > large; echo 'Signature: 8a477f597d28d172789f06886806bc55' > cache/CACHEDIR.TAG; echo s > sub/.gitignore");
    let all = "a.log b CACHEDIR.TAG c keep.log large m build s";
    let home = s.path("d").display().to_string();
    let cases = [
        ("--exclude '*.log' --exclude '!keep.log'", "a.log"),
        ("--exclude build/", "b"),
        ("--exclude build", "b build"),
        ("--exclude /build", "b"),
        ("--exclude d/sub/s", "s"),
        ("--exclude '**/d/sub/s'", "s"),
        ("--exclude '{a.log,m}' --exclude '{'", ""),
        ("--as /elsewhere --exclude '~/d/large'", "large"),
        ("--exclude '~/d/sub'", "build s"),
        (&format!("--exclude {home}/marked"), "m"),
        ("--as /srv --exclude '/*/build'", "build"),
        ("--as /home/me/d --exclude '/home/*/d/large'", "large"),
        ("--exclude-caches", "CACHEDIR.TAG c"),
        ("--exclude-if-present .skip", "m"),
        ("--exclude-larger-than '1 KiB'", "large"),
        ("--gitignore", "s"),
    ];
    for (flags, gone) in cases {
        let kept: Vec<_> = all.split(' ').filter(|name| !gone.split(' ').any(|gone| gone == *name)).collect();
        assert_eq!(saved_files(&s, &format!("d {flags}")), kept.join(" "), "{flags}");
    }
    s.write("d/.cdcbakignore", "*\n[z-a]\n!*/\n!s\n");
    assert_eq!(saved_files(&s, "d"), "s");
    has(&s.ok("snapshot d --dry-run -v"), &format!("exclude   {home}/large: * ({home}/.cdcbakignore line 1)"));
    s.fails(2, "snapshot d --exclude '[z-a]'", "not a valid pattern");
}

#[test]
fn lists_work_as_people_save_them() {
    let s = Sandbox::new();
    s.sh("mkdir d; touch d/a d/é d/c");
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let text = "# a comment\r\n\r\n~/d/a  \r\nd/é\r\n";
    let marked = format!("\u{feff}{text}");
    for saved in [
        text.into(),
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
    ] {
        s.write("list", saved);
        assert_eq!(saved_files(&s, "d --exclude-file list"), "c");
        assert_eq!(saved_files(&s, "--files-from list"), "a é");
    }
    s.sh("find d -name c -print0 | cdcbak snapshot --files-from -");
    assert_eq!(s.ok("ls latest"), "c\n");
    s.write("list", b"caf\xe9\n");
    s.fails(1, "snapshot d --exclude-file list", "line 1 is not UTF-8");
}

#[test]
fn one_file_system_keeps_the_mount_point_empty() {
    if !has_root() {
        return;
    }
    let mut s = Sandbox::new();
    s.mount("d/other", "-t tmpfs");
    s.sh("touch d/a d/other/b");
    assert_eq!(saved_files(&s, "d --one-file-system"), "a");
    assert_eq!(s.ok("ls latest"), "d/a\nd/other/\n");
    assert_eq!(saved_files(&s, "d d/other --one-file-system"), "a b");
}

#[test]
fn a_source_that_moves_keeps_one_history() {
    let s = Sandbox::new();
    s.write("monday/f", "one");
    s.write("monday/same", "same");
    s.settle();
    s.snapshot("monday --as /srv/data");
    s.sh("mv monday tuesday; echo two > tuesday/f");
    let second = s.json("snapshot tuesday --as /srv/data");
    assert_eq!([&second["files_changed"], &second["read_bytes"]], [1, 4]);
    assert_eq!(s.json("history /srv/data/f").as_array().unwrap().len(), 2);
}

#[test]
fn streams_are_saved_only_if_their_program_succeeds() {
    let s = Sandbox::with_init("--encrypt");
    s.write("dump", random(1, 5_000_000));
    s.sh("cdcbak snapshot --stdin db/dump.sql < dump; cdcbak cat latest dump.sql | cmp - dump");
    s.ok("snapshot --stdin out --command -- printf %s '$HOME; *'");
    assert_eq!(s.ok("cat latest out"), "$HOME; *");
    s.ok("snapshot --stdin out --command -- env");
    let environment = s.ok("cat latest out");
    has(&environment, "PATH=");
    assert!(!environment.contains("horse"));
    let before = s.ids();
    s.fails(1, "snapshot --stdin out --command -- sh -c 'cat dump; exit 4'", "exit status: 4");
    s.fails(1, "snapshot --stdin out --command -- sh -c 'echo part; kill -9 $$'", "no snapshot was saved");
    s.fails(1, "snapshot --stdin out --command -- no-such-program", "cannot run");
    assert_eq!(s.ids(), before);
}

#[test]
fn one_letter_names_between_nuls_are_not_utf16() {
    let s = Sandbox::new();
    s.sh(r"touch a b; printf 'a\0b\0' | cdcbak snapshot --files-from -");
    assert_eq!(s.ok("ls latest"), "a\nb\n");
}

#[test]
fn a_stream_that_is_suddenly_empty_is_partial() {
    let s = Sandbox::new();
    s.ok("snapshot --stdin dump");
    s.ok("snapshot --stdin dump --command -- echo rows");
    (0..2).for_each(|_| s.fails(3, "snapshot --stdin dump", "--allow-empty"));
    s.ok("snapshot --stdin dump --allow-empty");
}

#[test]
fn whatever_hands_out_a_partial_snapshot_says_so() {
    let s = Sandbox::new();
    s.ok("snapshot --stdin dump --command -- echo rows");
    s.exits(3, "snapshot --stdin dump");
    for line in ["cat {} dump", "export {} -o out.tar", "restore {}"] {
        s.fails(0, &line.replace("{}", "latest"), "is partial");
        assert!(!s.exits(0, &line.replace("{}", "latest~1")).stderr.contains("partial"));
    }
}

#[test]
fn restoring_the_latest_names_sources_that_it_leaves_behind() {
    let s = Sandbox::new();
    s.sh("mkdir -p docs/old mail; cdcbak snapshot docs/old; cdcbak snapshot docs");
    let warns = |line: &str| s.exits(0, line).stderr.contains("docs is in another");
    assert!(!s.exits(0, "restore latest").stderr.contains("in another"));
    let id = s.snapshot("mail");
    assert!(warns("restore latest"));
    assert!(!warns("restore latest --path mail") && !warns("restore latest mail") && !warns(&format!("restore {id}")));
}
