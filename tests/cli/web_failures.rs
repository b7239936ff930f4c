//! The web page when its repository is damaged, gone or silent.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::Duration;

use crate::remotes::on_s3;
use crate::support::browser::Browser;
use crate::support::proxy::{Fate, Proxy};
use crate::support::served::Served;
use crate::support::servers::S3;
use crate::support::*;

const PAGES: [&str; 4] = ["/?", "/browse?snapshot=latest", "/search?q=f", "/versions?path=d/f"];

#[test]
fn a_repository_that_is_gone_or_replaced_is_not_taken_for_an_empty_one() {
    let s = Sandbox::new();
    let served = Served::start(&s);
    let assert_unreachable = |words: &str| {
        for (status, markup) in PAGES.map(|page| served.page(page)) {
            assert_eq!(status, 503, "{markup}");
            ["Cannot reach the repository", words].iter().for_each(|part| has(&markup, part));
        }
    };
    has(&served.page("/?").1, "No snapshots yet");
    s.sh("mv repo disk; mkdir repo");
    assert_unreachable("no repository is there now");
    s.sh("rmdir repo; mv disk repo; mkdir d; echo 1 > d/f; cdcbak snapshot d");
    assert_eq!(PAGES.map(|page| served.page(page).0), [200; 4]);

    s.sh("mv repo disk");
    assert_unreachable("no repository is there now");
    s.sh("cdcbak init --encrypt --kdf-memory 64K --password-command 'echo x'; cdcbak snapshot d --password-command 'echo x'");
    let of_other = s.describe("repo");
    assert_unreachable("another repository is there now");
    assert_eq!(s.describe("repo"), of_other);
    s.sh("rm -r repo; mv disk repo");
    assert_eq!(PAGES.map(|page| served.page(page).0), [200; 4]);
}

#[test]
fn a_lost_pack_is_a_banner_and_no_saving() {
    let s = Sandbox::new();
    s.write("d/old/f", random(1, 900_000));
    let packs = s.packs_added_by(|| s.snapshot("d"));
    s.sh("rm -r d/old; echo 1 > d/f; cdcbak snapshot d; cp -a repo pristine");
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    let banners = || {
        PAGES.map(|page| {
            browser.open(&served.at(page));
            browser.texts(".banner .command").iter().any(|command| command.ends_with(" cdcbak repair"))
        })
    };
    assert_eq!(banners(), [false; 4]);
    has(&served.page("/?").1, "total ratio");

    std::fs::remove_file(&packs[0]).unwrap();
    assert_eq!(banners(), [true; 4]);
    assert!(!served.page("/?").1.contains("total ratio"));
    assert!(s.json("stats")["incomplete"] == true && !s.ok("stats").contains("total ratio"));
    s.fails(1, "status", "cannot be restored in full");
    s.other_host().sh("fails cdcbak check; fails cdcbak status");
    let (status, markup) = served.page("/download?snapshot=latest~1&path=d");
    assert_eq!(status, 500);
    has(&markup, "d/old/f is damaged or missing");
    browser.open(&served.at("/search?q=f"));
    assert_eq!(browser.texts("main > p .tag, td .tag"), ["incomplete", "damaged"]);

    s.sh("cp -an pristine/packs repo");
    assert_eq!(banners(), [false; 4]);
    s.ok("status");
    // This one has the first snapshot's listings.
    std::fs::remove_file(&packs[1]).unwrap();
    let served = Served::start(&s);
    for page in ["/search?q=nothing", "/versions?path=d/f", "/browse?snapshot=latest&deleted=1"] {
        let markup = served.page(page).1;
        assert!(markup.contains(">incomplete<") && !markup.contains("No snapshot holds"), "{markup}");
    }
}

#[test]
fn a_spoiled_snapshot_file_shows_whether_or_not_the_index_has_its_record() {
    let s = Sandbox::new();
    s.sh("mkdir d; touch d/f d/only-in-first");
    let first = s.snapshot("d");
    s.sh("rm d/only*; cdcbak snapshot d");
    let served = Served::start(&s);
    s.edit(format!("repo/snapshots/{first}"), |bytes| bytes.fill(0));
    has(&served.page("/search?q=only").1, &format!("damage was found in 1 file: snapshots/{first}"));

    let served = Served::start(&s.other_host());
    let markup = served.page("/search?q=only").1;
    assert!(markup.contains(">incomplete<") && !markup.contains("No snapshot holds"), "{markup}");
    has(&served.page("/versions?path=d/only-in-first").1, "no snapshot that can be read holds");
    let overview = served.page("/?").1;
    assert!(overview.contains("cdcbak repair") && !overview.contains("prune can free"), "{overview}");
}

