//! The web page, in headless Chromium and over bare HTTP.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Child;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering};

use crate::remotes::on_s3;
use crate::support::browser::Browser;
use crate::support::proxy::{Fate, Proxy};
use crate::support::servers::{S3, http};
use crate::support::*;

const HOSTILE: &str = "<img src=x onerror=alert(1)> \"q\" & 'a' #?%41+.html";

struct Served {
    child: Child,
    url: String,
    port: u16,
}

impl Served {
    fn start(s: &Sandbox) -> Served {
        let (mut child, mut url) = (s.spawn("serve"), String::new());
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut url).unwrap();
        let port = url.strip_prefix("http://127.0.0.1:").unwrap().split('/').next().unwrap().parse().unwrap();
        Served { child, url: url.trim().into(), port }
    }

    fn get(&self, target: &str, headers: &str) -> (u16, String, Vec<u8>) {
        http(self.port, &format!("GET {target}&{}", self.url.split_once('?').unwrap().1), headers, "").unwrap()
    }

    /// All that the server sends before it closes or breaks the connection.
    fn raw_answer(&self, target: &str) -> Vec<u8> {
        let token = self.url.split_once('?').unwrap().1;
        let mut stream = TcpStream::connect(("127.0.0.1", self.port)).unwrap();
        write!(stream, "GET {target}&{token} HTTP/1.1\r\nHost: 127.0.0.1\r\nConnection: close\r\n\r\n").unwrap();
        let mut answer = Vec::new();
        let _ = stream.read_to_end(&mut answer);
        answer
    }
}

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn prepared() -> Sandbox {
    let s = Sandbox::with_init("--avg 8K");
    s.write("docs/taxes/report.bin", random(1, 700_000));
    s.write(format!("docs/{HOSTILE}"), "<script>alert(2)</script>");
    s.sh("echo odd > docs/$'line\\nbreak \\xff.bin'; mkdir docs/many; cd docs/many; seq 1000 1449 | xargs touch");
    s.snapshot("docs --tag '<b>tag</b>'");
    s.write("docs/taxes/report.bin", random(2, 800_000));
    s.snapshot("docs");
    s
}

#[test]
fn a_person_can_browse_search_and_download() {
    let s = prepared();
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    let download = |link_text: &str| {
        s.remove("downloads");
        browser.follow(link_text);
        let done = || {
            s.files("downloads").into_iter().find(|file| {
                file.extension().is_some_and(|end| ["bin", "tar", "html"].contains(&end.to_str().unwrap()))
            })
        };
        wait_until("the download ends", || done().is_some_and(|file| file.metadata().unwrap().len() > 0));
        s.read(done().unwrap())
    };
    browser.use_phone_width();
    let fits = || {
        assert_eq!(browser.evaluate("document.documentElement.scrollWidth <= innerWidth"), true, "{}", browser.text())
    };
    browser.open(&served.url);
    has(&browser.text(), "2 snapshots of 1 source");
    has(&browser.text(), "<b>tag</b>");
    assert_eq!(
        browser.evaluate("[document.querySelectorAll('svg.chart').length, getComputedStyle(document.body).margin]"),
        json!([2, "0px"])
    );
    fits();

    browser.follow("/docs");
    has(&browser.text(), HOSTILE);
    assert_eq!(browser.evaluate("document.images.length + document.scripts.length"), 0);
    fits();
    assert_eq!(download("onerror"), b"<script>alert(2)</script>");
    assert_eq!(download("line\\nbreak \\xff"), b"odd\n");
    s.write("docs.tar", download("Download as tar"));
    s.sh("tar -df docs.tar");
    for step in ["many/", "Next", "Next"] {
        browser.follow(step);
    }
    assert_eq!(browser.evaluate("document.querySelectorAll('tbody tr').length"), 50);
    browser.follow("Changes");
    assert_eq!(
        browser.evaluate("document.querySelector('tbody').innerText.trim().split(/\\s+/).slice(0, 2)"),
        json!(["modified", "docs/taxes/report.bin"])
    );
    fits();

    browser.submit("input[type=search]", "REPO", "versions");
    fits();
    assert!(download("report.bin") == random(2, 800_000));
    browser.follow("versions");
    fits();
    browser.evaluate("document.querySelector('tbody tr').remove()");
    assert!(download("report.bin") == random(1, 700_000));
}

#[test]
fn nothing_is_served_without_the_token_or_under_another_name() {
    let s = prepared();
    let served = Served::start(&s);
    for target in ["/", "/?token=", "/?token=00", "/style.css", "/download?snapshot=latest&path=docs"] {
        assert_eq!(http(served.port, &format!("GET {target}"), "", "").unwrap().0, 403);
    }
    assert_eq!(served.get("/?", "Host: rebound.example\r\n").0, 403);
    let (status, head, _) = served.get("/download?snapshot=latest&path=docs/line%0Abreak%20%FF.bin", "");
    assert_eq!(status, 200);
    ["default-src 'none'", "attachment; filename=\"line_break _.bin\"", "nosniff", "application/octet-stream"]
        .iter()
        .for_each(|part| has(&head, part));
    for target in [
        "/nothing?",
        "/browse?snapshot=zz",
        "/download?snapshot=latest&path=../../../etc/passwd",
        "/versions?",
        "/search?q=*%5B",
    ] {
        assert_eq!(served.get(target, "").0, 404, "{target}");
    }
    assert_eq!(served.get("/browse?snapshot=latest&page=4294967295", "").0, 200);
}

#[test]
fn an_unpacked_file_downloads_as_itself() {
    let s = Sandbox::new();
    s.sh("mkdir d; seq 700000 | gzip > d/long.gz");
    assert!(number(&s.json("snapshot d")["unpacked_bytes"]) > 0);
    let (status, _, body) = Served::start(&s).get("/download?snapshot=latest&path=d/long.gz", "");
    assert!(status == 200 && body == s.read("d/long.gz"));
}

#[test]
fn a_damaged_download_is_cut_off() {
    let s = prepared();
    s.edit(&s.files("repo/packs")[0], |bytes| bytes[1000..500_000].fill(0));
    let served = Served::start(&s);
    let answer = served.raw_answer("/download?snapshot=latest&path=docs/taxes");
    assert!(answer.starts_with(b"HTTP/1.1 200") || answer.is_empty(), "{}", answer.escape_ascii());
    assert!(!answer.ends_with(b"0\r\n\r\n"));
    assert!(served.raw_answer("/download?snapshot=latest&path=docs/many").ends_with(b"0\r\n\r\n"));
}

#[test]
fn a_store_that_fails_is_not_reported_as_a_missing_page() {
    let status = Arc::new(AtomicU16::new(200));
    let answered = status.clone();
    let proxy = Proxy::http(S3.port, move |_, _| match answered.load(Ordering::SeqCst) {
        200 => Fate::Pass,
        404 => Fate::Answer(404, "NoSuchBucket"),
        other => Fate::Answer(other, ""),
    });
    let s = on_s3("served", proxy.port);
    s.write("d/f", "text");
    s.sh("cdcbak init --encrypt --kdf-memory 64K; cdcbak snapshot d");
    let served = Served::start(&s);
    // The first page asks the store for the size of its small files.
    for (from_store, from_page) in [(404, 503), (403, 500), (200, 200)] {
        status.store(from_store, Ordering::SeqCst);
        assert_eq!(served.get("/?", "").0, from_page, "{from_store}");
    }
}
