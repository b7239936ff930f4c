//! What keeps a large repository, or a large machine, cheap to work with.

use std::os::unix::fs::FileExt;

use crate::remotes::{INIT, on_s3};
use crate::support::proxy::{Fate, Proxy};
use crate::support::servers::{BUCKET, RCLONE_S3, S3, rclone};
use crate::support::*;

fn listings_of_packs(requests: &[String]) -> usize {
    requests.iter().filter(|request| request.contains("list-type") && request.contains("%2Fpacks%2F")).count()
}

#[test]
fn a_snapshot_lists_the_packs_once_and_once_more_if_it_has_added_some() {
    let proxy = Proxy::http(S3.port, |_, _| Fate::Pass);
    let s = on_s3("listed-once", proxy.port);
    s.ok(INIT);
    for round in 0..2 {
        s.write("d/f", random(round, 50_000));
        s.settle();
        for listings in [2, 1] {
            proxy.take_requests();
            s.sh("cdcbak snapshot d");
            assert_eq!(listings_of_packs(&proxy.take_requests()), listings);
        }
        s.other_host().ok("forget --keep-last 1 --prune");
    }
}

#[test]
fn a_long_listing_of_packs_runs_in_strands_unless_a_removal_rests_on_it() {
    for port in [S3.port, RCLONE_S3.port] {
        let proxy = Proxy::http(port, |_, _| Fate::Pass);
        let s = on_s3("strands", proxy.port);
        s.ok(INIT);
        for round in 0..20 {
            s.write("d/f", random(round, 1000));
            s.snapshot("d");
        }
        let stored_bytes = s.json("stats")["stored_bytes"].clone();
        // These are no packs, and only make the listings long.
        for hash in (0..4600u32).map(|n| blake3::hash(&n.to_le_bytes()).to_hex()) {
            s.write(format!("filler/{}/{hash}.other", &hash[..2]), "");
        }
        let remote =
            format!(":s3,provider=Other,env_auth,no_head,no_check_bucket,endpoint=\"http://127.0.0.1:{port}\"");
        s.sh(&format!("{} copy --no-check-dest filler '{remote}:{BUCKET}/strands/packs'", rclone()));
        let strands_started = || proxy.take_requests().iter().filter(|request| request.contains("start-after")).count();
        assert_eq!(strands_started(), 0);
        assert_eq!(s.other_host().json("stats")["stored_bytes"], stored_bytes);
        let strands_of_a_listing = strands_started();
        // rclone lists in no order.
        assert!(strands_of_a_listing > 0 || port == RCLONE_S3.port);

        // A loss makes commands list again.
        s.sh(&format!("{} delete --min-size 500B '{remote}:{BUCKET}/strands/packs'", rclone()));
        for command in ["check", "repair"] {
            s.json_exiting(1, command);
            assert_eq!(strands_started(), 0, "{command}");
        }
    }
}

/// Two sources in packs of their own, of which the second is forgotten after a first prune. Returns the data pack of each.
fn pruned_once() -> (Sandbox, [String; 2]) {
    let s = Sandbox::new();
    let packs = [(1, "kept"), (2, "gone")].map(|(seed, name)| {
        s.write(format!("{name}/f"), random(seed, 5_000_000));
        let packs = s.packs_added_by(|| s.snapshot(name));
        packs.into_iter().max_by_key(|pack| s.read(pack).len()).unwrap().display().to_string()
    });
    s.ok("prune");
    s.ok("forget latest");
    (s, packs)
}

fn packs_opened_by_prune(s: &Sandbox, packs: &[String; 2]) -> [bool; 2] {
    let trace = s.sh("strace -f -o trace -e trace=openat cdcbak prune >/dev/null; cat trace");
    packs.each_ref().map(|pack| trace.contains(&pack[pack.len() - 64..]))
}

#[test]
fn a_later_prune_reads_only_the_trailers_of_what_it_removes() {
    let (s, packs) = pruned_once();
    assert_eq!(packs_opened_by_prune(&s, &packs), [false, true]);
    assert!(!s.path(&packs[1]).exists());
    s.ok("check --read-data");
}

#[test]
fn a_prune_does_not_go_by_an_index_in_which_a_byte_has_changed() {
    let (s, packs) = pruned_once();
    let kept = s.sh("find . -name 'verified-*'");
    // SQLite itself never looks at this byte of its header.
    std::fs::File::options().write(true).open(s.path(kept.trim())).unwrap().write_all_at(&[1], 80).unwrap();
    assert_eq!(packs_opened_by_prune(&s, &packs), [true, true]);
}

