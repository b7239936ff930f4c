//! The web page, in headless Chromium and over bare HTTP.

use crate::support::browser::Browser;
use crate::support::served::Served;
use crate::support::servers::http;
use crate::support::*;

const HOSTILE: &str = "<img src=x onerror=alert(1)> \"q\" & 'a' #?%41+.html";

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
    browser.use_width(360);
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

    browser.submit("input[type=search]", "REPO", "Last saved");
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
        "/compare?snapshot=latest&against=latest",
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
fn tables_sort_and_page_and_name_what_cost_the_most() {
    let s = Sandbox::new();
    s.sh("mkdir -p d/many; cd d/many; seq 1000 1449 | xargs touch; echo 1234 > 1300; touch -d 2001-01-01 1301");
    s.write("d/a", vec![7; 900_000]);
    s.snapshot("d");
    s.write("d/b", random(1, 50_000));
    s.sh("touch -d 2020-01-01 d/a; touch -d 2021-01-01 d/many");
    s.snapshot("d");
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    browser.open(&served.at("/browse?snapshot=latest"));
    for (heading, names) in
        [("Size", "a b many/"), ("Size", "many/ b a"), ("Modified", "b many/ a"), ("Name", "a b many/")]
    {
        browser.click(&format!("//th/a[.='{heading}']"));
        assert_eq!(browser.texts("td.name").join(" "), names, "{heading}");
    }
    browser.click("//th/a[.='Cost']");
    assert_eq!(browser.texts("td.name")[0], "b");

    browser.follow("many/");
    browser.follow("Size");
    assert_eq!(browser.texts("td.name")[..2], ["1300", "1000"]);
    browser.follow("Next");
    assert_eq!(
        (browser.texts(".pager span"), &browser.texts("td.name")[0][..]),
        (vec!["201–400 of 450".into(); 2], "1199")
    );
    browser.open(&served.at("/browse?snapshot=latest&path=d/many&page=9"));
    assert!(!browser.text().contains("empty"));
    browser.follow("page 3");
    assert_eq!(browser.texts("td.name").len(), 50);

    browser.follow("What cost the most");
    let top = s.json("stats latest --top 25");
    assert_eq!(browser.texts("section:first-child td.name"), column(&top["top"]["files"], "path"));
}

#[test]
fn every_page_fits_a_phone_and_shows_the_host_and_the_spaces() {
    let s = Sandbox::new();
    let (host, tag) = ("h".repeat(120), "t".repeat(120));
    for content in ["one", "two"] {
        for name in ["   ", " a  b ", &" ".repeat(200), &"n".repeat(200)] {
            s.write(format!("d/{name}"), content.repeat(200));
        }
        s.snapshot(&format!("d --host {host} --tag {tag}"));
    }
    s.snapshot("d --host other --time '3 days ago'");
    let (served, browser) = (Served::start(&s), Browser::start(&s.path("downloads")));
    let file = "path=d/+a++b+";
    let pages = ["/?", "/changes?snapshot=latest", "/costs?snapshot=latest", "/search?q=a", "/browse?snapshot=latest"];
    let of_file = [format!("/versions?{file}"), format!("/compare?{file}&snapshot=latest&against=latest~1")];
    for width in [1030, 710, 360] {
        browser.use_width(width);
        for page in of_file.iter().map(String::as_str).chain(pages) {
            browser.open(&served.at(page));
            has(&browser.text(), &host);
            assert_eq!(
                browser.evaluate("document.documentElement.scrollWidth <= innerWidth"),
                true,
                "{page} at {width}"
            );
        }
    }
    assert_eq!(
        browser.evaluate("document.querySelectorAll('tbody tr')[2].querySelectorAll('td.name .space').length"),
        4
    );
    assert_eq!(browser.evaluate("document.querySelector('td.name a').getBoundingClientRect().width > 20"), true);
    assert_eq!(browser.evaluate("document.querySelector('td.name a').textContent"), "   ");
}

#[test]
fn the_restore_command_gives_back_just_that_file_whatever_its_name() {
    let mut s = Sandbox::bare();
    s.sh(r#"mkdir d elsewhere; cd d; for name in 'a  b' "it's \$(touch pwned)" $'\xff\n\\\'' '-x' '*' $'no\xc2\xa0break'; do echo "$name" > "./$name"; done
            cd ..; cdcbak -r 'my repo' init; cdcbak -r 'my repo' snapshot d"#);
    s.set("CDCBAK_REPO", "unused");
    let (served, browser) = (Served::start_with(&s, "-r 'my repo'"), Browser::start(&s.path("downloads")));
    browser.open(&served.at("/browse?snapshot=latest"));
    for row in 1..=6 {
        browser.click(&format!("//tbody/tr[{row}]//button"));
        let command = browser.texts(":popover-open .command").remove(0);
        let restored = s.sh(&format!("cd elsewhere; {command} >&2; find . -type f -printf x"));
        assert_eq!(restored.len(), row, "{command}");
        browser.open(&served.at("/browse?snapshot=latest"));
    }
    s.sh("diff -r d elsewhere/restore-*/d");
}
