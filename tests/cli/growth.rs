//! Work and memory follow the size of the input, and the index sheds what nothing needs. `benches/growth.py` has
//! the figures for what only a clock can show.

use tar::{Builder, EntryType, Header};

use crate::support::*;

fn with_snapshots(count: usize) -> Sandbox {
    let s = Sandbox::new();
    s.sh(&format!("mkdir d; echo x > d/secret; for n in $(seq {count}); do echo $n > d/f; cdcbak -q snapshot d; done"));
    s
}

fn listings_of_packs(s: &Sandbox, repo: &str, line: &str) -> usize {
    let trace = s.sh(&format!("strace -f -o trace -e trace=openat cdcbak -q {line} >/dev/null; cat trace"));
    trace.lines().filter(|call| call.contains(&format!("{repo}/packs\"")) && call.contains("O_DIRECTORY")).count()
}

#[test]
fn many_snapshots_are_published_with_few_listings() {
    let s = with_snapshots(40);
    s.ok("init -r other");
    for (repo, line) in
        [("other", "copy --to other"), ("repo", "tag --add x --path d"), ("repo", "rewrite --exclude secret --forget")]
    {
        let listings = listings_of_packs(&s, repo, line);
        assert!((2..30).contains(&listings), "{line} listed the packs {listings} times");
        assert_eq!(s.sh(&format!("cdcbak -q -r {repo} check >/dev/null; ls {repo}/snapshots | wc -l")).trim(), "40");
    }
    assert_eq!(s.files("other/receipts").len(), 40);
    assert_eq!(s.sh("for n in $(seq 39 -1 0); do cdcbak -r other cat latest~$n d/f; done"), s.sh("seq 40"));
}

#[test]
fn each_of_many_ids_is_judged_as_if_it_were_alone() {
    let s = with_snapshots(20);
    let ids = s.ids();
    let is_shared = |digit: &&str| ids.iter().filter(|id| id.starts_with(digit)).count() > 1;
    let shared_digit = ids.iter().map(|id| &id[..1]).find(is_shared).unwrap();
    has(&s.run(&format!("forget {} {shared_digit}", ids[0])).stderr, "several snapshots' ids start with");
    let typed: Vec<String> = ids[..18].iter().map(|id| id[..12].to_uppercase()).collect();
    s.ok(&format!("forget {} latest", typed.join(" ")));
    assert_eq!(s.ids(), [ids[18].clone()]);
}

fn add_member(archive: &mut Builder<Vec<u8>>, kind: EntryType, name: &str, data: &[u8]) {
    let mut header = Header::new_gnu();
    header.set_entry_type(kind);
    header.set_mode(0o644);
    header.set_uid(0);
    header.set_gid(0);
    header.set_size(data.len() as u64);
    if kind == EntryType::Link {
        header.set_link_name("first").unwrap();
    }
    archive.append_data(&mut header, name, data).unwrap();
}

/// `a.tar`, of a header with a record of about 1 MB, the file `first`, and `count` more members of this kind.
fn write_tar_with_large_record(s: &Sandbox, header: EntryType, key: &str, kind: EntryType, count: usize) {
    let record = format!("1000000 {key}={}\n", "v".repeat(1_000_000 - "1000000 =\n".len() - key.len()));
    let mut archive = Builder::new(Vec::new());
    add_member(&mut archive, header, "header", record.as_bytes());
    add_member(&mut archive, EntryType::Regular, "first", b"");
    (0..count).for_each(|number| add_member(&mut archive, kind, &number.to_string(), b""));
    s.write("a.tar", archive.into_inner().unwrap());
}

#[test]
fn a_tar_cannot_multiply_its_attributes_without_limit() {
    for (header, kind) in [(EntryType::XGlobalHeader, EntryType::Regular), (EntryType::XHeader, EntryType::Link)] {
        let s = Sandbox::new();
        write_tar_with_large_record(&s, header, "SCHILY.xattr.user.large", kind, 200);
        s.fails(1, "import a.tar", "repeat more attributes than the limit");
        assert!(s.ids().is_empty());

        write_tar_with_large_record(&s, header, "SCHILY.xattr.user.large", kind, 3);
        s.ok("import a.tar");
        write_tar_with_large_record(&s, header, "comment", kind, 200);
        s.ok("import a.tar");
    }
}

#[test]
fn deep_members_of_a_tar_take_no_path_for_each_level() {
    let s = Sandbox::new();
    let mut archive = Builder::new(Vec::new());
    let way = "abcdefg/".repeat(4000);
    (0..8).for_each(|number| add_member(&mut archive, EntryType::Regular, &format!("{number}/{way}f"), b"x"));
    s.write("a.tar", archive.into_inner().unwrap());
    // A path for each directory would take 500 MB.
    let peak_kib = s.sh("/usr/bin/time -o peak -f %M cdcbak -q import a.tar >/dev/null; cat peak");
    assert!(peak_kib.trim().parse::<u64>().unwrap() < 250_000, "{peak_kib}");
    assert_eq!(s.ok(&format!("cat latest 7/{way}f")), "x");
}

#[test]
fn a_member_with_an_enormous_path_is_left_out() {
    let s = Sandbox::new();
    let mut archive = Builder::new(Vec::new());
    add_member(&mut archive, EntryType::Regular, "short", b"");
    add_member(&mut archive, EntryType::Regular, &vec!["n".repeat(255); 257].join("/"), b"");
    s.write("a.tar", archive.into_inner().unwrap());
    s.fails(3, "import a.tar", "its path is over the limit of 64 KiB");
}

fn rows(s: &Sandbox, table: &str) -> u64 {
    s.sh(&format!("sqlite3 .cache/cdcbak/*/index.sqlite \"SELECT count(*) FROM {table}\"")).trim().parse().unwrap()
}

#[test]
fn stamps_leave_with_their_directories_unless_another_history_has_them() {
    let s = Sandbox::new();
    s.sh("for dir in d/a d/b d/c e/a; do mkdir -p $dir; echo $dir > $dir/f; done");
    s.settle();
    s.snapshot("d");
    assert_eq!(rows(&s, "stamps"), 3);
    s.remove("d/c");
    s.snapshot("d");
    assert_eq!(rows(&s, "stamps"), 2);

    let wider = s.snapshot("d e");
    s.snapshot("d --exclude a");
    assert_eq!(number(&s.json("snapshot d e --skip-if-unchanged")["read_bytes"]), 0);
    assert_eq!(rows(&s, "stamps"), 3);
    s.ok(&format!("forget {wider} --prune --max-unused 0"));
    assert_eq!(rows(&s, "stamps"), 1);
    assert_eq!(number(&s.json("snapshot d --exclude a")["read_bytes"]), 0);
}

#[test]
fn a_host_that_did_not_prune_drops_the_rows_of_what_has_gone() {
    let s = Sandbox::new();
    s.write("kept/f", "kept");
    s.snapshot("kept");
    s.write("d/f", random(1, 1 << 20));
    let first = s.snapshot("d");
    s.edit("d/f", |bytes| sprinkle(bytes, 2, 20_000));
    let second = s.snapshot("d");
    s.ok(&format!("stats {first}"));
    s.ok("stats");
    let tables = ["sketches", "base_use", "costs", "memos WHERE name LIKE 'stats %'"];
    assert!(tables.iter().all(|table| rows(&s, table) > 0));

    s.other_host().ok(&format!("forget {first} {second} --prune --max-unused 0"));
    s.snapshot("kept");
    assert_eq!(tables.map(|table| rows(&s, table)), [0; 4]);
    assert!(rows(&s, "stamps") <= 1);
}