#[test]
fn a_pack_whose_trailer_was_lost_since_the_last_prune_stays() {
    let (s, packs) = pruned_once();
    s.edit(&packs[1], |bytes| bytes[4_000_000..].fill(0));
    s.run("prune");
    assert!(s.path(&packs[1]).exists());
    s.assert_restores("latest", "kept");
}

#[test]
fn a_pack_that_grew_on_the_disk_is_mended_from_its_parity() {
    for flags in ["", "--encrypt --kdf-memory 64K"] {
        let mut s = Sandbox::bare();
        s.set("CDCBAK_REPO", "repo");
        if !flags.is_empty() {
            s.set("CDCBAK_PASSWORD", "secret");
        }
        s.ok(&format!("init {flags}"));
        s.write("d/f", random(1, 45_000_000));
        let trace = s.sh("strace -f -o trace -e trace=openat cdcbak snapshot d >/dev/null; cat trace");
        assert_eq!(trace.lines().filter(|line| line.contains("cdcbak-tmp") && line.contains("O_RDWR")).count(), 2);
        s.ok("check --read-data");
        let packs = s.files("repo/packs");
        let originals: Vec<_> = packs.iter().map(|pack| s.read(pack)).collect();
        for pack in &packs {
            s.edit(pack, |bytes| {
                let len = bytes.len();
                bytes[len / 2..len / 2 + len / 100].fill(0);
            });
        }
        s.ok("repair");
        assert!(packs.iter().map(|pack| s.read(pack)).eq(originals));
        assert_eq!(s.files("repo/tmp").len(), 0);
    }
}

#[test]
fn the_threads_come_from_the_flag_or_the_config_and_change_no_content() {
    let s = Sandbox::new();
    s.make_varied_tree("d");
    s.write("d/large", text(1, 30_000_000));
    s.write("few.toml", "threads = 1");
    let started = |flags: &str| {
        s.sh(&format!("strace -f -o trace -e trace=clone,clone3 cdcbak snapshot d --reread {flags} >/dev/null"));
        s.assert_restores(&format!("latest {flags}"), "d");
        String::from_utf8(s.read("trace")).unwrap().matches("CLONE_THREAD").count()
    };
    let many = started("--threads 32 --config few.toml");
    assert!(started("--config few.toml") + 20 < many);
    s.fails(2, "list --threads 0", "1 or more");
}

#[test]
fn a_copy_that_only_the_last_prune_can_open_is_not_the_one_that_stays() {
    let mut s = Sandbox::bare();
    s.set("CDCBAK_REPO", "repo");
    s.set("CDCBAK_PASSWORD", "secret");
    s.ok(INIT);
    s.write("first/other", random(1, 5_000_000));
    s.write("first/f", random(2, 5_000_000));
    s.write("second/f", random(2, 5_000_000));
    let older = s.packs_added_by(|| s.snapshot("first")).remove(0);
    // While that pack is away, the file is stored a second time.
    s.sh(&format!("mv {} away", older.display()));
    let newer = s.packs_added_by(|| s.snapshot("second")).remove(0);
    s.sh(&format!("touch -d '-1 hour' away; mv away {}", older.display()));
    s.drop_index();
    s.ok("prune --max-unused unlimited");
    s.ok(&format!("forget {}", s.ids()[0]));
    s.edit(&newer, |bytes| {
        bytes[..52].fill(0);
        // The blocks end before this, and the second salt comes after it.
        bytes[5_050_000..].fill(0);
    });
    s.run("prune");
    s.drop_index();
    s.assert_restores("latest", "second");
}

#[test]
fn a_snapshot_that_adds_no_pack_still_notices_that_its_disk_has_gone() {
    let s = Sandbox::new();
    let stream = "snapshot --stdin zeros --time 2020-01-01 --command -- bash -c";
    // This is more than a pipe holds, so what follows it happens once the snapshot is under way.
    let print = "head -c 500K /dev/zero";
    s.sh(&format!("cdcbak {stream} '{print}'"));
    let unmount = format!("{print}; mv repo away; mkdir repo; cp -a away/locks repo");
    has(&s.sh(&format!("fails cdcbak {stream} '{unmount}' 2>&1")), "Is its disk mounted?");
}