#[test]
fn a_damaged_download_gives_its_reason_and_the_banner_goes_with_the_repair() {
    let s = Sandbox::new();
    s.write("d/f", random(1, 900_000));
    s.sh("cdcbak snapshot d; cp -a repo pristine");
    let pack = s.files("repo/packs").remove(0);
    s.edit(&pack, |bytes| bytes[1000..500_000].fill(0));
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    browser.open(&served.at("/browse?snapshot=latest"));
    browser.click("//td/a[.='f']");
    assert_eq!(browser.texts("h1"), ["Cannot download that"]);
    has(&browser.text(), pack.file_name().unwrap().to_str().unwrap());
    has(&served.page("/?").1, "damage was found");
    s.ok("repair --from pristine");
    assert!(!served.page("/?").1.contains("damage"));
    assert!(served.get("/download?snapshot=latest&path=d/f", "").2 == s.read("d/f"));

    s.edit(&s.files("repo/packs")[0], |bytes| bytes[5000] ^= 1);
    let served = Served::start(&s);
    assert!(served.get("/download?snapshot=latest&path=d/f", "").2 == s.read("d/f"));
    has(&served.page("/?").1, "damage was found");
    s.ok("repair");
    assert!(!served.page("/?").1.contains("damage"));
}

const HANG: u16 = 0;

/// A repository on S3, behind a proxy that answers with the status in the switch, unless that is 200.
fn behind_switch(name: &str) -> (Sandbox, Arc<AtomicU16>) {
    let switch = Arc::new(AtomicU16::new(200));
    let status = switch.clone();
    let proxy = Proxy::http(S3.port, move |_, _| {
        while status.load(Ordering::SeqCst) == HANG {
            std::thread::sleep(Duration::from_millis(50));
        }
        match status.load(Ordering::SeqCst) {
            200 => Fate::Pass,
            404 => Fate::Answer(404, "NoSuchBucket"),
            other => Fate::Answer(other, ""),
        }
    });
    let s = on_s3(name, proxy.port);
    s.write("d/f", "text");
    s.sh("cdcbak init --encrypt --kdf-memory 64K; cdcbak snapshot d");
    (s, switch)
}

#[test]
fn a_store_that_fails_is_not_reported_as_a_missing_page() {
    let (s, switch) = behind_switch("served");
    let served = Served::start(&s);
    for (from_store, from_page) in [(404, 503), (403, 500), (503, 503)] {
        switch.store(from_store, Ordering::SeqCst);
        assert_eq!(served.page("/?").0, from_page, "{from_store}");
    }
    switch.store(200, Ordering::SeqCst);
    wait_until("the page is back", || served.page("/?").0 == 200);
}

#[test]
fn a_store_that_hangs_gets_a_page_that_says_so_and_holds_up_no_exit() {
    let (s, switch) = behind_switch("hanging");
    let mut served = Served::start(&s);
    switch.store(HANG, Ordering::SeqCst);
    for page in ["/?", "/download?snapshot=latest&path=d/f"] {
        let (status, markup) = served.page(page);
        assert_eq!(status, 503);
        has(&markup, "has not answered for");
    }
    assert_eq!(served.page("/style.css?").0, 200);
    switch.store(200, Ordering::SeqCst);
    assert_eq!(served.page("/download?snapshot=latest&path=d/f"), (200, "text".into()));

    switch.store(HANG, Ordering::SeqCst);
    assert_eq!(served.page("/?").0, 503);
    signal(&served.child, rustix::process::Signal::INT);
    wait_until("it has stopped", || served.child.try_wait().unwrap().is_some());
    assert_eq!(served.child.wait().unwrap().code(), Some(0));
    switch.store(200, Ordering::SeqCst);
}

#[test]
fn a_download_whose_store_fails_midway_is_cut_off() {
    let (s, switch) = behind_switch("cut-off");
    s.write("d/large", random(1, 60_000_000));
    s.snapshot("d");
    // Neither the cache of what was uploaded nor the trial of the download may spare it the store.
    s.drop_index();
    let served = Served::start_with(&s, "--limit-download 3M");
    let target = format!("/download?snapshot=latest&path=d&{}", served.url.split_once('?').unwrap().1);
    let mut stream = TcpStream::connect(("127.0.0.1", served.port)).unwrap();
    write!(stream, "GET {target} HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n\r\n").unwrap();
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    assert_eq!(&start, b"HTTP/1.1 200");
    switch.store(403, Ordering::SeqCst);
    let mut rest = Vec::new();
    let _ = stream.read_to_end(&mut rest);
    assert!(rest.len() < 60_000_000 && !rest.ends_with(b"0\r\n\r\n"));
}
